"""Rounds answered from a scan's summary, where no unit of its bulk is clipped or counted (docs/proof.md, section 10).

An answer is the bulk's Gram matrix under the round's view, plus the extreme units one by one. It is given
only if it provably agrees with a pass to within the margin. Each condition fails on NaN.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.rounds import terms
from issp_spark.rounds.rounding import ROUNDOFF, Margin, norm_bound
from issp_spark.rounds.terms import Round
from issp_spark.rounds.views import Seen, View
from issp_spark.scan import keys
from issp_spark.scan.factors import invert
from issp_spark.scan.summary import Summary

LEAST_PEAK = 1e-200  # a smaller one may have underflowed
DEEPEST_SUM = 1e5  # the most additions that a term is taken to pass through on its way into the Gram matrix


class Bulk:
    """Bounds on every bulk unit under `view`. Floating-point errors must be off."""

    def __init__(self, summary: Summary, view: View, margin: Margin) -> None:
        pilot, matrix = summary.pilot.whitener, view.matrix
        carry = solve_triangular(pilot, matrix, check_finite=False)  # from the pilot's (U, e) to the view's
        self._gram = carry.T @ summary.gram @ carry
        self._per_unit = margin.per_unit * margin.units / max(summary.bulk_units, 1)
        kinds = [keys.LEVERAGE, keys.RESIDUAL, keys.PULL]
        reach, residual, pull = np.sqrt(np.maximum(summary.bulk_peaks[kinds], LEAST_PEAK))
        # Rounding in the scan, in `carry` and in a pass, and then in the sum, as it bears on (U, e).
        gross = np.abs(invert(pilot)) @ (np.abs(pilot) @ np.abs(carry) + np.abs(matrix))
        depth = min(2000 + summary.bulk_units / 1000, DEEPEST_SUM)
        errors = ROUNDOFF * (4 * len(pilot) * gross + depth * np.abs(carry))
        self._feature_error = reach * norm_bound(errors[:-1, :-1])
        self._residual_error = reach * np.linalg.norm(errors[:-1, -1]) + residual * errors[-1, -1]
        stretch = np.linalg.norm(carry[:-1, :-1], 2) if np.isfinite(carry).all() else math.inf  # N
        moved, rescaled = np.linalg.norm(carry[:-1, -1]), abs(carry[-1, -1])
        self._features = stretch * reach + self._feature_error
        self._residual = rescaled * residual + reach * moved + self._residual_error
        self._pull_error = self._feature_error * self._residual + self._features * self._residual_error
        self._bounds = {
            terms.LEVERAGE: self._features**2,
            terms.SQUARES: self._residual**2,
            terms.PULL: stretch * (rescaled * pull + reach**2 * moved) + 2 * self._pull_error,
        }
        self._sound = bool(np.isfinite(self._gram).all())

    def _within(self, key: str, bound: float | np.ndarray) -> np.ndarray:
        return np.asarray(self._bounds[key] * (1 + 1e-9) + 1e-100 <= bound)

    def _unshrunk(self, limit: float) -> bool:
        gap = 2 * self._features * self._feature_error
        return bool(self._within(terms.LEVERAGE, limit) and gap <= self._per_unit * limit)

    def total(self, asked: Round, extremes: np.ndarray) -> np.ndarray | None:
        """The round's sum, given that of the extreme units; or None if the bulk's part is in doubt."""
        if not self._sound:
            return None
        if isinstance(asked, terms.Tally):  # shrinking only lowers a pull
            known = self._within(asked.key, asked.grid) | (extremes >= asked.cap)
            return extremes if known.all() else None
        if isinstance(asked, terms.Gram) and self._unshrunk(asked.limit):
            unclipped = asked.clip is None or self._within(terms.PULL, asked.clip)
            return extremes + self._gram[:-1, :-1] if unclipped else None
        if isinstance(asked, terms.Gradient) and asked.beyond:
            return extremes if self._within(terms.PULL, asked.beyond) else None
        if isinstance(asked, terms.Gradient) and self._unshrunk(asked.limit):
            exact = self._pull_error <= self._per_unit * asked.clip
            return extremes + self._gram[:-1, -1] if exact and self._within(terms.PULL, asked.clip) else None
        if isinstance(asked, terms.Squares) and self._within(terms.SQUARES, asked.bound):
            exact = 2 * self._residual * self._residual_error <= self._per_unit * asked.bound
            return extremes + self._gram[-1, -1] if exact else None
        return None


def from_summary(
    summary: Summary, seen: Seen, asked: Sequence[Round], margin: Margin
) -> list[np.ndarray] | None:
    """The sums of all the rounds, or None if one of them needs a pass. `seen` has the extreme units."""
    with np.errstate(all="ignore"):
        if not summary.bulk_units:
            return [each.total(seen) for each in asked]
        bulk, answers = Bulk(summary, seen.view, margin), []
        for each in asked:
            if (answer := bulk.total(each, each.total(seen))) is None:
                return None
            answers.append(answer)
    return answers
