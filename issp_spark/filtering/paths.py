"""Greedy removal over the extreme units, under a certificate that no bulk unit could have changed it.

The order in which units leave does not depend on the threshold, so one path serves every level: a level
is the path up to the first point where nothing is over its threshold. `stop` answers as the plain
algorithm could on the whole table, or raises Uncertified. It never guesses.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from issp_spark.filtering.downdating import Downdater
from issp_spark.filtering.scanned import BOUND_ROUNDING, Fit, Scanned, Uncertified
from issp_spark.scan.factors import invert, triangular


class _Path:
    def __init__(self, scanned: Scanned, copies: np.ndarray, weights: np.ndarray) -> None:
        self._scanned, self._copies, self._weights = scanned, copies, weights
        self.order: list[int] = []  # the unit removed at each step
        self._lows: list[float] = []  # minus the least peak so far, so that the list is sorted
        self._fits: dict[int, Fit] = {}

    def _record(self, peak: float) -> None:
        self._lows.append(max(-peak, self._lows[-1]) if self._lows else -peak)

    def _first_within(self, threshold: float) -> int:
        return bisect_left(self._lows, -threshold)

    def _tally(self, steps: list[int]) -> np.ndarray:
        return np.bincount(np.array(steps, dtype=np.intp), minlength=len(self._copies))

    def copies_after(self, steps: int) -> np.ndarray:
        return self._copies - self._tally(self.order[:steps])

    @cached_property
    def _core(self) -> np.ndarray:
        return self._scanned.factor(self.copies_after(len(self.order)) * self._weights)

    def fit_after(self, steps: int) -> Fit:
        """Built by adding the units that leave later to those that never do."""
        if steps not in self._fits:
            later = self._scanned.weighted(self._tally(self.order[steps:]) * self._weights)
            self._fits = {steps: Fit(self._scanned, triangular(np.vstack([self._core, later])))}
        return self._fits[steps]


class LeveragePath(_Path):
    """The leverage filter, or the joint one, for thresholds from `lowest` up and at most `depth` removals.

    Any unit over the threshold may go, so the bulk's bound matters only at a stop.
    """

    def __init__(self, scanned: Scanned, *, joint: bool, lowest: float, depth: int) -> None:
        super().__init__(scanned, scanned.copies, np.ones(len(scanned.copies)))
        self._size = scanned.dimension + joint
        self._verdicts: dict[int, tuple[float, bool]] = {}
        state = Downdater(scanned, self._copies, self._weights, use_label=joint)
        while True:
            unit, peak = state.largest_leverage()
            self._record(peak)
            if peak <= lowest or len(self.order) == depth:
                return
            self.order.append(unit)
            state.remove(unit)

    def stop(self, threshold: float, allowed: int) -> int | None:
        """The units removed at `threshold`; None if they are more than `allowed` or leave a singular set."""
        steps = self._first_within(threshold)
        if steps > allowed:
            if not self._is_accurate:  # rounding under a poor pilot can make leverages up
                raise Uncertified(self._pilot(self.fit_after(len(self.order))))
            return None
        if steps not in self._verdicts:
            self._verdicts[steps] = self._judge(self.fit_after(steps))
        bound, regular = self._verdicts[steps]
        if not bound <= threshold * (1 + BOUND_ROUNDING):
            raise Uncertified(self._pilot(self.fit_after(steps)))
        return steps if regular else None

    @cached_property
    def _is_accurate(self) -> bool:
        """Whether every step's leverages can be trusted. The last step has the fewest units, so it decides."""
        return self.fit_after(len(self.order)).is_accurate(self._size)

    def _judge(self, fit: Fit) -> tuple[float, bool]:
        """The bulk's bound, and whether the set is regular."""
        if not fit.is_accurate(self._size):
            return math.inf, False
        if fit.is_singular(self._size):  # so is every subset, and the bulk does not matter
            return 0.0, False
        return fit.bulk_leverage(self._size), True

    def _pilot(self, fit: Fit) -> np.ndarray:
        if self._size > self._scanned.dimension:
            return fit.undamped
        # Outlying labels are still in this fit, so keep the last pilot's coefficients and residual scale.
        last, factor = self._scanned.pilot, fit.undamped.copy()
        factor[:-1, -1] = factor[:-1, :-1] @ (invert(last[:-1, :-1]) @ last[:-1, -1])
        factor[-1, -1] = last[-1, -1]
        return factor


class ResidualPath(_Path):
    """The residual loop, from the units in `copies` with the weights in `weights`.

    A threshold bounds |e| / √Q, where Q includes F = `offset`², or |e| itself if `offset` is None. A unit
    may go if its residual times 1 + `slack` is at least every other. With no slack it must beat every
    bulk unit outright, so that ties are always broken in the units' fixed order.
    """

    def __init__(
        self,
        scanned: Scanned,
        copies: np.ndarray,
        weights: np.ndarray,
        *,
        offset: float | None,
        slack: float,
        lowest: float,
        depth: int,
    ) -> None:
        super().__init__(scanned, copies, weights)
        self._size = scanned.dimension + (offset == 0)  # with F > 0, Z is regular wherever S is
        self._bounds: list[float] = []
        self._sound = math.inf  # how many removals, from the first, are certified
        self._singular: dict[int, bool] = {}
        state = Downdater(scanned, copies, weights, use_label=True)
        fit, accurate = None, False
        while True:
            if state.fit is not fit:
                fit, accurate = state.fit, state.fit.is_accurate(scanned.dimension + 1)
            norm = state.residual_norm
            scale = norm if offset is None else norm / math.hypot(offset, norm)
            unit, share = state.largest_residual()
            peak = math.sqrt(share) * scale
            self._record(peak)
            bound = state.fit.bulk_residual(state.stretch[:, -1]) * scale
            self._bounds.append(bound if accurate else math.inf)
            if not self._bounds[-1] <= peak * (1 + slack) * (1 - BOUND_ROUNDING):
                self._sound = min(self._sound, len(self.order))
            if peak <= lowest or len(self.order) == depth:
                return
            self.order.append(unit)
            state.remove(unit)

    def stop(self, threshold: float, allowed: int) -> int | None:
        """The units removed at `threshold`; None if they are more than `allowed` or leave a singular set."""
        steps = min(self._first_within(threshold), allowed + 1)
        if steps > self._sound:
            raise Uncertified(self.fit_after(len(self.order)).undamped)
        if steps > allowed:
            return None
        if not self._bounds[steps] <= threshold * (1 + BOUND_ROUNDING):
            raise Uncertified(self.fit_after(steps).undamped)
        if steps not in self._singular:
            self._singular[steps] = self.fit_after(steps).is_singular(self._size)
        return None if self._singular[steps] else steps
