"""Rounds answered from a scan's summary, where no unit of its bulk is clipped or counted (docs/proof.md, section 10).

An answer is the bulk's Gram matrix under the round's view, plus the extreme units one by one. It is given only if
it provably agrees with a pass to within the margin. Each condition fails on NaN.

A row z, with its label, is w = z P = (U_p, e_p) under the scan's pilot, and v = z M = (U, e) under the view. So
v = w C with C = P⁻¹ M, which is upper triangular, with the blocks [[K, c], [0, t]]. The scan has measured

    ‖U_p‖ ≤ reach,    ‖e_p‖ ≤ residual,    ‖U_pᵀ e_p‖ ≤ pull

for every bulk unit, and summed G = Σ wᵀw. With u = 2⁻⁵³, D columns, and |·| taken entry by entry, rounding comes in
two ways. Both bounds are of first order in u.

1. In a row. A sum of D products is off by at most D u times the sum of their sizes. So the scan's w is off by
   D u |z| |P|, a pass's v by D u |z| |M|, and the computed C has |P C − M| ≤ D u |P| |C|. Since |z| ≤ |w| |P⁻¹|, the
   scan's w times that C is within |w| E of a pass's v, where E = 4 D u |P⁻¹| (|P| |C| + |M|) has room to spare.
2. In the sum. A term passes through at most `depth` additions on its way into CᵀG C, which is therefore off by at
   most depth · u Σ (|w| |C|)ᵀ (|w| |C|). Sparse rows are summed before they are whitened, which adds the same
   with `gram_depth` for `depth` and g + ‖U_p‖ for ‖U_p‖ (scan/sparse_sums.py). With r the ratio of the two
   depths, which is at most 1, and ḡ the root mean square of g, `gross_reach` = reach + √r (ḡ + reach) covers both.

The keys of a unit are touched by the first alone, and the sums by both.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.rounds import terms
from issp_spark.rounds.held import Held
from issp_spark.rounds.rounding import Margin, norm_bound
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import HUGE, View
from issp_spark.scan import keys
from issp_spark.scan.factors import invert
from issp_spark.scan.products import ROUNDOFF
from issp_spark.scan.sparse_sums import gram_depth
from issp_spark.scan.summary import BLOCK_DEPTH, Summary

CERTIFIED = (terms.Gram, terms.Gradient, terms.Squares, terms.Tally)  # the rounds that a bulk can answer
LEAST_PEAK = 1e-200  # a smaller one may have underflowed
DEEPEST_SUM = 1e5  # the most additions that a term is taken to pass through on its way into the Gram matrix


class Bulk:
    """The bulk of a summary, and what it has worked out for the last whitener."""

    def __init__(self, summary: Summary, margin: Margin) -> None:
        summary.extreme_blocks()  # which may add to the bulk
        self.gram, self.units, self.pilot = summary.gram, summary.bulk_units, summary.pilot.whitener
        self.allowance = margin.per_unit  # the gap that one unit may add, as a part of its term's bound
        peaks = summary.bulk_peaks[[keys.LEVERAGE, keys.RESIDUAL, keys.PULL]]
        self.reach, self.residual, self.pull = np.sqrt(np.maximum(peaks, LEAST_PEAK))
        depth = min(BLOCK_DEPTH + self.units / 1000, DEEPEST_SUM) + 2 * len(self.pilot)
        self.sum_rounding, self.gross_reach = depth * ROUNDOFF, self.reach
        if summary.gross:
            gross = math.sqrt(summary.gross / self.units)
            self.gross_reach += math.sqrt(gram_depth(len(self.pilot)) / depth) * (gross + self.reach)
        self._features: _Features | None = None

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.abs(invert(self.pilot)), np.abs(self.pilot)

    def carried(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some columns of M, those of C and of E."""
        carry, (inverse, pilot) = solve_triangular(self.pilot, matrix, check_finite=False), self._sizes
        return carry, 4 * len(pilot) * ROUNDOFF * (inverse @ (pilot @ np.abs(carry) + np.abs(matrix)))

    def under(self, view: View) -> BulkSeen:
        """Floating-point errors must be off, here and in what it returns."""
        if self._features is None or self._features.whitener is not view.whitener:
            self._features = _Features(self, view.whitener)
        return BulkSeen(self, self._features, view)


class _Features:
    """What follows from the whitener alone. It takes D³ operations, and the rest D²."""

    def __init__(self, bulk: Bulk, whitener: np.ndarray) -> None:
        self.whitener, self._bulk = whitener, bulk
        carry, errors = bulk.carried(np.vstack([whitener, np.zeros(len(whitener))]))
        self.carry = carry[:-1]  # K
        self.stretch = _spectral_norm(self.carry)  # N
        self.error = bulk.reach * norm_bound(errors[:-1])  # in U, by 1
        self.bound = self.stretch * bulk.reach + self.error  # on ‖U‖, since U = U_p K
        self.gross = bulk.gross_reach * norm_bound(self.carry)  # on ‖ |U_p| |K| ‖, for 2

    @cached_property
    def gram(self) -> np.ndarray:
        return self.carry.T @ self._bulk.gram[:-1, :-1] @ self.carry


def _spectral_norm(matrix: np.ndarray) -> float:
    size = np.abs(matrix).max()
    if not 0 < size < math.inf:
        return float(size)
    scaled = matrix / size
    return float(size * math.sqrt(np.linalg.eigvalsh(scaled.T @ scaled)[-1]))


class BulkSeen:
    """Bounds on every bulk unit under one view, and the sums that they certify."""

    def __init__(self, bulk: Bulk, features: _Features, view: View) -> None:
        self._bulk, self._features = bulk, features
        self._carry, errors = bulk.carried(view.residual)  # (c, t)
        moved, rescaled = np.linalg.norm(self._carry[:-1]), abs(self._carry[-1])  # m and |t|

        # e = U_p c + t e_p. These are its error by 1, its bound, and the bound on |U_p| |c| + |t e_p| for 2.
        error = bulk.reach * np.linalg.norm(errors[:-1]) + bulk.residual * errors[-1]
        bound = bulk.reach * moved + rescaled * bulk.residual + error
        gross = bulk.gross_reach * moved + rescaled * bulk.residual

        # Uᵀe = Kᵀ (U_pᵀU_p c + t U_pᵀe_p). Its error by 1 counts twice: in the measured `pull`, and in a pass.
        pull_error = features.error * bound + features.bound * error
        pull = features.stretch * (bulk.reach**2 * moved + rescaled * bulk.pull) + 2 * pull_error
        pull += 1e-100 * bound  # a row's key has TINY under the root of its leverage
        self._keys = {terms.LEVERAGE: features.bound**2, terms.SQUARES: bound**2, terms.PULL: pull}

        # A product a b is off by (a's error) b + a (b's error) by 1, and by depth · u times the gross sizes by 2.
        self._gram_gap = 2 * features.bound * features.error + bulk.sum_rounding * features.gross**2
        self._gradient_gap = pull_error + bulk.sum_rounding * features.gross * gross
        self._squares_gap = 2 * bound * error + bulk.sum_rounding * gross**2

    @property
    def gram(self) -> np.ndarray:
        """Σ UᵀU. This and the next two are certified only through `part`."""
        return self._features.gram

    @property
    def gradient(self) -> np.ndarray:
        """Σ Uᵀe."""
        return self._features.carry.T @ (self._bulk.gram[:-1] @ self._carry)

    @property
    def squares(self) -> np.ndarray:
        """Σ ‖e‖²."""
        return np.asarray(self._carry @ self._bulk.gram @ self._carry)

    def within(self, key: str, bound: float | np.ndarray) -> np.ndarray:
        """Whether no unit's key is over `bound`. The slack is for the rounding of norms, and for TINY in a pull."""
        return np.asarray(self._keys.get(key, np.inf) * (1 + 1e-9) + 1e-100 <= bound)

    def part(self, asked: Round) -> np.ndarray | None:
        """The bulk's part of a round's sum, or None if it is in doubt. Shrinking only lowers a pull."""
        found, allowance = None, self._bulk.allowance
        if isinstance(asked, terms.Gram | terms.Gradient):
            unclipped = asked.clip is None or self.within(terms.PULL, asked.clip)
            if not (unclipped and self.within(terms.LEVERAGE, asked.limit)):
                return None
            if isinstance(asked, terms.Gram):
                found = self.gram if self._gram_gap <= allowance * asked.limit else None
            elif self.within(terms.SQUARES, HUGE):  # beyond that, a pass takes e as 0
                found = self.gradient if self._gradient_gap <= allowance * asked.clip else None
        elif isinstance(asked, terms.Squares) and self.within(terms.SQUARES, asked.bound):
            found = self.squares if self._squares_gap <= allowance * asked.bound else None
        return found if found is not None and np.isfinite(found).all() else None


def from_summary(bulk: Bulk, extremes: Held, view: View, asked: Sequence[Round]) -> list[np.ndarray] | None:
    """The sums of all the rounds, or None if one of them needs a pass."""
    if not bulk.units:
        return extremes.sums(view, asked)
    if not all(isinstance(each, CERTIFIED) for each in asked):
        return None
    with np.errstate(all="ignore"):
        seen = bulk.under(view)
        parts = [np.zeros(()) if isinstance(each, terms.Tally) else seen.part(each) for each in asked]
        if any(part is None for part in parts):
            return None
        totals = extremes.sums(view, asked)
        for each, total in zip(asked, totals, strict=True):
            # A count is known if no bulk unit is over its point, or if it is at its cap without them.
            if (
                isinstance(each, terms.Tally)
                and not (seen.within(each.key, each.grid) | (total >= each.cap)).all()
            ):
                return None
        return [total + part for total, part in zip(totals, parts, strict=True)]
