"""ISSP under the sharp calibration: its score, its test and its release (docs/proof.md, sections 3 to 8)."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.errors import ReleaseRefused
from issp_spark.filtering.levels import Levels
from issp_spark.filtering.scanned import Fit, Scanned, Uncertified
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism.count import noisy_count
from issp_spark.mechanism.noise import Noisy, draw_release
from issp_spark.mechanism.precision import margin_for, precision_score
from issp_spark.mechanism.selection import MOST_IMBALANCE, Selection, select
from issp_spark.privacy.checker import check
from issp_spark.privacy.ladder import BOUNDED_SHARE, ROUNDING_SLACK, Ladder, Rung
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi import StartPlan
from issp_spark.scan.table import Table


def score_and_weights(scanned: Scanned, plan: Ladder, offset: float = 0.0) -> tuple[int, np.ndarray | None]:
    """The score, and v on the extreme units if the score is below K. `offset` is √F."""
    ladder = plan.ladder()
    levels = Levels(
        scanned, joint=plan.share is None, lowest=ladder[0], depth=plan.most_removed, offset=offset
    )
    score = levels.score(ladder[: plan.test_levels], plan.allowance, plan.group)
    return score, levels.mean_weights(ladder[plan.test_levels :]) if score < plan.test_levels else None


def weighted_fit(scanned: Scanned, weights: np.ndarray | None) -> Fit | None:
    if weights is None:
        return None
    fit = scanned.fit(weights)
    if not fit.is_accurate(scanned.dimension + 1):
        raise Uncertified(fit.undamped)
    return fit


def stable_fit(scanner: Scanner, plan: Ladder, rows: float, offset: float = 0.0) -> tuple[int, Fit | None]:
    """The certified score′, and the fit at the weights v if that is below K. Both are secret.

    `rows` is ñ and `offset` is √F.
    """

    def filtered(scanned: Scanned) -> tuple[int, Fit | None]:
        score, weights = score_and_weights(scanned, plan, offset)
        if (fit := weighted_fit(scanned, weights)) is None:
            return plan.test_levels, None
        score = max(score, precision_score(fit, plan, rows, offset))
        return score, fit if score < plan.test_levels else None

    return scanner.certified(filtered)


def release_under(
    scanner: Scanner, plan: Plan, offset: float, intercept: bool, random: Randomness, rows: float = 0.0
) -> Noisy | None:
    """The test and the release, together (plan.epsilon, plan.delta)-private. None is a refusal."""
    check(plan)
    if plan.dimension != scanner.scanned.dimension:
        raise ValueError("The plan is for another number of columns.")
    if offset and not rows > 0:
        raise ValueError("A release under a residual bound needs the noisy count.")
    score, fit = stable_fit(scanner, plan, rows, offset)
    if not random.bernoulli(plan.pass_chances[score]) or fit is None:
        return None
    return draw_release(fit, plan, offset, intercept, random)


def require_covered(plan: Plan | StartPlan, dimension: int, sides: int, group: int, rows: float) -> None:
    """The checker judges a plan by its own numbers. These must be the table's, with room for rounding."""
    fits = (plan.dimension, plan.sides, plan.group) == (dimension, sides, group)
    if not (fits and plan.slack >= ROUNDING_SLACK and plan.margin >= margin_for(rows)):
        raise RuntimeError("The plan is not one for this fit. This is a bug.")


class SharpGate:
    """The gate of ISSP alone, as gate.py has that of a refined fit. Opening it scans, and pays for `rows`.

    `depth` is about the most rows that a step will remove. It affects speed alone.
    """

    def __init__(
        self, table: Table, options: FitOptions, ledger: Ledger, random: Randomness, depth: int
    ) -> None:
        self._options, self._ledger, self._random = options, ledger, random
        self._scanner = Scanner(table, intercept=options.fit_intercept, ridge=options.ridge, depth=depth)
        self.dimension = table.features + options.fit_intercept
        self.offset = (options.residual_bound or 0.0) / math.sqrt(BOUNDED_SHARE)  # √F
        self.rows = self._count = noisy_count(self._scanner.scanned.count, options.group, ledger, random)

    @property
    def epsilon_left(self) -> float:
        return self._ledger.epsilon_left

    def refusal(self, reason: str) -> ReleaseRefused:
        return self._ledger.refusal(reason)

    def select(self, selection: Selection) -> list[Rung]:
        """The ladder that the selection draws."""
        balanced = selection.grid[0] >= selection.leverage / MOST_IMBALANCE
        if not (type(selection) is Selection and selection.group == self._options.group and balanced):
            raise RuntimeError("The proof does not cover this selection. This is a bug.")
        return select(selection, self._scanner, self._ledger, self._random)

    def test_and_release(self, plan: Plan) -> Noisy | None:
        """None is a refusal."""
        options = self._options
        require_covered(plan, self.dimension, options.sides, options.group, self._count)
        self._ledger.spend("test and release", plan.epsilon, plan.delta)
        return release_under(
            self._scanner, plan, self.offset, options.fit_intercept, self._random, self._count
        )
