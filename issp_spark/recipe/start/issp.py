"""ISSP as the start of a refined fit: the joint filter over units, paid for from the Rényi ledger.

The search for a plan carries no part of the guarantee: the checker passes the plan before it meets data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.precision import margin_for
from issp_spark.mechanism.selection import Selection
from issp_spark.privacy import renyi
from issp_spark.privacy.ladder import ROUNDING_SLACK, Rung, Sensitivities
from issp_spark.privacy.renyi import StartPlan, Terms
from issp_spark.privacy.renyi_ledger import noise_for
from issp_spark.recipe.start.start import Start
from issp_spark.recipe.supports import Supports
from issp_spark.scan.factors import invert

SELECT_PART, TEST_PART, RELEASE_PART = 0.025, 0.035, 0.03
DEARER_PARTS = (0.05, 0.08, 0.12)  # of a wide table's release: the gradual start would take two more passes
GRID_RATIO = 2 ** (1 / 4)
CLEARANCE = 1.08  # of a wide table's least threshold over that of light tails
FIRST_CHANCE = 0.999  # p_0
MOST_DRAWS = 10**7
MOST_LEVELS = 20_000


@lru_cache(maxsize=16)
def pass_chances(alpha: float, cost: float, delta_t: float) -> tuple[float, ...]:
    """p_0 to p_K, each as small as `cost` allows."""
    chances = [FIRST_CHANCE]
    while (last := chances[-1]) > delta_t:
        fall = brentq(lambda step: renyi.coin_divergence(alpha, last, last * math.exp(-step)) - cost, 0, 60)
        chances.append(last * math.exp(-fall))
    return (*chances, 0.0)


@dataclass(frozen=True)
class StartRecipe:
    """The start's public numbers, for ñ = `units`."""

    terms: Terms
    dimension: int
    sides: int
    units: float
    wide: bool = False

    @property
    def spread(self) -> float:
        """b: how many levels the selection tends to miss its target by."""
        return noise_for(self.terms, SELECT_PART)

    @property
    def depth(self) -> int:
        """About the most units that the start removes."""
        return math.ceil(20 * self.spread)

    @cached_property
    def chances(self) -> tuple[float, ...]:
        terms = self.terms
        return pass_chances(terms.alpha, TEST_PART * terms.share * terms.total, terms.share * terms.delta_t)

    @cached_property
    def selection(self) -> Selection | None:
        """None if even light tails would have no plan."""
        terms, target = self.terms, round(4 * self.spread)
        light = float(chdtri(self.dimension + 1, min(0.5, target / self.units))) / self.units
        # The test's δ_t is a cost too, and the filter's depth must stay a small part of the table.
        affordable = 0 < 2 * terms.delta_t < TEST_PART * terms.total
        if not (
            affordable
            and 20 * self.depth < self.units
            and self.depth < MOST_LEVELS
            and self.plan((1.4 if self.wide else 1.2) * light)
        ):
            return None
        # On a wide table leverages crowd together, and a scan can certify only thresholds above the crowd.
        lowest = CLEARANCE * light if self.wide else self.dimension / self.units
        cap = math.ceil(target + self.spread * (6 + max(0.0, math.log(0.01 / lowest))))
        highest = min(0.01, 1 / (2.2 * cap))
        steps = math.floor(math.log(highest / lowest, GRID_RATIO))
        if self.wide:
            highest = lowest * GRID_RATIO**steps
        else:
            highest /= (1 + ROUNDING_SLACK) ** target  # which the ladder regains by the target
        grid = tuple(highest / GRID_RATIO**step for step in range(steps, -1, -1))
        selection = Selection("joint", 2 / self.spread, grid, target, cap, 1)
        return selection if grid and (not self.wide or self.plan_on(selection.ladders[0])) else None

    @property
    def allowance(self) -> int:
        return math.ceil(8 * self.spread)

    def plan_on(self, ladder: list[Rung]) -> StartPlan | None:
        """The plan that follows if a selection draws this ladder."""
        return self.plan(ladder[: self.allowance + 1][-1].leverage)

    def plan(self, leverage: float) -> StartPlan | None:
        """The plan with the least noise at this L_0, and as many draws as half of the release's part buys."""
        base = StartPlan(
            self.dimension,
            self.sides,
            leverage,
            self.allowance,
            len(self.chances) - 1,
            1,
            ROUNDING_SLACK,
            margin_for(self.units),
        )
        ladders = (replace(base, averaging_levels=max(1, base.most_removed // part)) for part in (8, 4, 2, 1))
        found = [(bounds, each) for each in ladders if (bounds := each.padded_bounds())]
        if not found:
            return None
        bounds, plan = min(found, key=lambda pair: pair[0].gram)
        plans = (self._noisy(plan, bounds, part) for part in (RELEASE_PART, *DEARER_PARTS * self.wide))
        return next(filter(None, plans), None)

    def _noisy(self, plan: StartPlan, bounds: Sensitivities, part: float) -> StartPlan | None:
        """`plan` with its draws and its noise, if `part` pays for them."""
        alpha, cost = self.terms.alpha, part * self.terms.share * self.terms.total
        fixed, room = renyi.release_terms(alpha, bounds, self.dimension, 0)
        if room < 0.05:
            return None
        each = renyi.release_terms(alpha, bounds, 0, 1)[0] - renyi.release_terms(alpha, bounds, 0, 0)[0]
        least = 4 * self.dimension + 30
        draws = int(min(max((cost / 2 - fixed) / max(each, 1e-300), least), MOST_DRAWS))
        spare = cost - renyi.release_terms(alpha, bounds, self.dimension, draws)[0]
        if not spare > cost / 4:
            return None
        shift = math.sqrt(2 * spare / alpha)
        scale = bounds.coefficients / (shift * math.sqrt(0.9 * room))
        return replace(
            plan, draws=draws, scale=scale, sigma_q=math.log1p(bounds.squares) / (shift * math.sqrt(0.1))
        )


def issp_start(gate: Gate, recipe: StartRecipe) -> Start | None:
    """None where ISSP has no plan, or its test refuses. What it has spent by then stays spent."""
    selection = recipe.selection
    if selection is None:
        return None
    ladder = selection.ladders[gate.draw_ladder(selection, SELECT_PART)]
    plan = recipe.plan_on(ladder)
    if plan is None or (noisy := gate.test_and_release(recipe.chances, plan)) is None:
        return None
    assert noisy.squares is not None  # the plan has a σ_Q
    root, size = invert(noisy.root), recipe.dimension
    factor = np.block(
        [[root, (root @ noisy.coefficients)[:, None]], [np.zeros(size), math.sqrt(noisy.squares)]]
    )
    nothing = np.empty((size, 0))
    return Start("issp", factor, Supports(nothing, np.empty(0)), nothing, nothing, nothing)
