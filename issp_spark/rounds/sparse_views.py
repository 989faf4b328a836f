"""Sparse units as a round sees them, by their entries (docs/proof.md, section 10, "Sparse rows").

A unit takes this way only if little cancels in it, which keeps it within ROUNDING of the fixed order. Any other
takes the fixed order itself. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

import numpy as np

from issp_spark.rounds.views import TINY, Seen, View, outer
from issp_spark.scan.products import ROUNDOFF, cached
from issp_spark.scan.sparse_sums import SparseWhitened, SparseWhitener, most_gross
from issp_spark.scan.units import Units

ROUNDING = 2.0**-37  # ω. No table's margin allows a unit less than 32 times this.
MOST_PULL_GROSS = 128.0  # Σ |e| (g + ‖U‖) over a person's rows, as a multiple of ‖Uᵀe‖
LEAST_LEVERAGE, MOST_LEVERAGE = 1e-100, 1e100


class SparseSeen(Seen):
    OF_WHITENER = ("_measured", "_norms")

    def __init__(self, units: Units, view: View, copies: np.ndarray | None, whitener: SparseWhitener) -> None:
        super().__init__(units, view, copies)
        self.rounding, self._whitener = ROUNDING, whitener

    @property
    def _block(self) -> SparseWhitened:
        """It is not kept, as it takes more memory than the units."""
        return SparseWhitened(self.units, self._whitener)

    @cached
    def _measured(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """‖U‖²; the units that take the fixed order; and for people, g + ‖U‖ of each row."""
        block = self._block
        by_row = block.leverages()
        leverages, gross = self.units.totals(by_row), self.units.totals(np.square(block.gross))
        most = most_gross(len(self.view.whitener), len(self.units.rows.slots))
        quick = (gross <= most * leverages) & (leverages > LEAST_LEVERAGE) & (leverages < MOST_LEVERAGE)
        if not quick.all():  # a row of zeros is exact
            quick |= self.units.totals(block.gross + np.abs(block.direct).sum(axis=0)) == 0
        slow = np.flatnonzero(~(quick & self._whitener.in_range))
        for some, exact in self._exact_parts(slow):
            leverages[slow[some]] = exact.leverages
        return leverages, slow, block.gross + np.sqrt(np.abs(by_row)) if self.by_person else by_row[:0]

    @cached
    def _person_norms(self) -> tuple[np.ndarray, np.ndarray]:
        """‖Uᵀe‖, and the people whose pulls take the fixed order."""
        residuals, norms = self._residuals[0], np.empty(self.units.number)
        for people, vectors in self._block.person_totals(residuals):
            norms[people] = np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
        size = len(self.view.whitener)
        most = np.minimum(
            (ROUNDING / ROUNDOFF - 2 * size) / (2 * self.units.lengths + size + 140), MOST_PULL_GROSS
        )
        quick = self.units.totals(np.abs(residuals) * self._measured[2]) <= most * norms
        quick[self._measured[1]] = False
        return norms, np.flatnonzero(~quick)

    def _person_pulls(self, limit: float, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        norms, slow = self._person_norms
        lengths = np.sqrt(np.square(self.shrink(limit) * norms) + TINY)
        vectors = np.empty((len(self.view.whitener), len(slow)))
        for some, exact in self._exact_parts(slow):
            _, lengths[slow[some]], vectors[:, some] = exact._pulls(limit)
        return lengths, vectors

    @property
    def leverages(self) -> np.ndarray:
        return self._measured[0]

    def gram(self, weights: np.ndarray, joint: bool = False) -> np.ndarray:
        slow, roots = self._measured[1], self.units.spread(np.sqrt(self._counted(weights)))
        total = self._block.gram(roots, self.units.places(slow), self._residuals[0] if joint else None)
        return sum((exact.gram(weights[slow[some]], joint) for some, exact in self._exact_parts(slow)), total)

    def pull_sum(self, limit: float, weights: np.ndarray) -> np.ndarray:
        factors, _, vectors = self._pulls(limit)
        slow, counted = self._person_norms[1] if self.by_person else self._measured[1], self._counted(weights)
        total = self._block.total(factors * self.units.spread(counted), self.units.places(slow))
        if self.by_person:
            return total + vectors @ counted[slow]
        return sum(
            (exact.pull_sum(limit, weights[slow[some]]) for some, exact in self._exact_parts(slow)), total
        )

    def pull_gram(self, limit: float, weights: np.ndarray) -> np.ndarray:
        factors, _, vectors = self._pulls(limit)
        roots = weights if self._copies is None else np.sqrt(self._copies) * weights
        if not self.by_person:
            slow = self._measured[1]
            parts = (exact.pull_gram(limit, weights[slow[some]]) for some, exact in self._exact_parts(slow))
            return sum(parts, self._block.gram(factors * roots, slow))
        slow = self._person_norms[1]
        total, quick = outer(vectors, roots[slow]), np.ones(self.units.number, dtype=bool)
        quick[slow] = False
        for people, pulls in self._block.person_totals(factors):
            total += outer(pulls[:, quick[people]], roots[people][quick[people]])
        return total


def see(units: Units, view: View, copies: np.ndarray | None = None) -> Seen:
    """The block under the view, in the quickest way that is allowed."""
    if not units.is_sparse:
        return Seen(units, view, copies)
    whitener = view.sparse
    if whitener is None or whitener.whitener is not view.whitener:
        whitener = SparseWhitener(view.whitener, view.intercept)
    return SparseSeen(units, view, copies, whitener)
