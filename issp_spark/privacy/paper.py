"""The paper's constants, with the corrections listed in docs/issp.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from scipy.special import chdtri

from issp_spark.privacy.plan import SYMBOLS

LEVERAGE_FACTOR = 2 * math.e**2  # correction 1: the analysis runs at L = 2e² L_0
SCORE_SENSITIVITY = 4
MAX_LOG_VARIANCE = 700.0  # ln c² beyond this overflows
MISS_CHANCE = 0.01  # η: the chance that a default threshold cuts into normal data


def _round_down(value: Fraction) -> float:
    rounded = float(value)
    return math.nextafter(rounded, 0) if rounded > value else rounded


@lru_cache(maxsize=16)
def fail_chances(epsilon: float, delta: float) -> tuple[float, ...]:
    """q_0 to q_N (correction 2): the fastest climb from 0 to 1 that is (ε/3, δ/3)-private."""
    growth, slack = Fraction(math.exp(epsilon / 3) * (1 - 1e-12)), Fraction(delta) / 3
    chances = [0.0]
    while (last := Fraction(chances[-1])) < 1:
        chances.append(_round_down(min(Fraction(1), growth * last + slack, 1 - (1 - last - slack) / growth)))
    return tuple(chances)


def printed_levels(epsilon: float, delta: float) -> int:
    return math.ceil(12 * math.log(3 / delta) / epsilon) + 8


@dataclass(frozen=True)
class PaperPlan:
    epsilon: float
    delta: float
    leverage: float  # L_0
    residual: float  # R_0

    @property
    def fail_chances(self) -> tuple[float, ...]:
        return fail_chances(self.epsilon, self.delta)

    @property
    def levels(self) -> int:
        """k."""
        return max(SCORE_SENSITIVITY * (len(self.fail_chances) - 1), printed_levels(self.epsilon, self.delta))

    @property
    def leverage_limit(self) -> float:
        """L: no row with any weight has a larger leverage."""
        return LEVERAGE_FACTOR * self.leverage

    @property
    def log_variance(self) -> float:
        """ln c²."""
        factor = 56448 * self.leverage_limit * math.log(12 / self.delta) / self.epsilon**2
        return math.log(factor) + 432 * self.levels**2 * self.leverage_limit + 2 * math.log(self.residual)

    @property
    def scale(self) -> float:
        """c."""
        return math.exp(self.log_variance / 2)

    @property
    def admissible(self) -> bool:
        """Whether the entry conditions hold and c² is a number.

        The last condition on L is what the paper's claim on covariances needs. The first implies it.
        """
        limit, log_term = self.leverage_limit, math.log(12 / self.delta)
        return (
            0 < self.epsilon < 1
            and 0 < self.delta <= self.epsilon / 10
            and limit <= 1 / (96 * self.levels)
            and limit <= 3 * self.epsilon / (56 * log_term)
            and 56 * limit <= self.epsilon / (9 * log_term)
            and self.log_variance <= MAX_LOG_VARIANCE
        )

    def leverage_thresholds(self) -> list[float]:
        """L_0 to L_2k."""
        levels = self.levels
        return [math.exp(level / levels) * self.leverage for level in range(2 * levels + 1)]

    def residual_thresholds(self) -> list[float]:
        """R_0 to R_2k."""
        jump = 108 * self.levels * self.leverage_limit
        return [math.exp(jump * level) * self.residual for level in range(2 * self.levels + 1)]

    def fail_chance(self, score: Fraction) -> float:
        chances = self.fail_chances
        return chances[min(math.ceil(score / SCORE_SENSITIVITY), len(chances) - 1)]

    def to_dict(self, dimension: int) -> dict[str, Any]:
        return dict.fromkeys(SYMBOLS) | {
            "epsilon": self.epsilon,
            "delta": self.delta,
            "d": dimension,
            "g": 1,
            "r": 2,
            "filter": "residual",
            "L0": self.leverage,
            "R0": self.residual,
            "K": self.levels,
            "M": self.levels,
            "c": self.scale,
            "q": list(self.fail_chances),
        }


def default_leverage(rows: float, dimension: int) -> float:
    """An L_0 that every row of a Gaussian table meets, but for MISS_CHANCE."""
    return float(chdtri(dimension, MISS_CHANCE / rows)) / rows


def default_residual(rows: float, variance: float) -> float:
    """An R_0 that every normal error meets, but for MISS_CHANCE."""
    return math.sqrt(2 * variance * math.log(2 * rows / MISS_CHANCE))


def rows_needed(epsilon: float, delta: float, dimension: int) -> tuple[float, float]:
    """For Gaussian data: the rows at which a fit can run, and at which its noise equals the sampling error."""
    rows, runs = 100.0, math.inf
    while True:
        plan = PaperPlan(epsilon, delta, default_leverage(rows, dimension), default_residual(rows, 1.0))
        if plan.admissible:
            runs = min(runs, rows)
            if plan.log_variance <= 0:
                return runs, rows
        elif rows > 1e30:
            return runs, math.inf
        rows *= 1.05


def histogram_threshold(epsilon: float, delta: float) -> float:
    """Bins of the stability histogram whose noisy count is under this are dropped."""
    return 1 + 2 * math.log(2 / delta) / epsilon


def variance_groups(epsilon: float, delta: float) -> int:
    return math.ceil(10 * histogram_threshold(epsilon, delta))
