"""The tuning of the sharp calibration (docs/architecture.md), as a function of public and released values.

It affects accuracy and the chance of a refusal. The proof holds for any choice here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy.special import chdtri

from issp_spark.common.options import FitOptions
from issp_spark.mechanism.precision import margin_for
from issp_spark.mechanism.selection import MOST_IMBALANCE, Selection
from issp_spark.privacy.ladder import ROUNDING_SLACK, Rung
from issp_spark.privacy.plan import Plan
from issp_spark.recipe.alone.planner import Request, find_plan

SELECTION_PARTS = (0.05, 0.15)  # the least and most ε_s / ε
GRID_RATIO = 2 ** (1 / 8)
TARGET = 5.0  # this and the next two are in units of b = 2 / ε_s
SPARE = 4.0  # the allowance beyond the target
CAP = 7.0  # the cap beyond the target, before what the width of the grid adds
MOST_HEADROOM = 3.0


def outermost(rung: Rung) -> float:
    """The threshold of the rung's last stage: ρ if it has one, or else L."""
    return rung.leverage if rung.share is None else rung.share


def scaled(rung: Rung, factor: float) -> Rung:
    """`rung` with its outermost threshold times `factor`."""
    if rung.share is None:
        return Rung(factor * rung.leverage, None)
    return Rung(rung.leverage, factor * rung.share)


@dataclass(frozen=True)
class Tuning:
    options: FitOptions
    dimension: int
    rows: float  # ñ

    @property
    def group(self) -> int:
        return self.options.group

    @property
    def selection_epsilon(self) -> float:
        """Removing t rows moves a fit by some t / √n standard errors, so b may grow with √n."""
        least, most = (part * self.options.epsilon for part in SELECTION_PARTS)
        return min(max(200 * self.group / math.sqrt(self.rows), least), most)

    @property
    def spread(self) -> float:
        """b: how many levels a selection tends to miss its target by."""
        return 2 / self.selection_epsilon

    @property
    def allowance(self) -> int:
        if self.options.max_outliers is not None:
            return self.options.max_outliers
        return math.ceil((TARGET + SPARE) * self.spread) * self.group

    @property
    def target(self) -> int:
        return max(0, round(self.allowance / self.group - SPARE * self.spread))

    @property
    def depth(self) -> int:
        """About the most rows that a selection removes."""
        return self.group * math.ceil(self.target + 2 * CAP * self.spread)

    def selection(self, kind: str, leverage: float = 0.0) -> Selection | None:
        """None if the table is too small to have a grid."""
        lowest = (1 if kind == "residual" else self.dimension) / self.rows
        cap = math.ceil(self.target + self.spread * (CAP + max(0.0, math.log(0.01 / lowest))))
        highest = min(0.01, 1 / (2.2 * self.group * cap))
        if lowest > highest:
            return None
        steps = math.floor(math.log(highest / lowest, GRID_RATIO))
        highest /= (1 + ROUNDING_SLACK) ** min(self.target, 10**5)  # which the ladder regains by the target
        grid = tuple(highest / GRID_RATIO**step for step in range(steps, -1, -1))
        grid = tuple(x for x in grid if x >= leverage / MOST_IMBALANCE) or (leverage / MOST_IMBALANCE,)
        epsilon = min(self.selection_epsilon, 1000 / cap)  # a large maxOutliers must not underflow a weight
        return Selection(kind, epsilon, grid, self.target, cap, self.group, leverage)

    def threshold(self, ladder: list[Rung]) -> float:
        """The rung of a selected ladder at which a score within the allowance means a sure pass."""
        return outermost(ladder[: self.allowance // self.group + 1][-1])

    def headroom(self, base: Rung, epsilon: float) -> float:
        """The factor on a selected threshold that trades more noise for less bias from removed rows.

        Should those rows all lie to one side, as under skewed errors, they move the fit by about their number
        times the root of the threshold's excess over a Gaussian one. In a heavy tail their number falls about
        as the threshold squared, so a factor h leaves an error of (noise h)² + bias² / 3h³, of which this
        is the least. The third stands for a bias in one direction only, and perhaps in none.
        """
        plan = self.plan(base, epsilon)
        if plan is None:
            return 1.0
        selected = outermost(base)
        middle = outermost(plan.ladder()[plan.test_levels + plan.averaging_levels // 2])
        excess = middle * max(1 - self.gaussian_like(base) / selected, 0.0)
        bias = self.target * self.group * (selected / middle) ** 2 * math.sqrt(excess)
        return min(max((bias**2 / (2 * plan.scale**2 * self.rows)) ** 0.2, 1.0), MOST_HEADROOM)

    def plan(self, base: Rung, epsilon: float) -> Plan | None:
        """The plan for a release at `epsilon`. Under given bounds the default allowance yields if it must."""
        options = self.options
        bounded = options.residual_bound is not None
        given = options.leverage_bound is not None and (bounded or base.share is None)
        for divisor in (1, 4, math.inf) if given and options.max_outliers is None else (1,):
            request = Request(
                epsilon=epsilon,
                delta=options.delta,
                dimension=self.dimension,
                group=self.group,
                sides=options.sides,
                base=base,
                allowance=int(self.allowance / divisor),
                with_r2=not bounded and options.ridge == 0,
                label_units=bounded,
                margin=margin_for(self.rows),
            )
            if plan := find_plan(request):
                return plan
        return None

    def noise(self, base: Rung, epsilon: float) -> float:
        """The privacy noise in standard errors, c √ñ; infinite if there is no plan."""
        plan = self.plan(base, epsilon)
        return plan.scale * math.sqrt(self.rows) if plan else math.inf

    def light_tailed(self, columns: int) -> float:
        """What a selection tends to give on `columns` Gaussian columns."""
        beyond = min(0.5, max(self.target, 1) * self.group / self.rows)
        return math.sqrt(GRID_RATIO) * float(chdtri(columns, beyond)) / self.rows

    def gaussian_like(self, base: Rung) -> float:
        """What Gaussian data would give in place of the outermost threshold of `base`."""
        return self.light_tailed(self.dimension + 1 if base.share is None else 1)
