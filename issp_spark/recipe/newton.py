"""Clipped Newton steps: cheap ones until the gradient is lost in its noise, then a few with most of the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import group_beyond, rough_clip
from issp_spark.recipe.curvature import SLOPE_PART, Curvature, level_of
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start import least_scale
from issp_spark.recipe.thresholds import is_wide
from issp_spark.rounds.terms import Gradient, Gram
from issp_spark.rounds.views import View

CHEAP_PART = 0.008
STEP_REACH = (
    0.6  # the most that a step's noise should add to any residual of a wide table, in their deviations
)
CHEAP_UNTIL = 0.4  # of the allowance is left
SLOPE_LEVEL = 0.2
MOST_STEPS = 16
WEAK = 0.3  # along a smaller eigenvalue, noise would build up from step to step
LAST_PARTS = (0.15, 0.3, 0.55)
MISMATCH = 0.12  # how far the gradient's true slope is taken to be from the measured one, beyond its noise


@dataclass(frozen=True)
class Finish:
    """Where the steps ended. All is in the coordinates of `view`."""

    view: View
    slope: Spectrum  # J, with the ridge
    divisors: np.ndarray  # its eigenvalues, as the steps took them
    noise: np.ndarray  # the variance that privacy adds along each eigenvector
    sigma: float  # that of all the last gradients together


def divisors_of(spectrum: Spectrum) -> np.ndarray:
    """The eigenvalues, raised to where their noise cannot make a step overshoot."""
    return np.maximum(spectrum.values, min(max(4 * spectrum.blur, spectrum.level**2, 0.01), 0.7))


class Newton:
    """`penalty` has the rows of the ridge."""

    def __init__(self, gate: Gate, view: View, curvature: Curvature, penalty: np.ndarray) -> None:
        self.view, self._gate, self._curvature, self._penalty = view, gate, curvature, penalty
        self._ridge = penalty @ view.whitener
        self._gain, self._last = 1.0, np.zeros(len(view.whitener))  # of the cheap steps

    def _with_ridge(self, gram: Spectrum) -> Spectrum:
        if not len(self._ridge):
            return gram
        return Spectrum(*np.linalg.eigh(gram.matrix(gram.values) + self._ridge.T @ self._ridge), gram.blur)

    def _gradient(
        self, limit: float, clip: float, part: float, spectrum: Spectrum
    ) -> tuple[np.ndarray, float]:
        """Along the eigenvectors, and its noise."""
        asked, view = Gradient(limit, clip), self.view
        gradient = self._gate.ask(view, "gradient", asked, part)
        gradient -= self._ridge.T @ (self._penalty @ view.coefficients) / view.scale
        return spectrum.vectors.T @ gradient, self._gate.noise(asked, part)

    def _move(self, step: np.ndarray, spectrum: Spectrum) -> None:
        change = self.view.scale * self.view.whitener @ (spectrum.vectors @ step)
        self.view = self.view._replace(coefficients=self.view.coefficients + change)

    def approach(self, clip: float, lowest: float) -> float:
        """Take the cheap steps, from a guess at C that may be 1 / `lowest` times too high. Returns their C."""
        gate, curvature = self._gate, self._curvature
        dimension, limit = len(curvature.root), curvature.gram_limit
        # A step's noise should be small beside the residuals, or it would set C.
        part = part_for(gate.noise(Gradient(limit, 1.5 * dimension / gate.units)), 0.25, CHEAP_PART, 0.06)
        if is_wide(gate):  # and should move no residual far, or the next round would need a pass
            noise = gate.noise(Gradient(limit, 4 * math.sqrt(dimension) / gate.units))
            part = max(part, part_for(noise * dimension, STEP_REACH, 0.0, 0.03))
        stale, first = True, None
        for _ in range(MOST_STEPS):
            # Below this a residual is only rounding, and no step can mend it.
            least = least_scale(curvature.root, self.view.coefficients) / self.view.scale / gate.units
            if stale:
                clip, lowest = max(rough_clip(gate, self.view, limit, clip, lowest), least), 1 / 256
            # If a group is left behind as C falls, the steps are fitting all the others, and would never end.
            first = clip if first is None else first
            if clip < first / 30:
                if group_beyond(gate, self.view, limit, 20 * clip):
                    break
                first = 0.0
            moved = self.step(limit, clip, part)
            if not moved or gate.left < CHEAP_UNTIL:
                break
            # A step as large as the residuals themselves leaves them, and so the pulls, much smaller.
            stale = moved > 0.2 * clip * gate.units / math.sqrt(dimension) and clip > least
        return clip

    def step(self, limit: float, clip: float, part: float) -> float:
        """Move as far as one gradient stands out of its noise. Returns how far that was, or 0 if it was lost."""
        spectrum = self._with_ridge(self._curvature.gram)
        gradient, sigma = self._gradient(limit, clip, part, spectrum)
        sizes, dimension = (gradient / sigma) ** 2, len(gradient)
        together = max(1 - dimension / max(sizes.sum(), 1e-300), 0.0)
        trust = np.maximum(together * (spectrum.values > WEAK), 1 - 5 / np.maximum(sizes, 5))
        # A gradient that points back along the last one shows that the step went too far.
        if (last := self._last @ self._last) and (back := -(gradient @ self._last) / last) > 0.25:
            self._gain = max(self._gain / (1 + back), 0.2)
        self._last = trust * gradient * (together > 0.5)
        step = self._gain * trust * gradient / divisors_of(spectrum)
        self._move(step, spectrum)
        spare, most = 3 * math.sqrt(2 * dimension) + 2, 12
        if is_wide(self._gate):  # even a faint gradient stands out, but the last steps remove it at less cost
            spare, most = max(spare, dimension / 2), 16
        if sizes.sum() < dimension + spare and sizes.max() < most:
            return 0.0
        return math.sqrt(step**2 @ np.maximum(spectrum.values, 0.01))

    def measure_slope(self, clip: float) -> Spectrum:
        """J: the Gram matrix of the units that are not clipped, which is how fast the gradient changes."""
        gate, curvature = self._gate, self._curvature
        asked = Gram(curvature.limit, clip)
        level = level_of(gate, len(curvature.root)) * curvature.limit
        part = part_for(level, SLOPE_LEVEL, 0.08 if curvature.propped else 0.01, SLOPE_PART)
        part = min(part, gate.left / 4)
        return self._with_ridge(denoised(gate.ask(self.view, "slope", asked, part), gate.noise(asked, part)))

    def finish(self, clip: float, slope: Spectrum, part: float) -> Finish:
        """Spend `part` on the last steps. Each is weighed against those before it, so that none is wasted."""
        divisors = divisors_of(slope)
        # Where few units pull, J is noisy and depends much on β. The steps themselves then measure it better.
        doubt = 2 * slope.blur**2 + np.where(slope.values < WEAK, divisors, MISMATCH * divisors) ** 2
        variances = np.zeros(len(divisors))
        last: tuple[np.ndarray, float, np.ndarray] | None = None
        for share in LAST_PARTS:
            gradient, sigma = self._gradient(self._curvature.limit, clip, share * part, slope)
            if last is None:
                variances = (gradient / divisors) ** 2
            else:
                before, old_sigma, moved = last
                # The step was made from the old gradient's noise too, which must not pass for slope.
                trusted = np.abs(before) > 2.5 * old_sigma
                weight = trusted * doubt * moved / (doubt * moved**2 + old_sigma**2 + sigma**2)
                change = np.maximum(weight * (before - gradient - divisors * moved), -divisors / 2)
                divisors, doubt = divisors + change, doubt * (1 - weight * moved / 2)
                variances = variances + (change * moved / divisors) ** 2
            step = gradient / divisors
            fresh = (sigma**2 + slope.blur**2 * variances.sum()) / divisors**2 + MISMATCH**2 * variances
            # A step far beyond what was expected shows that the last ones fell short.
            variances = np.maximum(variances, step**2 / 4 - fresh)
            gains = variances / (variances + fresh) if last else np.ones(len(step))
            variances, last = gains * fresh, (gradient, sigma, gains * step)
            self._move(gains * step, slope)
        whole = self._gate.noise(Gradient(self._curvature.limit, clip), part)
        return Finish(self.view, slope, divisors, variances, whole)
