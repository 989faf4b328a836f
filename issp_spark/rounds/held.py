"""Units on the driver: a small table, a sample, or the extreme units of a summary."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from issp_spark.rounds.sparse_views import see
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import Seen, View
from issp_spark.scan.blocks import batched
from issp_spark.scan.summary import Summary
from issp_spark.scan.units import Units

GROWTH = 4  # a round makes few passes over a block, so fewer and larger blocks than a scan's are quicker
THREADS = min(4, os.cpu_count() or 1)
THREADS_FROM = 500_000  # sparse rows. Their sums make little use of BLAS, which has threads of its own.


class Held:
    """Blocks that remember what they computed for the last view. There must be at least one, though it may be empty."""

    def __init__(self, blocks: Sequence[Units], copies: Sequence[np.ndarray | None] | None = None) -> None:
        self._blocks, self._copies = blocks, copies or [None] * len(blocks)
        self._seen: list[Seen | None] = [None] * len(blocks)
        self.number = sum(units.number for units in blocks)
        self._in_threads = sum(len(units.rows) for units in blocks if units.is_sparse) >= THREADS_FROM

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
        def of_block(at: int) -> list[np.ndarray]:
            seen = last = self._seen[at]
            with np.errstate(all="ignore"):
                if seen is None or seen.view is not view:
                    seen = self._seen[at] = see(self._blocks[at], view, self._copies[at])
                    if last is not None:
                        seen.shares_with(last)
                sums = [each.total(seen) for each in asked]
            if seen.units.is_sparse and seen.by_person:
                seen.forget_pulls()  # they are dense, so they could far outgrow the table
            return sums

        totals, others = of_block(0), range(1, len(self._blocks))  # the first works out what all blocks share
        with ThreadPoolExecutor(THREADS) as pool, np.errstate(all="ignore"):
            for terms in (pool.map if self._in_threads else map)(of_block, others):
                totals = [np.asarray(a + b) for a, b in zip(totals, terms, strict=True)]
        return totals
