"""Noisy Newton steps on the clipped estimating equation, for least squares, logit and Poisson alike.

With A the whitening and μ a row's mean, a unit's pull is p = min(1, L / ‖U‖²) (XA)ᵀ(y − μ) / s, where U = √μ′ XA.
The fit is the root β* of

    g(β) = Σ min(1, C / ‖p‖) p − the ridge's gradient.

Near the root g(β) = J (θ* − θ), where θ = A⁻¹β / s and J is the Hessian. A step asks for g(β_t) + ξ_t, and moves θ
by a gain times that over what is known of J. Cheap steps come first. Over the last steps, the means obey

    ḡ = J (θ* − θ̄) + ξ̄,    so the estimate    θ̂ = θ̄ + Ĵ⁻¹ḡ    has the error    J⁻¹ξ̄ + (Ĵ⁻¹ − J⁻¹) ḡ.

ξ̄ is the noise of one gradient that had all their budget, so none of it is wasted. The steps drive ḡ towards 0, so
an error in Ĵ hardly moves the estimate; and ḡ is released, so the errors can allow for what is left. This is the
averaging of Polyak and Juditsky (1992), with one Newton step from the mean.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe import clipping
from issp_spark.recipe.clipping import Tail
from issp_spark.recipe.hessian import Geometry
from issp_spark.recipe.spectra import part_for, shrunk
from issp_spark.recipe.start.start import least_scale
from issp_spark.rounds.terms import Gradient
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert

CHEAP_PARTS = (0.008, 0.025)  # the least and the most for one cheap step
ETA_PART = 0.04  # the most, where the outcome is rare
CHEAP_UNTIL = 0.4  # of the allowance is left
LOST = 2.0  # a gradient within this many times the length of its noise is lost in it
SETTLED = 0.25  # of the residuals' size: a shorter move leaves the pulls about as they were
# The first C is at least this many times the usual one, with noise this many times under SETTLED.
GENEROUS = 4.0
COLLAPSE = 30.0  # a fall in C so great that the steps may be fitting most units exactly, and leaving the rest
STEPS, EARLY, GAIN = 12, 4, 0.5  # the last steps, those of them before C is chosen again, and their gain
LEAST_DIVISOR = 0.3  # of a step along a direction that few units reach
LONGEST = 0.7  # the most that a step moves η, as a root mean square over rows; μ′ would change too much
STALE = 0.3  # a move in η, at leverage L, after which a logit or Poisson model is linearised again


class Path(NamedTuple):
    """The last steps, one to a row, in the coordinates of `view`."""

    view: View
    places: np.ndarray  # θ_t
    gradients: np.ndarray
    sigmas: np.ndarray  # their noise
    bound: float  # C
    tail: Tail


def moved(view: View, step: np.ndarray) -> View:
    return view._replace(coefficients=view.coefficients + view.scale * view.whitener @ step)


class Solver:
    """`least` is a floor on C.

    For logit and Poisson `slope` is about Σ μ′ over the rows, and `working` is the table linearised at `view`.
    """

    def __init__(
        self,
        gate: Gate,
        view: View,
        geometry: Geometry,
        least: float,
        slope: float = math.inf,
        working: Gate | None = None,
    ) -> None:
        self.view, self.least = view._replace(whitener=invert(geometry.root)), least
        # Whether the pulls vanished: all units but a few unseen ones are fitted with no error.
        self.exact = False
        self._gate, self._geometry = gate, geometry
        self._working, self._since = working or gate, view.coefficients
        self._eta = view.scale / math.sqrt(slope)  # how far a step of length 1 moves η
        values, vectors = np.linalg.eigh(geometry.gram)
        self._inverse = (vectors / np.maximum(values, LEAST_DIVISOR)) @ vectors.T
        self._gain, self._last = 1.0, np.zeros(gate.dimension)

    def eta_from(self, coefficients: np.ndarray) -> float:
        """How far η is from that under other coefficients, as a root mean square. It is 0 for least squares."""
        change = self._geometry.root @ (self.view.coefficients - coefficients)
        return float(np.linalg.norm(change)) / self.view.scale * self._eta

    @property
    def working(self) -> Gate:
        """The table as it is linearised near `view`. On a large table each new one costs a pass."""
        if self.eta_from(self._since) * math.sqrt(self._geometry.limit * self._gate.units) > STALE:
            self._working, self._since = self._gate.linearised(self.view.coefficients), self.view.coefficients
        return self._working

    def _rough_bound(self, guess: float) -> float:
        gate, limit = self.working, self._geometry.pull_limit
        return clipping.rough_bound(gate, self.view, limit, guess, max(self._rounding(), self.least))

    def _rounding(self) -> float:
        """A pull below this is rounding, which no step can mend."""
        return least_scale(self._geometry.root, self.view.coefficients) / self.view.scale / self._gate.units

    def _gradient(self, bound: float, part: float) -> tuple[np.ndarray, float, bool]:
        """A noisy gradient, its noise, and whether it is lost in that."""
        gate, view, penalty = self.working, self.view, self._geometry.penalty
        asked = Gradient(self._geometry.pull_limit, bound)
        gradient, sigma = gate.ask(view, "gradient", asked, part), gate.noise(asked, part)
        gradient -= (penalty @ view.whitener).T @ (penalty @ view.coefficients) / view.scale
        lost = bool(np.linalg.norm(gradient) < sigma * (LOST * math.sqrt(gate.dimension) + 1))
        # A gradient that points back along the last one shows a step that went too far.
        if not lost and gradient @ self._last < 0:
            self._gain /= 1 + min(-(gradient @ self._last) / (self._last @ self._last), 1)
        self._last = gradient * (not lost)
        return gradient, sigma, lost

    def _move(self, gradient: np.ndarray, gain: float) -> np.ndarray:
        step = gain * self._inverse @ gradient
        step /= max(1.0, np.linalg.norm(step) * self._eta / LONGEST)
        self.view = moved(self.view, step)
        return step

    def approach(self, most: float = math.inf) -> tuple[float, bool]:
        """Take at most so many cheap steps. Returns their last C, and whether the gradient is lost in its noise."""
        gate, done = self._gate, 0
        bound = usual = watched = clipping.USUAL * clipping.typical_pull(gate)
        # A step's noise should be small beside the residuals, or it would set C.
        noise = gate.noise(Gradient(1.0, usual)) * math.sqrt(gate.dimension)
        part, stale = part_for(noise, 2 * SETTLED, *CHEAP_PARTS), True
        # A large table can afford a C that clips next to nothing, so that its summary answers from a rough start too.
        if (generous := SETTLED * math.sqrt(part) / noise / GENEROUS) > GENEROUS:
            for _ in range(2):
                gradient, sigma, lost = self._gradient(usual * generous, part)
                self._move(shrunk(gradient, gate.dimension * sigma**2), self._gain)
                if lost:
                    break
        while True:
            if stale:
                bound = self._rough_bound(bound)
            if bound < watched / COLLAPSE:
                watched, limit = 0.0, self._geometry.pull_limit
                if least := clipping.group_bound(self.working, self.view, limit, bound * math.sqrt(COLLAPSE)):
                    self.least = least
                    return least, True
            # For a rare outcome that noise is large in η, where it would change the weights.
            dearer = part_for(noise * bound / usual * self._eta, LONGEST / 2, part, ETA_PART)
            gradient, sigma, lost = self._gradient(bound, dearer)
            step = self._move(shrunk(gradient, gate.dimension * sigma**2), self._gain)
            stale = not lost and bound > self.least and bool(np.linalg.norm(step) > SETTLED * bound / usual)
            rounded = bound < 2 * self._rounding()
            if lost or rounded or (done := done + 1) >= most or gate.left < CHEAP_UNTIL:
                self.exact = (stale or bool(rounded)) and bound < usual / COLLAPSE
                return bound, lost

    def finish(self, rough: float, kept: float) -> Path:
        """Spend all but `kept` on the last steps, and end amid them.

        C is chosen again after the first few, when rare groups are fitted and the cheap steps' noise is gone.
        """
        gate, first, limit = self._gate, self.view, self._geometry.pull_limit
        bound, tail = clipping.find_bound(self.working, first, limit, rough)
        places, gradients, sigmas = [np.zeros(gate.dimension)], [], []
        for done in range(STEPS):
            if done == EARLY:
                places[-1] = np.mean(places[1:], axis=0)
                self.view = moved(first, places[-1])
                bound, tail = clipping.find_bound(
                    self.working, self.view, limit, self._rough_bound(rough), tail
                )
            gradient, sigma, lost = self._gradient(bound, (gate.left - kept) / (STEPS - done))
            places.append(places[-1] + self._move(gradient, self._gain * (GAIN if lost or done else 1.0)))
            gradients.append(gradient)
            sigmas.append(sigma)
        self.view = moved(first, np.mean(places[EARLY:], axis=0))
        return Path(first, np.array(places[:-1]), np.array(gradients), np.array(sigmas), bound, tail)
