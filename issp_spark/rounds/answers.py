"""Where a round's sum comes from: a scan's summary, units held on the driver, or a pass.

All three give the same sum, to within the margin. Which one is taken depends on the data, and is secret.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import terms
from issp_spark.rounds.bulk import CERTIFIED, Bulk, from_summary
from issp_spark.rounds.guesses import floors_under, stepped
from issp_spark.rounds.held import Held
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import View
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import Summary
from issp_spark.scan.table import Table
from issp_spark.scan.units import Units

HELD_CELLS = 12_000_000  # the most numbers of a table that are brought to the driver
EXTREME_CELLS = 1_500_000  # and of its extreme units, by each key, in a pass
MEASURED_CELLS = (
    2**24
)  # of a sparse table whose size only its scan can tell; the pilot's read may bring as many
SAMPLE_UNITS = 200_000  # about as many as a sample has, if the driver can hold them
WORTH_TRYING = 5  # times the extreme units: a larger held table is still answered from its summary
FLOORS_FROM = 4  # times the room: a smaller table is rescanned without floors


def cells_a_unit(table: Table) -> int:
    """At most: a person with many rows is held as a square factor."""
    return (table.features + 2) ** (2 if table.by_person else 1)


def sample_size(table: Table) -> int:
    return min(SAMPLE_UNITS, HELD_CELLS // cells_a_unit(table))


def held_rate(table: Table, margin: Margin) -> float:
    """The part of the table that the driver can hold.

    It follows from the noisy count, so that the true one cannot decide whether the driver runs out of memory.
    """
    return min(HELD_CELLS / (margin.units * cells_a_unit(table)), 1.0)


def can_hold(table: Table, margin: Margin) -> bool:
    """Whether the driver can hold all of it. Sparse rows get twice the room, since they are never whitened."""
    sparse = not table.by_person and table.row_cells < table.features + 2
    return held_rate(table, margin) == 1 or (sparse and margin.units * table.row_cells <= 2 * HELD_CELLS)


class _Source(NamedTuple):
    """A summary, ready to answer."""

    summary: Summary
    bulk: Bulk
    extremes: Held


class Answers:
    """The sums of rounds over a whole table, which was scanned into `summary`, if at all."""

    def __init__(self, table: Table, summary: Summary | None, margin: Margin) -> None:
        self._table, self._margin = table, margin
        self.rate = min(sample_size(table) / margin.units, 1.0)  # of a sample
        self._sample: Held | None = None
        self._held: Held | None = None
        self._nothing = Units(np.empty((0, table.features + 1)))
        self._is_small = summary is not None and summary.is_sparse and summary.cells <= MEASURED_CELLS
        # The latest summary, then the first: its pilot is near the fit at which the rounds end.
        self._sources = [] if summary is None else [self._source(summary)]
        # A step's noise moves a wide table's residuals most, so a rescan keeps up to twice the first room.
        first = Scanner.first_room(table.features, 0)
        self._room = self._least_room = max(5000, first, min(2 * first, HELD_CELLS // cells_a_unit(table)))

    def sample(self, secret: int) -> Held:
        """The units that their coins take, at `rate`. Every call gives the sample of the first."""
        self._sample = self._sample or Held.of_units([self._table.units(self.rate, secret)], self._nothing)
        return self._sample

    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        for _, bulk, extremes in self._sources:
            if known := from_summary(bulk, extremes, view, asked):
                return known
        if self._held is None and (can_hold(self._table, self._margin) or self._is_small):
            held = self._held = Held.of_units(self._table.blocks(), self._nothing)
            self._sources = [
                each for each in self._sources if held.number >= WORTH_TRYING * each.extremes.number
            ]
        return self._pass(view, asked) if self._held is None else self._held.sums(view, asked)

    def _source(self, summary: Summary) -> _Source:
        return _Source(summary, Bulk(summary, self._margin), Held.of_extremes(summary, self._nothing))

    def _pilot(self, view: View, asked: Sequence[Round]) -> Pilot | None:
        """For a scan beside a pass, if its summary is likely to answer the rounds that follow."""
        room = max(self._least_room, min(4 * self._room, EXTREME_CELLS // cells_a_unit(self._table)))
        last = self._sources[0] if self._sources else None
        # How many times the table would fill the room. At 1 or less, the summary will have no bulk.
        fills = (
            np.inf
            if last is None
            else last.summary.count * last.summary.pilot.room / (room * last.summary.room)
        )
        if not view.label or (fills > 1 and not all(isinstance(each, CERTIFIED) for each in asked)):
            return None
        self._room, floors = room, None
        if last is not None and isinstance(asked[0], terms.Gradient):  # which a step will follow
            view = stepped(last.bulk, last.extremes, view, asked[0])
        if last is not None and room == self._least_room and fills > FLOORS_FROM:
            floors = floors_under(last.summary, last.bulk, view)
        return Pilot(view.matrix, view.intercept, room, floors)

    def _pass(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        work = terms.RoundSums(view, asked)
        if (pilot := self._pilot(view, asked)) is None:
            flat = self._table.total(work)
        else:
            self._sources = self._sources[-1:]
            summary, flat = self._table.scan_and_total(pilot, work)
            self._sources.insert(0, self._source(summary))
        shapes = Held([self._nothing]).sums(view, asked)
        parts = np.split(flat, np.cumsum([shape.size for shape in shapes])[:-1])
        return [part.reshape(shape.shape) for part, shape in zip(parts, shapes, strict=True)]
