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
from issp_spark.recipe.solver import CHEAP_UNTIL, Solver
from issp_spark.recipe.start.start import Start, penalty_rows
from issp_spark.recipe.start.supports import Supports
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert

STAGES, STAGE_STEPS = 4, 3  # whitenings on the sample, and the most steps after each


def _null_model(gate: Gate, start: Start) -> tuple[np.ndarray, float]:
    """The β that gives every row the label's mean, and μ′ there."""
    coefficients, binomial = np.zeros(gate.dimension), gate.family == "binomial"
    if not start.label_reach and (binomial or not start.label_centre):
        terms = gate.terms
        raise refusal(refusals.constant_label(gate.family), terms.epsilon, terms.delta, share=terms.share)
    if not gate.intercept:
        return coefficients, 1 / 4 if binomial else 1.0
    least = min(UNSEEN * gate.sigma() / gate.units, 1 / 4)
    mean = float(start.factor[0, -1] / start.factor[0, 0])
    mean = min(max(mean, least), 1 - least) if binomial else max(mean, least * (start.label_size or 1.0))
    coefficients[0] = math.log(mean / (1 - mean) if binomial else mean)
    return coefficients, mean * (1 - mean) if binomial else mean


def fit_glm(gate: Gate, options: FitOptions, design: Design) -> Outcome:
    glm_summary.require_valid_labels(gate)
    start = find_start(gate, options, design)
    coefficients, slope = _null_model(gate, start)
    sample = gate.sample()
    rate = sample.units / gate.units
    # The sum of the weights, from the intercept's column or else the label's; Pearson's residuals have that size.
    weight = float(start.factor[0, 0] ** 2 if gate.intercept else np.square(start.factor[:, -1]).sum())
    root = start.factor[:-1, :-1] * math.sqrt(slope * rate)
    view = View(invert(root), coefficients, math.sqrt(weight * rate), gate.intercept)
    supports = Supports(start.supports.directions / math.sqrt(slope), start.supports.reach)
    penalty = penalty_rows(options.ridge, gate.dimension, gate.intercept)

    def solver_on(gate: Gate, rate: float, view: View, root: np.ndarray) -> tuple[Solver, hessian.Geometry]:
        working, view = gate.linearised(view.coefficients), view._replace(whitener=invert(root))
        limit, thinned = hessian.leverage_limit(working, view), supports._replace(reach=supports.reach * rate)
        geometry = hessian.find_geometry(working, view, root, limit, thinned, penalty * math.sqrt(rate))
        total = geometry.root[0, 0] ** 2 if gate.intercept else weight * slope * rate
        return Solver(gate, view, geometry, 0.0, total), geometry

    for _ in range(STAGES):
        solver, geometry = solver_on(sample, rate, view, root)
        _, arrived = solver.approach(STAGE_STEPS)
        view, root = solver.view, geometry.root
        if arrived or gate.left < CHEAP_UNTIL + hessian.MOST_PART:
            break

    growth = 1 / math.sqrt(rate)
    solver, geometry = solver_on(gate, 1.0, view._replace(scale=view.scale * growth), root * growth)
    shrink = 1 / math.sqrt(slope)
    start = replace(
        start, unseen=start.unseen * shrink, lost=start.lost * shrink, stretched=start.stretched * shrink
    )
    outcome, _, _ = finish(gate, options, start, geometry, solver, glm_summary.SUMMARY_PART)
    return glm_summary.with_summary(gate, outcome, gate.left)
