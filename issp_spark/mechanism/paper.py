"""A fit under the paper's calibration: its algorithm ISSP, with the corrections in docs/issp.md."""

from __future__ import annotations

import logging
import math
from fractions import Fraction

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.filtering.paper import leverage_filtering, residual_filtering
from issp_spark.filtering.scanned import Fit, Scanned
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism import refusals
from issp_spark.mechanism.count import COUNT_PART, noisy_count
from issp_spark.mechanism.noise import round_to_noise, shaped_normal
from issp_spark.mechanism.outcome import Outcome
from issp_spark.mechanism.precision import MAX_CONDITION
from issp_spark.mechanism.sharp import weighted_fit
from issp_spark.mechanism.variance import private_variance
from issp_spark.privacy import paper
from issp_spark.privacy.ladder import LEAST_MARGIN
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.paper import PaperPlan
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.table import Table

log = logging.getLogger("issp_spark")

VARIANCE_PART = 0.1  # of ε and of δ, where σ² is estimated
COLUMN_ERROR = 4e-16  # the factor is exact for columns off by about this part of their norms


def score_and_weights(scanned: Scanned, plan: PaperPlan) -> tuple[Fraction, np.ndarray | None]:
    """The larger of the two scores, and v on the extreme rows if that is below k."""
    first, start = leverage_filtering(scanned, plan.leverage_thresholds())
    if start is None:
        return Fraction(first), None
    second, weights = residual_filtering(scanned, start, plan.residual_thresholds())
    return max(Fraction(first), second), weights


def release_under(scanner: Scanner, plan: PaperPlan, random: Randomness) -> np.ndarray | None:
    """The test and the release, together (plan.epsilon, plan.delta)-private. None is a refusal."""
    if not plan.admissible:
        raise ValueError("The plan does not meet the paper's entry conditions.")

    def filtered(scanned: Scanned) -> tuple[Fraction, Fit | None]:
        score, weights = score_and_weights(scanned, plan)
        return score, weighted_fit(scanned, weights)

    score, fit = scanner.certified(filtered)
    with np.errstate(all="ignore"):
        if random.bernoulli(plan.fail_chance(score)) or fit is None or not _is_precise(fit, plan):
            return None
        return round_to_noise(shaped_normal(fit, plan.scale, random), 0.0)  # no noise level is released


def _is_precise(fit: Fit, plan: PaperPlan) -> bool:
    """The one hard test in floating point, which can part two neighbours (docs/proof.md, section 8)."""
    condition = fit.condition(len(fit.coefficients))
    error = COLUMN_ERROR * (fit.gross_norm + condition * fit.residual_norm)  # of β, in the norm of S
    one_row = math.sqrt(plan.leverage) * plan.residual  # moves β this far; the paper allows for much more
    return condition < MAX_CONDITION and error <= LEAST_MARGIN / 2 * one_row


def _require_admissible(plan: PaperPlan, dimension: int, ledger: Ledger) -> None:
    if not plan.admissible:
        needed = paper.rows_needed(plan.epsilon, plan.delta, dimension)
        raise ledger.refusal(refusals.paper_out_of_reach(plan.leverage, *needed))


def fit_paper(table: Table, options: FitOptions, ledger: Ledger, random: Randomness) -> Outcome:
    dimension = table.features + options.fit_intercept
    leverage, residual = options.leverage_bound, options.residual_bound
    counted = leverage is None or residual is None
    # The release's share is known at the start, so that a hopeless fit can end before it reads or spends.
    epsilon = options.epsilon * (1 - counted * (COUNT_PART + 1e-12) - (residual is None) * VARIANCE_PART)
    delta = min(options.delta * (1 - (residual is None) * (VARIANCE_PART + 1e-12)), epsilon / 10)

    def plan_with(leverage: float) -> PaperPlan:
        plan = PaperPlan(epsilon, delta, leverage, residual or 1.0)
        _require_admissible(plan, dimension, ledger)
        return plan

    depth = plan_with(leverage or 1e-100).levels
    log.info("Scanning the table", extra={"done": 0.05})
    scanner = Scanner(table, intercept=options.fit_intercept, depth=depth)
    rows = noisy_count(scanner.scanned.count, 1, ledger, random) if counted else None
    plan = plan_with(leverage or paper.default_leverage(max(rows or 0, 1), dimension))
    if residual is None:
        log.info("Estimating the error variance", extra={"done": 0.7})
        share = VARIANCE_PART * options.epsilon, VARIANCE_PART * options.delta
        variance = private_variance(table, options.fit_intercept, *share, ledger, random)
        if variance == 0:
            raise ledger.refusal(refusals.ZERO_VARIANCE)
        residual = paper.default_residual(max(rows or 0, 1), variance * 2**0.25)  # the bin's upper edge
        plan = plan_with(plan.leverage)

    log.info("Filtering, testing and releasing", extra={"done": 0.85})
    ledger.spend("test and release", plan.epsilon, plan.delta)
    coefficients = release_under(scanner, plan, random)
    if coefficients is None:
        raise ledger.refusal(refusals.PAPER_TEST_FAILED)
    return Outcome(coefficients, plan.to_dict(dimension), rows)
