"""A group of units whose pulls lie far above C, as the ones of a rare 0/1 label do.

A draw cannot tell such a group from no units at all, and a count can.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import Clipping, group_beyond
from issp_spark.recipe.curvature import Curvature
from issp_spark.recipe.newton import Newton
from issp_spark.rounds.terms import PULL
from issp_spark.rounds.views import View

FAR = 1.5  # times C
HISTOGRAM_PART, CONFIRM_PART, STEP_PART = 0.08, 0.025, 0.05


def with_any_group(gate: Gate, newton: Newton, curvature: Curvature, clipping: Clipping) -> Clipping:
    """Such a group is either not yet fitted, as a rare category can be, or needs a C of its own."""
    limit = curvature.limit
    if gate.left < 0.4 or not group_beyond(gate, newton.view, limit, FAR * clipping.clip, clipping.units):
        return clipping
    if (higher := _clip_for(gate, newton.view, limit, clipping.clip)) is None:
        return clipping
    if curvature.propped:
        for _ in range(2):
            newton.step(curvature.gram_limit, higher, STEP_PART)
        if not group_beyond(gate, newton.view, limit, FAR * clipping.clip, clipping.units):
            return clipping
    if higher < 10 * clipping.clip:  # it may be only the near end of a long tail
        return replace(clipping, clip=higher, heaviness=max(clipping.heaviness, 0.5), for_group=True)
    return Clipping(higher, 0.0, 0.0, 0.0, 0 * clipping.lean, for_group=True)


def _clip_for(gate: Gate, view: View, limit: float, clip: float) -> float | None:
    """None if it is only a long tail."""
    grid = clip * 2.0 ** np.arange(48)
    counts = gate.histogram(view, PULL, grid, HISTOGRAM_PART, limit)
    sigma = math.sqrt(2 * gate.sides) * gate.sigma(HISTOGRAM_PART)
    pairs = (counts[:-1] + counts[1:]) / sigma
    best = int((pairs - 0.03 * np.arange(len(pairs))).argmax())
    if pairs[best] < 2.7 or (best == 0 and counts[0] > counts[1]):
        return None
    # Among so many bins one may stand out by chance, and a C far too high would ruin the fit.
    enough = 3.6 * gate.sigma(CONFIRM_PART)
    if gate.count_over(view, PULL, grid[best] / FAR, 2 * enough, CONFIRM_PART, limit) < enough:
        return None
    upper = min(max(counts[best + 1] / (pairs[best] * sigma), 0.0), 1.0)
    return float(2.2 * grid[best] * 2**upper)  # half as much again as the group's middle
