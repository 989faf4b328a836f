"""Units on the driver: a small table, a sample, or the extreme units of a summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from issp_spark.rounds.sparse_views import see
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import Seen, View
from issp_spark.scan.blocks import batched
from issp_spark.scan.summary import Summary
from issp_spark.scan.units import Units

GROWTH = 4  # a round makes few passes over a block, so fewer and larger blocks than a scan's are quicker


class Held:
    """Blocks that remember what they computed for the last view. There must be at least one, though it may be empty."""

    def __init__(self, blocks: Sequence[Units], copies: Sequence[np.ndarray | None] | None = None) -> None:
        self._blocks, self._copies = blocks, copies or [None] * len(blocks)
        self._seen: list[Seen] = []
        self.number = sum(units.number for units in blocks)

    @classmethod
    def of_units(cls, blocks: Iterable[Units], nothing: Units) -> Held:
        """From blocks of any size."""
        return cls([*batched(blocks, GROWTH)] or [nothing])

    @classmethod
    def of_extremes(cls, summary: Summary, nothing: Units) -> Held:
        extremes = summary.extreme_blocks()
        if all((each.copies == 1).all() for each in extremes):
            return cls.of_units((each.units for each in extremes), nothing)
        return cls([each.units for each in extremes], [each.copies for each in extremes])

    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        totals: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for at, (units, copies) in enumerate(zip(self._blocks, self._copies, strict=True)):
                if at == len(self._seen):
                    self._seen.append(see(units, view, copies))
                elif (last := self._seen[at]).view is not view:
                    self._seen[at] = see(units, view, copies)
                    self._seen[at].shares_with(last)
                terms = [each.total(self._seen[at]) for each in asked]
                totals = [np.asarray(a + b) for a, b in zip(totals, terms, strict=True)] if at else terms
        return totals
