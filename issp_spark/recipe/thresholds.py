"""Private quantiles of the units' keys."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.mechanism.gate import LEAST, MOST, Gate
from issp_spark.rounds.terms import Tally
from issp_spark.rounds.views import View

STEP = 2 ** (1 / 4)  # between the points of a threshold's grid
WIDE = 64  # terms; beyond about this, what the driver can hold of a large table is too little to whiten it


def is_wide(gate: Gate) -> bool:
    return gate.dimension > WIDE and not gate.fits_on_driver


def threshold(
    gate: Gate,
    view: View,
    key: str,
    target: float,
    guess: float,
    span: tuple[float, float],
    part: float,
    limit: float = 1.0,
    steepness: float = 1.5,
) -> float:
    """About the value that `target` units' keys exceed, sought from span[0] to span[1] times `guess`."""
    guess = min(max(guess, LEAST / span[0]), MOST / span[1])
    low, high = (round(math.log(end, STEP)) for end in span)
    ratios = STEP ** np.arange(low, high + 1)
    target = max(1, round(target))
    cap = target + math.ceil((10 if span[0] > 1 / 16 else 12.5) * gate.sigma(part))
    prior = np.minimum(ratios**0.3, ratios**-steepness)  # a threshold above all units is the worse mistake
    return gate.draw_threshold(view, Tally(key, guess * ratios, limit, cap), target, prior, part)
