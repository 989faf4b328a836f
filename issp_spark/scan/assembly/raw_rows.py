"""The rows of a logit or Poisson table as they are stored, which the driver holds to linearise them anew.

Travels to executors by value, like summary.py.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from issp_spark.scan.assembly.folding import Grouped, capped, runs
from issp_spark.scan.assembly.links import Link
from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.units import Units


class RawRows(NamedTuple):
    """A sample. Its people are not folded, and its rows have the offset before the label."""

    shape: Shape
    blocks: list[Units]
    invalid: int  # the units of the whole table that have a row whose label is invalid


class LinkedTable(Protocol):
    """What a logit or Poisson fit needs beyond table.Table."""

    def linearised(self, coefficients: np.ndarray) -> LinkedTable:
        """The working table at β, which has an intercept first. It reads nothing."""

    def raw(self, rate: float, secret: int, most: int) -> RawRows:
        """Each unit with chance `rate`, by a coin of its own, and at most `most` rows of a person."""


class Labels:
    """Hands on the rows whose label is valid, and counts the units that have any other."""

    def __init__(self, link: Link) -> None:
        self._link, self.invalid = link, 0

    def of_rows(self, blocks: Iterable[Units]) -> Iterator[Units]:
        for units in blocks:
            allowed = np.flatnonzero(self._link.allows(units.ones, units.rows))
            self.invalid += units.number - len(allowed)
            yield units if len(allowed) == units.number else units.take(allowed)

    def of_people(self, blocks: Iterable[Grouped]) -> Iterator[Grouped]:
        last = None
        for block in blocks:
            allowed = self._link.allows(block.design[:, 0], block.design[:, 1:])
            if len(people := block.person[~allowed]):
                self.invalid += len(runs(people)[0]) - int(people[0] == last)
                last, block = people[-1], block.take(allowed)
            yield block


def thinned(blocks: Iterable[Grouped], cap: int | None, most: int) -> Iterator[Units]:
    """Whole people, under the `cap` if there is one. Of a person with over `most` rows it keeps every second, or
    every fourth and so on, and weights them up to stand for all. `sizes` still counts all.
    """
    carried: tuple[np.ndarray, np.ndarray, np.ndarray] | None = (
        None  # the last person's rows, and their places
    )
    seen = 0
    for block in blocks if cap is None else capped(blocks, cap):
        if not len(block.person):
            continue
        starts, lengths = runs(block.person)
        design, person = block.design, block.person
        places = np.arange(len(person)) - np.repeat(starts, lengths)
        if carried is not None and person[0] == carried[1][0]:
            places[: lengths[0]] += seen
            design, person, places = map(np.concatenate, zip(carried, (design, person, places), strict=True))
            starts, lengths = runs(person)
        elif carried is not None:
            yield _weighted_up(carried[0], carried[1], np.array([seen]))
        sizes = places[starts + lengths - 1] + 1
        strides = 1 << np.frexp((sizes - 1) // most)[1].astype(np.int64)
        kept = np.flatnonzero(places % np.repeat(strides, lengths) == 0)
        done, last = np.split(kept, [np.searchsorted(kept, starts[-1])])
        if len(done):
            yield _weighted_up(design[done], person[done], sizes[:-1])
        carried, seen = (design[last], person[last], places[last]), sizes[-1]
    if carried is not None:
        yield _weighted_up(carried[0], carried[1], np.array([seen]))


def _weighted_up(design: np.ndarray, person: np.ndarray, sizes: np.ndarray) -> Units:
    starts, lengths = runs(person)
    design = design * np.repeat(np.sqrt(sizes / lengths), lengths)[:, None]
    return Units(design[:, 1:], design[:, 0].copy(), starts, sizes)
