"""A fit by ISSP alone: choose thresholds, find a plan, and work out the errors of what is released."""

from __future__ import annotations

import logging
import math

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.mechanism import refusals
from issp_spark.mechanism.noise import Noisy
from issp_spark.mechanism.outcome import Outcome
from issp_spark.mechanism.sharp import SharpGate
from issp_spark.privacy.plan import Plan
from issp_spark.recipe.alone.routing import Router
from issp_spark.recipe.alone.tuning import Tuning

log = logging.getLogger("issp_spark")


def scan_depth(options: FitOptions) -> int:
    """About the most rows that a selection removes."""
    return Tuning(options, 1, rows=1e9).depth


def fit_alone(gate: SharpGate, options: FitOptions) -> Outcome:
    if gate.rows <= 2 * gate.dimension:
        raise gate.refusal(refusals.too_small(gate.rows))

    log.info("Choosing thresholds", extra={"done": 0.7})
    tuning = Tuning(options, gate.dimension, gate.rows)
    base = Router(tuning, gate).base()
    plan = tuning.plan(base, gate.epsilon_left)
    if plan is None:
        raise gate.refusal(refusals.no_plan(base.leverage))

    log.info("Filtering, testing and releasing", extra={"done": 0.85})
    noisy = gate.test_and_release(plan)
    if noisy is None:
        raise gate.refusal(refusals.TEST_FAILED)
    if options.ridge:
        return Outcome(noisy.coefficients, plan.to_dict(), gate.rows)
    return _with_inference(noisy, plan, gate.offset, gate.rows)


def _with_inference(noisy: Noisy, plan: Plan, offset: float, rows: int) -> Outcome:
    """Post-processing: β̃ varies around the true coefficients with covariance (c² Q̃ + σ̃²) W."""
    squares = max(noisy.squares or 0.0, 0.0)
    noise = plan.scale * math.sqrt(offset**2 + squares)
    spread = math.hypot(noise, math.sqrt(squares / (rows - plan.dimension)))
    with np.errstate(all="ignore"):  # the driver refuses a release that is not finite
        errors, root = spread * noisy.spreads, spread * noisy.root
    return Outcome(
        coefficients=noisy.coefficients,
        plan=plan.to_dict(),
        rows=rows,
        standard_errors=errors,
        covariance_root=root,
        noise_share=(noise / spread) ** 2,
        degrees_of_freedom=plan.draws,
        rmse=math.sqrt(squares / rows),
        r2=None if noisy.total is None else max(0.0, 1 - squares / noisy.total),
    )
