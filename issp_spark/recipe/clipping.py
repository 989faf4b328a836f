"""The clipping bound C on a unit's pull, and how much it cuts off.

Noise grows with C, and bias with what C cuts off. The sum of their squares is least where a fixed number of units
is clipped, about a constant times σ₁ √d, however many units there are. So C is a private quantile of the pulls.
That number is too small for a draw to find safely. A draw finds a rougher bound, and counts go on from there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from issp_spark.mechanism.gate import MOST, Gate
from issp_spark.recipe.hessian import SURE
from issp_spark.recipe.thresholds import REACH, Prior, quantile
from issp_spark.rounds.terms import PULL
from issp_spark.rounds.views import View

CLIPPED, CLIPPED_A_ROOT = 26, 10  # times σ₁, and times σ₁ √d: the larger is the number of units to clip
SKEWED = 0.65  # times as many where the largest pulls all lean one way: a rare outcome's, or a large count's
ROUGHER = 4  # times as many are clipped by the rough bound
ROUGH_PART, COUNT_PART, CHECK_PART = 0.007, 0.013, 0.02
USUAL = 2.5  # about C over the typical pull, for normal errors
FAR = 2.5  # times C: units beyond this lose most of their pull
GROUP_PART = 0.06
ALARM = 3.0  # noise scales
INDEXES = np.geomspace(0.5, 20, 16)  # of the tails that pulls are taken to have
# Where a tail may end, as bounded columns make it, and how sharply.
CLIFFS, STEEP = (0.6, 1.1, 1.6, 2.2, 4.0), 6.0
SPAN, POINTS = 20.0, 80  # the most that C can be, in rough bounds, and the points up to that


class Clipping(NamedTuple):
    bound: float  # C
    excess: float  # about how much is cut from the pulls, in all
    far: bool = False  # whether many units are known to lie far beyond C


def units_to_clip(sigma: float, dimension: int, units: float, family: str) -> float:
    """`sigma` is σ₁."""
    sigma *= 1 if family == "gaussian" else SKEWED
    return min(sigma * max(CLIPPED, CLIPPED_A_ROOT * math.sqrt(dimension)), units / (2 * ROUGHER))


def rough_units(gate: Gate) -> float:
    return ROUGHER * units_to_clip(gate.sigma(), gate.dimension, gate.units, gate.family)


def typical_pull(gate: Gate) -> float:
    """Under a view that whitens the design and the residuals."""
    return math.sqrt(gate.dimension) / gate.units


def rough_bound(gate: Gate, view: View, limit: float, guess: float, least: float) -> float:
    prior = Prior(guess, max(guess / REACH, least), max(guess, least) * REACH)
    return quantile(gate, view, PULL, rough_units(gate), prior, ROUGH_PART, limit)


class Tail:
    """What is known of how many units pull more than C, as weights on a family of curves.

    With u = ln(C / rough), a curve is k exp(−a u (1 + b u)): a power of index a if b = 0, and lighter otherwise.
    It may end at a cliff.
    """

    def __init__(self, rough: float, units: float, error: float, shapes: np.ndarray | float = 0.0) -> None:
        """About `units`, give or take `error`, pull more than `rough`. `shapes` are those of an earlier tail."""
        logs = np.linspace(0, math.log(SPAN), POINTS)
        axes = np.ix_(np.array([-1.0, 0.0, 1.0]), INDEXES, np.array([0.0, 1.0]), np.array(CLIFFS))
        misses, indexes, bends, cliffs = (axis[..., None] for axis in axes)
        self._bounds = rough * np.exp(logs)
        self._curves = units * np.exp(
            misses * min(error / units, 1 / 2) - indexes * logs * (1 + bends * logs)
        )
        self._curves = self._curves * np.exp(-np.exp(np.minimum(STEEP * (logs - cliffs), STEEP)))
        self._log_weights = shapes - misses[..., 0] ** 2 / 2 + np.zeros(self._curves.shape[:-1])

    @property
    def shapes(self) -> np.ndarray:
        """The log weight of each shape."""
        return logsumexp(self._log_weights, axis=0)

    def see(self, bound: float, count: float, sigma: float) -> None:
        expected = self._curves[..., np.abs(self._bounds - bound).argmin()]
        self._log_weights -= ((count - expected) / sigma) ** 2 / 2

    def _counts(self) -> np.ndarray:
        return np.tensordot(softmax(self._log_weights), self._curves, self._log_weights.ndim)

    def bound(self, units: float) -> float:
        return float(self._bounds[np.abs(self._counts() - units).argmin()])

    def excess(self, bound: float) -> float:
        """As a root mean square over the curves."""
        each = self._curves @ ((self._bounds > bound) * np.gradient(self._bounds))
        return math.sqrt(np.sum(softmax(self._log_weights) * each**2))


def find_bound(
    gate: Gate, view: View, limit: float, rough: float, earlier: Tail | None = None
) -> tuple[float, Tail]:
    """C, from a count that is taken where C is expected to be."""
    many = rough_units(gate)
    tail = Tail(rough, many, gate.sigma(ROUGH_PART), earlier.shapes if earlier else 0.0)
    bound = tail.bound(many / ROUGHER)
    tail.see(bound, gate.count_over(view, PULL, bound, many, COUNT_PART, limit), gate.sigma(COUNT_PART))
    return tail.bound(many / ROUGHER), tail


def far_units(gate: Gate, view: View, bound: float, part: float) -> tuple[float, bool]:
    """How many units would pull more than `bound` if none were shrunk, and whether that stands out of the noise."""
    count = gate.count_over(view, PULL, bound, rough_units(gate), part, MOST)
    return count, count > SURE * gate.sigma(part)


def group_bound(gate: Gate, view: View, limit: float, above: float) -> float | None:
    """A floor on C, if a group of units pulls more than `above`: about half their pulls' size, if they are many."""
    count, found = far_units(gate, view, above, COUNT_PART)
    if count < 2 * SURE * gate.sigma(COUNT_PART):
        return above if found else None
    prior = Prior(above, above, above * REACH**3, fall=1 / ROUGHER)
    return quantile(gate, view, PULL, count / 2, prior, GROUP_PART, limit) / 2


def check(gate: Gate, view: View, bound: float, tail: Tail, spare: float) -> Clipping:
    """The check at the fit itself, that no more is cut off than the tail led us to think.

    It counts the units far beyond C. While there are many it counts further out, for up to `spare` more.
    """
    counts: list[float] = []
    sigma = gate.sigma(CHECK_PART)
    # A false alarm would widen every interval many times over, so a doubtful count is taken again.
    while not counts or (len(counts) == 1 and SURE / 2 < counts[0] / sigma < 2 * SURE):
        counts.append(far_units(gate, view, FAR * bound, CHECK_PART)[0])
        tail.see(FAR * bound, counts[-1], sigma)
    count, spare = float(np.mean(counts)), spare - (len(counts) - 1) * CHECK_PART
    far = count > ALARM * sigma / math.sqrt(len(counts))
    if not far:
        return Clipping(bound, tail.excess(bound))
    edge, excess = FAR * bound, count * (FAR - 1) * bound
    while far:
        excess, edge, far = excess + count * (FAR - 1) * edge / 2, FAR * edge, False
        if (spare := spare - COUNT_PART) > 0:
            count, far = far_units(gate, view, edge, COUNT_PART)
    return Clipping(bound, max(excess, tail.excess(bound)), far=True)
