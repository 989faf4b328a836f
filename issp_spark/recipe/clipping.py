"""The clipping bound C on a unit's pull, and how much it cuts off.

Noise grows with C, and bias with what C cuts off. Their sum of squares is least where a fixed number of units is
clipped: about σ₁ √d times a constant, however many units there are. So C is a private quantile of the pulls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from issp_spark.mechanism.gate import MOST, Gate
from issp_spark.recipe.thresholds import Prior, quantile
from issp_spark.rounds.terms import PULL
from issp_spark.rounds.views import View
from issp_spark.recipe.hessian import T

CLIPPED, CLIPPED_A_ROOT = T("CL",26), T("CR",10)  # times σ₁, and times σ₁ √d: the larger is the number of units to clip
ROUGHER = 4  # times as many units are clipped in the first steps, since a draw finds that bound for little
ROUGH_PART, COUNT_PART, GROUP_PART, CHECK_PART = 0.007, T("CP",0.013), 0.06, T("KP",0.005)
FAR = 2.0  # times C: units beyond this lose most of their pull
REACH = 1e3  # how far from its guess a bound is sought
LIGHT, HEAVY = 0.1, 0.75  # the range of one over the index of a tail that falls as a power


@dataclass(frozen=True)
class Clipping:
    bound: float  # C
    units: float  # about how many are clipped
    excess: float  # about how much is cut from their pulls, in all
    far: bool = False  # whether a count found many units far beyond C


def units_to_clip(sigma: float, dimension: int, units: float) -> float:
    """`sigma` is σ₁."""
    return min(sigma * max(CLIPPED, CLIPPED_A_ROOT * math.sqrt(dimension)), units / (2 * ROUGHER))


def usual_bound(gate: Gate) -> float:
    """About the C of normal errors, under a view whose scale is right."""
    return 2.5 * math.sqrt(gate.dimension) / gate.units


def rough_bound(gate: Gate, view: View, limit: float, guess: float, lowest: float) -> float:
    target = ROUGHER * units_to_clip(gate.sigma(), gate.dimension, gate.units)
    return quantile(gate, view, PULL, target, Prior(guess, lowest, guess * REACH), ROUGH_PART, limit)


def far_units(gate: Gate, view: View, limit: float, bound: float, part: float, sure: float = T("SURE",2.5)) -> float:
    """How many units pull far beyond `bound`; 0 unless that stands `sure` noise scales clear of none."""
    enough = sure * gate.sigma(part)
    count = gate.count_over(view, PULL, FAR * bound, ROUGHER * enough, part, limit)
    return count if count > enough else 0.0


class Tail:
    """What is known of the number of units whose pull is over C, as weights on a family of curves.

    With u = ln(C / rough), a curve is k exp(−a u (1 + b u)): a power of index a if b = 0, and lighter otherwise.
    """

    def __init__(self, rough: float, units: float) -> None:
        self._logs = np.linspace(0, math.log(T("SPAN",20)), 150)
        self.bounds = rough * np.exp(self._logs)
        errors, indexes, bends = (
            each.reshape(-1, 1) for each in np.meshgrid(np.linspace(-2, 2, 5), np.geomspace(1.2, 30, 24), [0, 0.5, 1.5])
        )
        self._counts = units * np.exp(0.15 * errors - indexes * self._logs * (1 + bends * self._logs))
        self._log_weights = -(errors[:, 0] ** 2) / 2

    def see(self, bound: float, count: float, sigma: float) -> None:
        expected = self._counts[:, np.abs(self.bounds - bound).argmin()]
        self._log_weights -= ((count - expected) / sigma) ** 2 / 2

    @property
    def counts(self) -> np.ndarray:
        return softmax(self._log_weights) @ self._counts

    def bound(self, units: float) -> float:
        return float(self.bounds[np.abs(self.counts - units).argmin()])

    def excess(self, bound: float) -> float:
        return float(self.counts * (self.bounds > bound) @ np.gradient(self.bounds))


def choose_clipping(gate: Gate, view: View, limit: float, rough: float) -> Clipping:
    """Each count is taken where those before it put C, and a last one far beyond, where a group may lie apart."""
    target = units_to_clip(gate.sigma(), gate.dimension, gate.units)
    tail, sigma = Tail(rough, ROUGHER * target), gate.sigma(COUNT_PART)
    for _ in range(int(T("NC",2))):
        bound = tail.bound(target)
        tail.see(bound, gate.count_over(view, PULL, bound, ROUGHER * target, COUNT_PART, limit), sigma)
    bound = tail.bound(target)
    far = gate.count_over(view, PULL, FAR * bound, ROUGHER * target, COUNT_PART, limit)
    if far < T("SURE",2.5) * sigma:
        tail.see(FAR * bound, far, sigma)
        bound = tail.bound(target)
        return Clipping(bound, target, tail.excess(bound))
    guess, target = max(usual_bound(gate), FAR * bound), min(target, far * T("FF",.7))
    bound = quantile(gate, view, PULL, target, Prior(guess, bound, guess * REACH, 1.0, 3.0), GROUP_PART, limit)
    return Clipping(bound, target, bound * max(target*T("FE",.5), FAR * far_units(gate, view, limit, bound, COUNT_PART)), far=True)


def checked(gate: Gate, view: View, clipping: Clipping) -> Clipping:
    """The last look, at the fit itself: if far more is cut off than was taken to be, the errors must know."""
    if far := far_units(gate, view, MOST, clipping.bound, CHECK_PART, sure=T("CS",3.0)):
        return Clipping(clipping.bound, far, max(clipping.excess, T("CE",1) * far * clipping.bound), far=True)
    return clipping
