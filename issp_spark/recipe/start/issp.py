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
from issp_spark.recipe.start.supports import Supports
from issp_spark.scan.factors import invert

SELECT_PART, TEST_PART = 0.025, 0.035
# The release takes the first of these that has a plan. The dearer ones need so many terms: they spare a wide table the
# gradual start's passes, and a narrow one can start on a sample.
RELEASE_PARTS = ((0.03, 0), (0.05, 32), (0.08, 64), (0.12, 64))
GRID_RATIO = 2 ** (1 / 4)
# Of the least threshold over that of light tails: a scan can certify only those above the crowd.
CLEARANCE = 1.08
LEEWAY = 1.3  # ISSP is tried only if a threshold this far above that of light tails has a plan
TARGET, ALLOWANCE, DEPTH = 4, 8, 20  # in spreads: the selection's aim, K_0, and about the most units removed
HIGHEST = 0.01  # no higher threshold has a plan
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

    @property
    def spread(self) -> float:
        """b: how many levels the selection tends to miss its target by."""
        return noise_for(self.terms, SELECT_PART)

    @property
    def depth(self) -> int:
        """About the most units that the start removes."""
        return math.ceil(DEPTH * self.spread)

    @cached_property
    def chances(self) -> tuple[float, ...]:
        terms = self.terms
        return pass_chances(terms.alpha, TEST_PART * terms.share * terms.total, terms.share * terms.delta_t)

    @cached_property
    def selection(self) -> Selection | None:
        """None if even light tails would have no plan."""
        terms, target = self.terms, round(TARGET * self.spread)
        light = float(chdtri(self.dimension + 1, min(0.5, target / self.units))) / self.units
        # The test's δ_t is a cost too, and the filter's depth must stay a small part of the table.
        affordable = 0 < 2 * terms.delta_t < TEST_PART * terms.total
        if not (
            affordable
            and DEPTH * self.depth < self.units
            and self.depth < MOST_LEVELS
            and self.plan(LEEWAY * light)
        ):
            return None
        lowest = CLEARANCE * light
        cap = math.ceil(target + self.spread * (6 + max(0.0, math.log(HIGHEST / lowest))))
        steps = math.floor(math.log(min(HIGHEST, 1 / (2.2 * cap)) / lowest, GRID_RATIO))
        grid = tuple(lowest * GRID_RATIO**step for step in range(steps + 1))
        selection = Selection("joint", 2 / self.spread, grid, target, cap, 1)
        return selection if grid and self.plan_on(selection.ladders[0]) else None

    @property
    def allowance(self) -> int:
        return math.ceil(ALLOWANCE * self.spread)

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
        plans = (self._noisy(plan, bounds, part) for part, terms in RELEASE_PARTS if self.dimension > terms)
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


def issp_start(gate: Gate) -> Start | None:
    """None where ISSP has no plan, or its test refuses. What it has spent by then stays spent."""
    recipe = StartRecipe(gate.terms, gate.dimension, gate.sides, gate.units)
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
    return Start("issp", factor, Supports(nothing.T, np.empty(0)), nothing, nothing, nothing)
