"""Noisy Newton steps on the clipped estimating equation.

With A the whitening, a unit's pull is p = min(1, L / ‖XA‖²) (XA)ᵀ(y − μ) / s. The fit is the root β* of

    g(β) = Σ min(1, C / ‖p‖) p − ridge.

Near the root g(β) = J (θ* − θ), where θ = A⁻¹β / s and J is the Hessian. A step asks for g(β_t) + ξ_t and moves by
a gain times that. The last steps all have one part, and their means over t obey

    ḡ = J (θ* − θ̄) + ξ̄,    so the estimate    θ̂ = θ̄ + Ĵ⁻¹ḡ    has the error    J⁻¹ξ̄ + (Ĵ⁻¹ − J⁻¹) ḡ.

ξ̄ is the noise of one gradient that had all their budget, so none of it is wasted. The steps drive ḡ towards 0, so
an error in Ĵ hardly moves the estimate; and ḡ is released, so the errors can allow for what is left (Polyak and
Juditsky's averaging, with one Newton step from the mean).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import REACH, Clipping, choose_clipping, far_units, rough_bound, usual_bound
from issp_spark.recipe.hessian import Geometry, T
from issp_spark.recipe.spectra import part_for
from issp_spark.recipe.start.start import least_scale
from issp_spark.rounds.terms import Gradient
from issp_spark.rounds.views import View

FIRST_PART = T("FP",0.008)  # of a first step, at least
FIRST_UNTIL = 0.4  # of the allowance is left
SETTLED = T("SET",0.25)  # of the residuals' size: a smaller move leaves the pulls' sizes as they were
COLLAPSE = 30.0  # a fall in C that suggests a fit of some units that leaves the others behind
STEPS, GAIN = int(T("ST",12)), T("GAIN",0.5)
LEAST_DIVISOR = T("LD",0.3)  # of a step along a direction that few units reach


class Path(NamedTuple):
    """The last steps, one to a row, in the coordinates of `view`."""

    view: View
    places: np.ndarray  # θ_t
    gradients: np.ndarray
    sigmas: np.ndarray  # their noise

    def moved(self, step: np.ndarray) -> View:
        return moved(self.view, step)


def moved(view: View, step: np.ndarray) -> View:
    return view._replace(coefficients=view.coefficients + view.scale * view.whitener @ step)


class Solver:
    def __init__(self, gate: Gate, view: View, geometry: Geometry, least: float) -> None:
        self.least = least
        self.gate, self.view, self._geometry = gate, geometry.view(view), geometry
        self.exact = False  # whether the pulls vanished: all but a few units are fitted with no error
        values, vectors = np.linalg.eigh(geometry.gram)
        self._inverse = (vectors / np.maximum(values, LEAST_DIVISOR)) @ vectors.T

    def _gradient(self, clip: float, part: float) -> tuple[np.ndarray, float]:
        asked, view, penalty = Gradient(self._geometry.pull_limit, clip), self.view, self._geometry.penalty
        ridge = (penalty @ view.whitener).T @ (penalty @ view.coefficients) / view.scale
        return self.gate.ask(view, "gradient", asked, part) - ridge, self.gate.noise(asked, part)

    def _rough_bound(self, guess: float) -> float:
        gate, view = self.gate, self.view
        self._rounding = least_scale(self._geometry.root, view.coefficients) / view.scale / gate.units
        return max(rough_bound(gate, view, self._geometry.pull_limit, guess, max(guess / REACH, self._rounding)), self.least)

    def approach(self) -> float:
        """Take cheap steps until the gradient is lost in its noise. Returns their last C."""
        gate, limit, dimension = self.gate, self._geometry.pull_limit, self.gate.dimension
        clip = watched = usual_bound(gate)
        part = part_for(gate.noise(Gradient(limit, clip)) * math.sqrt(dimension), 2 * SETTLED, FIRST_PART, 0.05)
        stale = True
        while True:
            if stale:
                clip = self._rough_bound(clip)
            if clip < watched / COLLAPSE:
                if far_units(gate, self.view, limit, clip * COLLAPSE / 4, 0.015):
                    return clip
                watched = 0
            gradient, sigma = self._gradient(clip, part)
            sizes = np.square(gradient / sigma)
            step = self._inverse @ gradient * max(1 - dimension / max(sizes.sum(), 1e-300), 0.0)
            self.view = moved(self.view, step)
            stale = np.linalg.norm(step) > SETTLED * clip / usual_bound(gate) and clip > self.least
            lost = sizes.sum() < T("LOST",4) * dimension + 10
            if (lost and not stale) or gate.left < FIRST_UNTIL or clip < 2 * self._rounding:
                self.exact = bool(stale or clip < 2 * self._rounding) and clip < usual_bound(gate) / COLLAPSE
                return clip

    def finish(self, rough: float, kept: float) -> tuple[Path, Clipping]:
        """Spend all but `kept` on the last steps."""
        gate, first, places, gradients, sigmas = self.gate, self.view, [np.zeros(self.gate.dimension)], [], []
        clip, early = rough * T("EC",1.35), int(T("EARLY",2))
        for done in range(STEPS):
            if done == early:
                rough = self._rough_bound(rough) if early else rough
                clipping = choose_clipping(gate, self.view, self._geometry.pull_limit, rough)
                clip = clipping.bound
            gradient, sigma = self._gradient(clip, (gate.left - kept - 0.05 * (done < early)) / (STEPS - done))
            step = max(1 / (done + 1), GAIN) * self._inverse @ gradient
            self.view = moved(self.view, step)
            places.append(places[-1] + step)
            gradients.append(gradient)
            sigmas.append(sigma)
        return Path(first, np.array(places[:-1]), np.array(gradients), np.array(sigmas)), clipping
