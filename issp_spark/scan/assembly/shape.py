"""From rows as they are stored to units: weights, validity, the cap and people. Travels to executors by value.

Arrays and DataFrames both come through here, so they agree on what a unit is.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from issp_spark.scan.assembly.folding import Grouped, capped, folded
from issp_spark.scan.assembly.links import Link
from issp_spark.scan.assembly.sparse_people import rows_of, sparse_people
from issp_spark.scan.assembly.within import demeaned, from_first
from issp_spark.scan.blocks import (
    LARGEST,
    SPARSE_ROWS,
    batched,
    block_rows,
    clean,
    sparse_scaled,
    sparse_units,
    weight_roots,
)
from issp_spark.scan.sparse.expansion import Expansion
from issp_spark.scan.sparse.rows import SparseRows, array_types
from issp_spark.scan.units import Units


def scaled(rows: np.ndarray | SparseRows, weights: np.ndarray | None) -> np.ndarray:
    """The intercept's 1 and the row, times the root of the weight. A bad weight leaves an invalid row.

    A sparse row goes as its arrays, so that it is narrow while a person's rows are put in order.
    """
    if isinstance(rows, SparseRows):
        rows, ones = sparse_scaled(rows, weights)
        return np.column_stack([np.ones(len(rows)) if ones is None else ones, *rows.arrays()])
    design = np.empty((len(rows), rows.shape[1] + 1))
    with np.errstate(all="ignore"):
        if weights is None:
            design[:, 0], design[:, 1:] = 1.0, rows
        else:
            design[:, 0] = weight_roots(weights)
            np.multiply(rows, design[:, :1], out=design[:, 1:])
    return design


def valid(block: Grouped) -> Grouped:
    """The valid rows, with tiny values and −0 read as 0."""
    with np.errstate(all="ignore"):
        design = clean(block.design)
        if len(design) < len(block.design):
            block = block.take((np.abs(block.design) <= LARGEST).all(axis=1))
        return block._replace(design=design + 0.0)


def _with_valid_labels(link: Link, block: Grouped) -> Grouped:
    allowed = link.allows(block.design[:, 0], block.design[:, 1:])
    return block if allowed.all() else block.take(allowed)


def _linked(link: Link, block: Grouped) -> Grouped:
    with np.errstate(all="ignore"):
        ones, rows = link.applied(block.design[:, 0], block.design[:, 1:])
    return valid(block._replace(design=Units(rows, ones).design(True)))


class Shape(NamedTuple):
    """What the units of a table are. All of it is public."""

    features: int
    weighted: bool = False
    by_id: bool = False  # whether rows come with their person
    by_person: bool = False  # whether that makes them one unit
    cap: int | None = None
    link: Link | None = None  # of a logit or Poisson table. It applies to rows, before people are folded.
    within: bool = False  # whether people are demeaned
    expansion: Expansion | None = None  # of a formula, whose rows are stored as its factors
    sparse: bool = False  # whether rows may stay sparse

    def expanding(self, expansion: Expansion | None) -> Shape:
        """With rows that are stored as a formula's factors, or as they are, and stay sparse where they can."""
        suits = not self.by_id if expansion is None else expansion.is_sparse
        return self._replace(expansion=expansion, sparse=suits and self.link is None and not self.within)

    @property
    def is_coded(self) -> bool:
        """Whether all rows are sparse, and have the same slots."""
        return self.sparse and self.expansion is not None

    @property
    def row_cells(self) -> float:
        """The most doubles that a row takes."""
        if self.expansion is None or not self.sparse:
            return self.features + 2
        return (
            sum(each.itemsize for each in array_types(self.expansion.layout(self.weighted))) / 8
            + self.weighted
        )

    @property
    def rows_at_once(self) -> int:
        return SPARSE_ROWS if self.is_coded else block_rows(self.features + 1)

    def expanded(self, stored: np.ndarray) -> np.ndarray | SparseRows:
        """The features and the label of rows as they are stored."""
        if self.expansion is None:
            return stored
        rows = self.expansion.rows(stored)
        return rows if self.sparse else rows.dense()

    @property
    def has_ones(self) -> bool:
        """Whether units come with the intercept's column. A working table has weights of its own."""
        return (
            self.by_person or self.weighted or (self.link is not None and self.link.coefficients is not None)
        )

    @property
    def stored(self) -> Shape:
        """The shape of the rows before the link. An offset is their last feature."""
        return self._replace(features=self.features + bool(self.link and self.link.offset), link=None)

    def linearised(self, coefficients: np.ndarray | None) -> Shape:
        assert self.link is not None
        return self._replace(link=self.link._replace(coefficients=coefficients))

    @property
    def nothing(self) -> Units:
        """An empty block."""
        rows, none = np.empty((0, self.features + 1)), np.empty(0, dtype=np.int64)
        if self.by_person:
            return Units(rows, np.empty(0), none, none)
        return Units(rows, np.empty(0) if self.has_ones else None)

    def rows(self, rows: np.ndarray | SparseRows, weights: np.ndarray | None) -> Units:
        """Each valid row as a unit."""
        if isinstance(rows, SparseRows):
            return sparse_units(rows, weights)
        units = Units(clean(rows)) if weights is None else self._row_units(clean(scaled(rows, weights)))
        return units if self.link is None else self.linked(units)

    def linked(self, units: Units) -> Units:
        """Valid rows as they are stored, under the link."""
        assert self.link is not None
        if not (allowed := self.link.allows(units.ones, units.rows)).all():
            units = units.take(np.flatnonzero(allowed))
        with np.errstate(all="ignore"):
            ones, rows = self.link.applied(units.ones, units.rows)
        if ones is units.ones or (ones is not None and all(clean(a) is a for a in (rows, ones[:, None]))):
            return Units(rows, ones)
        design = clean(Units(rows, ones).design(True))
        return Units(design[:, 1:], design[:, 0])

    def people(self, blocks: Iterable[Grouped]) -> Iterator[Units]:
        """The units of `valid` blocks: people, or else the rows that the cap leaves."""
        if (link := self.link) is not None:
            blocks = (_with_valid_labels(link, block) for block in blocks)
        if self.cap is not None:
            blocks = capped(blocks, self.cap)
        if link is not None:
            blocks = (_linked(link, block) for block in blocks)
        if self.expansion is not None and self.sparse:
            form = self.expansion.layout(self.weighted), self.features + 1, self.weighted
            return batched(
                sparse_people(blocks, *form) if self.by_person else (rows_of(b, *form) for b in blocks)
            )
        if self.within:
            return map(demeaned, folded(map(valid, from_first(blocks, self.weighted))))
        return folded(blocks) if self.by_person else (self._row_units(block.design) for block in blocks)

    def _row_units(self, design: np.ndarray) -> Units:
        return Units(np.ascontiguousarray(design[:, 1:]), design[:, 0].copy() if self.weighted else None)


def tossed(blocks: Iterable[Units], rate: float, coins: np.random.Generator) -> Iterator[Units]:
    """Each unit with chance `rate`, by a coin of its own."""
    for units in blocks:
        yield units if rate >= 1 else units.take(np.flatnonzero(coins.random(units.number) < rate))
