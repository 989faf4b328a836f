"""Where a round's sum comes from: the last scan's summary, units held on the driver, or a pass.

All three give the same sum, to within the margin. Which one is taken depends on the data, and is secret.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import terms
from issp_spark.rounds.bulk import from_summary
from issp_spark.rounds.guesses import floors_under, stepped
from issp_spark.rounds.histograms import Sizes
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import Seen, View
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import Summary, block_rows
from issp_spark.scan.table import Table
from issp_spark.scan.units import Units

HELD_CELLS = 12_000_000  # the most numbers of a table that are brought to the driver
EXTREME_CELLS = 1_500_000  # and of its extreme units, by each key, in a pass


def cells_a_unit(table: Table) -> int:
    """At most: a person with many rows is held as a square factor."""
    return (table.features + 2) ** (2 if table.by_person else 1)


def held_rate(table: Table, margin: Margin) -> float:
    """The part of the table that the driver can hold.

    It follows from the noisy count, so that the true one cannot decide whether the driver runs out of memory.
    """
    return min(HELD_CELLS / (margin.units * cells_a_unit(table)), 1.0)


class Held:
    """Units on the driver, in blocks that remember what they computed for the last view."""

    def __init__(self, units: Units) -> None:
        size = max(1, 4 * block_rows(units.rows.shape[1]) * units.number // max(len(units.rows), 1))
        edges = [0, *range(size, units.number, size), units.number]
        self._blocks = [units.take(np.arange(*ends)) for ends in pairwise(edges)]
        self._seen: list[Seen] = []

    @classmethod
    def of_blocks(cls, blocks: list[Units]) -> Held:
        """Blocks that have a good size already. There must be at least one."""
        held = cls(blocks[0].take(np.arange(0)))
        held._blocks = blocks
        return held

    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        self._seen = [seen.under(view) for seen in self._seen] or [
            Seen(units, view) for units in self._blocks
        ]
        with np.errstate(all="ignore"):
            return [np.asarray(sum(each.total(seen) for seen in self._seen)) for each in asked]


class Answers:
    """The sums of rounds over a whole table, which was last scanned into `summary`, if at all."""

    def __init__(self, table: Table, summary: Summary | None, margin: Margin) -> None:
        self._table, self._summary, self._margin = table, summary, margin
        self.rate = held_rate(table, margin)
        self._held: Held | None = None
        self._extremes: Seen | None = None
        # A step's noise moves a wide table's residuals most, so a rescan keeps up to twice the first room.
        first = Scanner.first_room(table.features, 0)
        self._room = self._least_room = max(5000, first, min(2 * first, HELD_CELLS // cells_a_unit(table)))

    def sample(self, secret: int) -> Held:
        """The units that their coins take, at `rate`."""
        return Held(self._table.units(self.rate, secret))

    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        if self._held is None and self._summary is not None:
            if self._extremes is None:
                units, copies = self._summary.extremes()
                self._extremes = Seen(units, view, copies)
            self._extremes = self._extremes.under(view)
            if known := from_summary(self._summary, self._extremes, asked, self._margin):
                return known
        if self.rate == 1:
            self._held = self._held or Held(self._table.units())
            return self._held.sums(view, asked)
        return self._pass(view, asked)

    def _next_view(self, view: View, asked: Round) -> View:
        """A guess at the view of the next rounds. A gradient is followed by a step, and any other round by none."""
        if self._extremes is None or not isinstance(asked, terms.Gradient) or asked.beyond:
            return view
        assert self._summary is not None
        return stepped(self._summary, self._extremes, asked)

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
            if self._summary is not None and self._room == self._least_room:
                floors = floors_under(self._summary, coming)
            pilot = Pilot(coming.matrix, view.intercept, self._room, floors)
            self._extremes = None
            self._summary, flat = self._table.scan_and_total(pilot, work)
        with np.errstate(all="ignore"):
            nothing = Seen(Units(np.empty((0, self._table.features + 1))), view)
            shapes = [each.total(nothing) for each in asked]
        parts = np.split(flat, np.cumsum([shape.size for shape in shapes])[:-1])
        return [part.reshape(shape.shape) for part, shape in zip(parts, shapes, strict=True)]
