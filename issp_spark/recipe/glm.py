"""Logit and Poisson: the way from a linear start to where the steps of any family can finish.

At any β the model is a weighted least squares problem, which the gate gives. The first steps change the weights
much, so they are taken on the sample that the driver holds, with a new whitening every few.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.mechanism import refusals
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.privacy.ledger import refusal
from issp_spark.recipe import glm_summary, hessian
from issp_spark.recipe.design import Design
from issp_spark.recipe.refined import UNSEEN, find_start, finish
from issp_spark.recipe.solver import CHEAP_UNTIL, LONGEST, Solver
from issp_spark.recipe.start.start import TIGHT, Start, penalty_rows
from issp_spark.recipe.start.supports import Supports
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert

STAGES, STAGE_STEPS = 4, 3  # whitenings on the sample, and the most steps after each
OFFSET_PART = 0.01
# Of the first whitening; a direction that separates the outcome loses all weight, and stays flat.
MOST_STRETCH = 6.0


def _null_model(gate: Gate, start: Start) -> tuple[np.ndarray, float]:
    """The β that gives every row the label's mean, and μ′ there."""
    coefficients, binomial = np.zeros(gate.dimension), gate.family == "binomial"
    if not start.label_reach and (binomial or not start.label_centre):
        terms = gate.terms
        raise refusal(refusals.constant_label(gate.family), terms.epsilon, terms.delta, share=terms.share)
    if not gate.intercept:
        return coefficients, 1 / 4 if binomial else 1.0
    least = min(UNSEEN * gate.sigma() / gate.units, 1 / 4)
    mean = max(float(start.factor[0, -1] / start.factor[0, 0]), least)
    mean = min(mean, 1 - least) if binomial else mean
    coefficients[0] = math.log(mean / (1 - mean) if binomial else mean)
    if gate.has_offset:
        coefficients[0] = glm_summary.null_intercept(gate, mean, OFFSET_PART)
    return coefficients, mean * (1 - mean) if binomial else mean


def fit_glm(gate: Gate, options: FitOptions, design: Design) -> Outcome:
    glm_summary.require_valid_labels(gate)
    start = find_start(gate, options, design)
    coefficients, slope = _null_model(gate, start)
    # The sum of the weights, from the intercept's column or else the label's. Pearson's residuals have that size.
    weight = float(start.factor[0, 0] ** 2 if gate.intercept else np.square(start.factor[:, -1]).sum())
    first, shrink = start.factor[:-1, :-1] * math.sqrt(slope), 1 / math.sqrt(slope)
    penalty = penalty_rows(options.ridge, gate.dimension, gate.intercept)

    def solver_on(
        source: Gate, root: np.ndarray, limit: float | None, rounds: int
    ) -> tuple[Solver, hessian.Geometry]:
        """At `coefficients`. `root` is for the whole table, and `source` may hold a sample."""
        rate = source.units / gate.units
        root, rows = root * math.sqrt(rate), np.vstack([penalty, first / MOST_STRETCH]) * math.sqrt(rate)
        view = View(invert(root), coefficients, math.sqrt(weight * rate), gate.intercept)
        working = source.linearised(coefficients)
        supports = Supports(
            start.supports.rows / shrink, start.supports.reach * rate, start.supports.held * rate
        )
        limit = limit or hessian.leverage_limit(working, view)
        geometry = hessian.find_geometry(working, view, root, limit, supports, rows, rounds)
        geometry = geometry._replace(penalty=rows[: len(penalty)])
        total = geometry.root[0, 0] ** 2 if gate.intercept else weight * slope * rate
        return Solver(source, view, geometry, 0.0, total, working), geometry

    sample, root = gate.sample(), first
    for stage in range(STAGES):
        solver, geometry = solver_on(sample, root, 2 * TIGHT * gate.dimension / sample.units, min(stage, 2))
        solver.approach(STAGE_STEPS)
        root, change = geometry.root * math.sqrt(gate.units / sample.units), solver.eta_from(coefficients)
        coefficients = solver.view.coefficients
        if change < LONGEST / 2 or gate.left < CHEAP_UNTIL + hessian.MOST_PART:
            break

    solver, geometry = solver_on(gate, root, None, 2)
    start = replace(
        start, unseen=start.unseen * shrink, lost=start.lost * shrink, stretched=start.stretched * shrink
    )
    outcome, _, _ = finish(gate, options, start, geometry, solver, glm_summary.SUMMARY_PART, null=first)
    return glm_summary.with_summary(gate, outcome, gate.left)
