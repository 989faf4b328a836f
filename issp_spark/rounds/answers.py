"""Where a round's sum comes from: the last scan's summary, units held on the driver, or a pass.

All three give the same sum, to within the margin. Which one is taken depends on the data, and is secret.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import terms
from issp_spark.rounds.bulk import Bulk, from_summary
from issp_spark.rounds.guesses import floors_under, stepped
from issp_spark.rounds.held import Held
from issp_spark.rounds.histograms import Sizes
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import View
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import Summary
from issp_spark.scan.table import Table
from issp_spark.scan.units import Units

HELD_CELLS = 12_000_000  # the most numbers of a table that are brought to the driver
EXTREME_CELLS = 1_500_000  # and of its extreme units, by each key, in a pass
SAMPLE_UNITS = 200_000  # about as many as a sample has, if the driver can hold them
WORTH_TRYING = (
    5  # a held table is still answered from its summary if it has this many times the extreme units
)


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


class Answers:
    """The sums of rounds over a whole table, which was last scanned into `summary`, if at all."""

    def __init__(self, table: Table, summary: Summary | None, margin: Margin) -> None:
        self._table, self._summary, self._margin = table, summary, margin
        self.rate = min(sample_size(table) / margin.units, 1.0)  # of a sample
        self._sample: Held | None = None
        self._held: Held | None = None
        self._nothing = Units(np.empty((0, table.features + 1)))
        self._parts: tuple[Bulk, Held] | None = None  # of the summary
        # A step's noise moves a wide table's residuals most, so a rescan keeps up to twice the first room.
        first = Scanner.first_room(table.features, 0)
        self._room = self._least_room = max(5000, first, min(2 * first, HELD_CELLS // cells_a_unit(table)))

    def sample(self, secret: int) -> Held:
        """The units that their coins take, at `rate`. Every call gives the sample of the first."""
        self._sample = self._sample or Held.of_units([self._table.units(self.rate, secret)], self._nothing)
        return self._sample

    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        if self._summary is not None:
            if self._parts is None:
                self._parts = (
                    Bulk(self._summary, self._margin),
                    Held.of_extremes(self._summary, self._nothing),
                )
            if known := from_summary(*self._parts, view, asked):
                return known
        if self._held is None and can_hold(self._table, self._margin):
            self._held = Held.of_units([self._table.units()], self._nothing)
            if self._parts is not None and self._held.number < WORTH_TRYING * self._parts[1].number:
                self._summary = self._parts = None
        return self._pass(view, asked) if self._held is None else self._held.sums(view, asked)

    def _next_view(self, view: View, asked: Round) -> View:
        """A guess at the view of the next rounds. A gradient is followed by a step, and any other round by none."""
        if self._parts is None or not isinstance(asked, terms.Gradient):
            return view
        return stepped(*self._parts, view, asked)

    def _pass(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        """It also scans, so that the summary may answer the rounds that follow."""
        work = terms.RoundSums(view, asked)
        if not view.label or any(
            isinstance(each, terms.Spread | terms.JointGram | terms.Count | Sizes) for each in asked
        ):
            flat = self._table.total(work)
        else:
            coming, floors = self._next_view(view, asked[0]), None
            self._room = max(
                self._least_room, min(4 * self._room, EXTREME_CELLS // cells_a_unit(self._table))
            )
            if self._summary is not None and self._parts is not None and self._room == self._least_room:
                floors = floors_under(self._summary, self._parts[0], coming)
            pilot = Pilot(coming.matrix, view.intercept, self._room, floors)
            self._parts = None
            self._summary, flat = self._table.scan_and_total(pilot, work)
        shapes = Held([self._nothing]).sums(view, asked)
        parts = np.split(flat, np.cumsum([shape.size for shape in shapes])[:-1])
        return [part.reshape(shape.shape) for part, shape in zip(parts, shapes, strict=True)]
