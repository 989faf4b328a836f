"""The length C to which pulls are shortened, and how far that leans the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.thresholds import threshold
from issp_spark.rounds.terms import PULL, Gradient
from issp_spark.rounds.views import View

MANY = 125  # the units to clip in the cheap steps, in multiples of σ₁
FEW, FEW_EACH = 22, 7  # and in the last ones: at least the first, and the second for each √d
EVEN = 1.7  # that many times as many, where the clipped pulls show no lean
BAND = 1.12  # the lean is measured from this far below the rough C to this far above
USUAL_LEAN = 0.3  # what clipped pulls are taken to have, in no known direction: the round cannot see less
RESERVE = 0.3  # with less than this left, all goes to the last steps
LEAN_PART, DRAW_PART, GROUP_PART = 0.02, 0.04, 0.018


@dataclass(frozen=True)
class Clipping:
    clip: float  # C
    units: float  # about how many are clipped
    excess: float  # about how much is cut from their pulls, in all
    heaviness: float  # one over the index of their tail, taken to fall as a power
    lean: np.ndarray  # the mean direction of their pulls, as far as it stands out of its noise
    doubt: float = 0.0  # a further lean, in no known direction, for the intervals to allow for
    for_group: bool = False  # C was raised for a far group of units

    @property
    def bias(self) -> np.ndarray:
        """About what clipping takes from the gradient."""
        return self.excess * self.lean


def _many(sigma: float, units: float) -> float:
    return min(MANY * sigma, units / 5)


def units_to_clip(sigma: float, dimension: int, units: float, leaning: float = 0.0) -> float:
    """k for the last steps, where σ₁ = `sigma`. On a small or wide table noise outweighs any bias, so k is larger."""
    many, few = _many(sigma, units), max(FEW_EACH * math.sqrt(dimension), FEW) * sigma
    few *= 1 + (EVEN - 1) * max(1 - leaning / USUAL_LEAN, 0.0)
    return many if few > many / 1.5 else few


def rough_clip(gate: Gate, view: View, limit: float, guess: float, lowest: float) -> float:
    """A C for the cheap steps, from `lowest` times `guess` up."""
    target = _many(gate.sigma(), gate.units)
    part = min(((6 if lowest > 0.1 else 8) * gate.sigma() / target) ** 2, 0.03)
    clip = threshold(gate, view, PULL, target, guess, (lowest, 256), part, limit)
    # Now and then a draw lands above all units, and every later C would follow it. A count catches that.
    if gate.count_over(view, PULL, clip, target, min(part / 2, 0.008), limit) < 0.4 * target:
        clip = threshold(gate, view, PULL, target, clip / 8, (min(lowest, 1 / 64), 8), 1.5 * part, limit)
    return clip


def final_clip(
    gate: Gate, view: View, limit: float, rough: float, gradient_part: float, *, wary: bool
) -> Clipping:
    """C for the last steps, which will have about `gradient_part` between them. `rough` is for this `limit`.

    `wary` accepts much more noise for less bias, where the tail is long.
    """
    dimension, sigma = len(view.whitener), gate.sigma()
    many = _many(sigma, gate.units)
    lean = np.zeros(dimension)
    spare = gate.left > RESERVE
    if spare and units_to_clip(sigma, dimension, gate.units, 1.0) < many:
        lean = _lean(gate, view, limit, rough, many)
    few = units_to_clip(sigma, dimension, gate.units, float(np.linalg.norm(lean)))
    if few == many or not spare:
        return Clipping(rough, many, 0.3 * many * rough, 0.25, lean)
    part = min(max((5.5 * sigma / few) ** 2, 0.01), DRAW_PART)
    guess = rough * (many / few) ** 0.2
    clip = threshold(gate, view, PULL, few, guess, (rough / guess, 3), part, limit, steepness=3)

    heaviness = min(max(math.log(clip / rough) / math.log(many / few), 0.1), 0.72)
    excess = few * clip * heaviness / (1 - 0.85 * heaviness)
    # Where the clipped pulls lean one way, raise C to about where the bias and the noise are least together.
    # The far end of a long tail can lean in a way that the round cannot see.
    hidden = 2.0 * wary * min(max((heaviness - 0.3) / 0.15, 0.0), 1.0)
    bias = excess * math.sqrt((lean @ lean + hidden**2) / dimension)
    noise = gate.noise(Gradient(limit, clip), gradient_part)
    best = (0.8 * (1 / heaviness - 1) * (bias / noise) ** 2) ** (heaviness / 2)
    higher = min(max(best, 1.0), 3.6 if wary else 2.0)
    fewer = higher ** (-1 / heaviness)
    if wary:  # the tail may be longer than it looks, so no credit is taken for the higher C
        doubt = 0.5 * min(max((heaviness - 0.25) / 0.1, 0.0), 1.0)
        return Clipping(clip * higher, few * fewer, excess, heaviness, lean, doubt)
    return Clipping(clip * higher, few * fewer, excess * higher * fewer, heaviness, lean)


def group_beyond(gate: Gate, view: View, limit: float, bound: float, clipped: float = 0.0) -> bool:
    """Whether more units have a pull over `bound` than noise, or the tail of `clipped` units, would explain."""
    enough = max(3.1 * gate.sigma(GROUP_PART), 0.6 * clipped)
    return gate.count_over(view, PULL, bound, 2 * enough, GROUP_PART, limit) > enough


def _lean(gate: Gate, view: View, limit: float, rough: float, many: float) -> np.ndarray:
    asked, part = Gradient(limit, rough * BAND, rough / BAND), LEAN_PART
    width = (asked.clip - asked.beyond) * many
    lean, sigma = gate.ask(view, "lean", asked, part) / width, gate.noise(asked, part) / width
    # A skewed label leans along the first column, the intercept, so that one is judged alone.
    lean[0] *= max(0.0, 1 - 2 * sigma**2 / (lean[0] ** 2 + 1e-300))
    lean[1:] *= max(0.0, 1 - (len(lean) + 2) * sigma**2 / (lean[1:] @ lean[1:] + 1e-300))
    return lean / max(1.0, np.linalg.norm(lean) / 0.8)
