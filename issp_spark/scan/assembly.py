"""From rows as they are stored to units: weights, validity, the cap and people. Travels to executors by value.

Arrays and DataFrames both come through here, so they agree on what a unit is.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from issp_spark.scan.folding import Grouped, capped, folded
from issp_spark.scan.summary import LARGEST, clean
from issp_spark.scan.units import Units


def scaled(rows: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The intercept's 1 and the row, times the root of the weight. A bad weight leaves an invalid row."""
    design = np.empty((len(rows), rows.shape[1] + 1))
    with np.errstate(all="ignore"):
        if weights is None:
            design[:, 0], design[:, 1:] = 1.0, rows
        else:
            design[:, 0] = np.where(weights > 0, np.sqrt(weights), np.nan)
            np.multiply(rows, design[:, :1], out=design[:, 1:])
    return design


def valid(block: Grouped) -> Grouped:
    """The valid rows, with tiny values and −0 read as 0."""
    with np.errstate(all="ignore"):
        design = clean(block.design)
        if len(design) < len(block.design):
            block = block.take((np.abs(block.design) <= LARGEST).all(axis=1))
        return block._replace(design=design + 0.0)


class Shape(NamedTuple):
    """What the units of a table are. All of it is public."""

    features: int
    weighted: bool = False
    by_id: bool = False  # whether rows come with their person
    by_person: bool = False  # whether that makes them one unit
    cap: int | None = None

    @property
    def nothing(self) -> Units:
        """An empty block."""
        rows, none = np.empty((0, self.features + 1)), np.empty(0, dtype=np.int64)
        if self.by_person:
            return Units(rows, np.empty(0), none, none)
        return Units(rows, np.empty(0) if self.weighted else None)

    def rows(self, rows: np.ndarray, weights: np.ndarray | None) -> Units:
        """Each valid row as a unit."""
        return Units(clean(rows)) if weights is None else self._row_units(clean(scaled(rows, weights)))

    def people(self, blocks: Iterable[Grouped]) -> Iterator[Units]:
        """The units of `valid` blocks: people, or else the rows that the cap leaves."""
        if self.cap is not None:
            blocks = capped(blocks, self.cap)
        return folded(blocks) if self.by_person else (self._row_units(block.design) for block in blocks)

    def _row_units(self, design: np.ndarray) -> Units:
        return Units(np.ascontiguousarray(design[:, 1:]), design[:, 0].copy() if self.weighted else None)


def tossed(blocks: Iterable[Units], rate: float, coins: np.random.Generator) -> Iterator[Units]:
    """Each unit with chance `rate`, by a coin of its own."""
    for units in blocks:
        yield units if rate >= 1 else units.take(np.flatnonzero(coins.random(units.number) < rate))
