"""Precision as a part of the score (docs/proof.md, section 8).

The proof is in exact arithmetic. A plan is made for sensitivities larger by a margin, and the score climbs to K,
one step at most between neighbours, before a fit's rounding could use up its half of that margin.
"""

from __future__ import annotations

import math

from issp_spark.filtering.scanned import Fit
from issp_spark.privacy.ladder import Ladder
from issp_spark.rounds.rounding import margin_part

ROUNDING = 1e-14  # times cond: the relative rounding allowed for in S, in Q, and in β beside √Q
MAX_CONDITION = 1e8  # well below that of a set which only its damping keeps regular


def margin_for(rows: float) -> float:
    """That of a round, up to the most that a plan may have."""
    return min(margin_part(rows), 10.0)


def condition_terms(plan: Ladder, rows: float, offset: float) -> tuple[float, float, float]:
    """√F°, the limit on cond, and the step of ln cond that costs one level. `offset` is √F and `rows` is ñ."""
    bounds, padded = plan.bounds(), plan.padded_bounds()
    if bounds is None or padded is None or not plan.margin > 0:
        raise ValueError("The plan needs a whole ladder, γ < 1, and a margin for rounding.")
    shrink, crowding = 1.0, 1.0  # F° / F, and about the most that Q with the floor F° can be of F°
    if offset:
        if plan.share is None:
            raise ValueError("The joint filter takes no floor.")
        shrink, crowding = min(1.0, plan.share / plan.leverage), 1 + 2 * max(rows, 0) * plan.leverage
    least = min(bounds.gram, bounds.squares / shrink, bounds.coefficients / math.sqrt(shrink))
    limit = min(MAX_CONDITION, plan.margin * least / (2 * ROUNDING) / crowding)
    return offset * math.sqrt(shrink), limit, 2 * math.log1p(padded.gram + padded.squares / shrink)


def precision_score(fit: Fit, plan: Ladder, rows: float, offset: float) -> int:
    """K + ⌈ln(cond / limit) / step⌉, held to the range from 0 to K."""
    floor, limit, step = condition_terms(plan, rows, offset)
    condition = fit.condition(len(fit.factor), floor)
    if not condition < limit:
        return plan.test_levels
    return max(0, plan.test_levels + math.ceil(math.log(condition / limit) / step))
