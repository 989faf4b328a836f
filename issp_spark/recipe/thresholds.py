"""Private quantiles of the units' keys."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import LEAST, MOST, Gate
from issp_spark.rounds.terms import Tally
from issp_spark.rounds.views import View

RATIO = 2 ** (1 / 6)  # between the points of a grid
REACH = 1e3  # how far from its guess a threshold is sought
CAP = 24  # noise scales above the target; a point that more units exceed has under 4e-11 of the best one's weight


class Prior(NamedTuple):
    """Where a threshold is sought. Away from `guess`, a point's weight falls as a power of its distance."""

    guess: float
    low: float
    high: float
    rise: float = 0.0  # the power below the guess
    fall: float = 1.0  # and above it, where a draw cannot tell one point beyond all units from another


def quantile(
    gate: Gate, view: View, key: str, target: float, prior: Prior, part: float, limit: float = MOST
) -> float:
    """About the value that the keys of `target` units exceed. `limit` is the L of a pull."""
    low = min(max(prior.low, LEAST), MOST / 2)
    grid = low * RATIO ** np.arange(math.log(min(max(prior.high, 2 * low), MOST) / low, RATIO))
    ratios = grid / min(max(prior.guess, grid[0]), grid[-1])
    weights = np.maximum(np.minimum(ratios**prior.rise, ratios**-prior.fall), 1e-30)
    target = max(1, round(target))
    asked = Tally(key, grid, limit, target + math.ceil(CAP * gate.sigma(part)))
    return gate.draw_threshold(view, asked, target, weights / weights.max(), part)
