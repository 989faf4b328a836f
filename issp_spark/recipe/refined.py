"""The default fit: count, start, curvature, Newton steps, uncertainty (docs/architecture.md).

It learns of the table through its gate alone.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.mechanism import refusals
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.privacy.ledger import refusal
from issp_spark.privacy.renyi import Terms
from issp_spark.privacy.renyi_ledger import noise_for
from issp_spark.recipe.start.gradual import gradual_start
from issp_spark.recipe.start.issp import StartRecipe, issp_start
from issp_spark.recipe.start.start import Design, Start, penalty_rows, view_of
from issp_spark.recipe import clipping, covariance, hessian, totals
from issp_spark.recipe.solver import Solver
from issp_spark.rounds.terms import Spread
from issp_spark.scan.factors import invert, triangular

log = logging.getLogger("issp_spark")


def least_units(terms: Terms, dimension: int, sides: int) -> int:
    """Below this the noise in any Gram round is as large as the matrix."""
    return math.ceil(
        max(noise_for(terms) * (60 + 3.5 * math.sqrt(sides) * (dimension + 1) ** 1.5), 4 * dimension + 10)
    )


def scan_depth(terms: Terms) -> int:
    """About the most units that ISSP's start removes."""
    return min(StartRecipe(terms, 1, 1, math.inf).depth, 5000)


def find_start(gate: Gate, options: FitOptions) -> Start:
    terms = gate.terms
    if gate.units < (least := least_units(terms, gate.dimension, gate.sides)):
        reason = refusals.too_small(gate.units, least, gate.by_person)
        raise refusal(reason, terms.epsilon, terms.delta, share=terms.share)

    log.info("Finding a first fit", extra={"done": 0.4})
    start = None
    if options.method == "auto":
        start = issp_start(gate, StartRecipe(terms, gate.dimension, gate.sides, gate.units, gate.dimension > 64 and not gate.fits_on_driver))
    if start is None:
        start = gradual_start(gate, Design(), options.ridge)
    return start


SPREAD_PART = hessian.T("SP",0.025)
def fit_refined(gate: Gate, options: FitOptions) -> Outcome:
    start = find_start(gate, options)
    log.info("Refining the fit", extra={"done": 0.6})
    view = view_of(start.factor, gate.intercept)
    penalty = penalty_rows(options.ridge, gate.dimension, gate.intercept)
    geometry = hessian.find_geometry(gate, view, start.factor[:-1, :-1], start.supports, penalty)
    pull = start.label_size * math.sqrt(gate.dimension / gate.units) / view.scale
    rare = 0 < start.label_reach < 2 * clipping.units_to_clip(gate.sigma(), gate.dimension, gate.units)
    solver = Solver(gate, view, geometry, pull * rare * hessian.T("RP",1))
    rough = solver.approach()
    hessian_part = hessian.hessian_part(gate, geometry.limit)
    totals_part = totals.BOUND_PART * (1 + gate.by_person) + totals.SUM_PART * (2 + gate.by_person)
    path, clipped = solver.finish(rough, hessian_part + clipping.CHECK_PART + totals_part + SPREAD_PART)
    if not start.label_reach:
        clipped = replace(clipped, far=True, excess=max(clipped.excess, 10 * gate.sigma() * pull))

    log.info("Estimating the errors", extra={"done": 0.85})
    middle = path.moved(path.places[len(path.places) // 3 :].mean(axis=0))
    found = covariance.estimate(path, hessian.measure_hessian(gate, middle, geometry, clipped.bound, hessian_part))
    view = found.view
    clipped = clipping.checked(gate, view, clipped)
    people = round(gate.units) if gate.by_person else None
    rows = totals.count_rows(gate, view) if gate.by_person else gate.units
    if options.ridge:
        return Outcome(view.coefficients, gate.plan(), round(rows), people=people, start=start.kind)
    robust = options.errors(by_id=gate.by_person, weighted=gate.weighted) == "robust"
    squares, noise = totals.residual_squares(gate, view, clipped, totals.SUM_PART + SPREAD_PART * (not robust))
    freedom = max(rows - gate.dimension - gate.units * gate.fixed_effects, 1)
    values = np.maximum(found.hessian.values, found.hessian.noise)
    wobble = (found.hessian.noise / np.median(found.divisors)) ** 2
    if robust:
        asked = Spread(geometry.pull_limit, clipped.bound)
        spread = covariance.robust_spread(gate.ask(view, "spread", asked, SPREAD_PART), gate.noise(asked, SPREAD_PART), found.hessian)
    else:
        spread = np.diag(values * squares / freedom)
        wobble += (noise / squares / 2) ** 2
    constant = np.eye(gate.dimension)[0] if gate.intercept else None
    explained = totals.explained_squares(gate, found, geometry.root, constant, gate.left)
    from_noise = float(found.variances @ (values / found.divisors**2))
    explained = max(explained - from_noise, 0.0)
    errs = covariance.errors(found, spread, clipped)
    verdict = covariance.identify(found, start, geometry.root, gate.units)
    root = triangular(np.hstack([errs.sampling, errs.privacy, verdict.unknown]).T).T
    errors = np.hypot.reduce(np.abs(root), axis=1)
    shares = 1 - (np.hypot.reduce(np.abs(errs.sampling), axis=1) / errors) ** 2
    global DEBUG
    DEBUG = locals()
    return Outcome(
        coefficients=verdict.coefficients,
        plan=gate.plan(),
        rows=round(rows),
        standard_errors=np.where(verdict.unidentified, np.inf, errors),
        noise_share=np.clip(shares, 0.0, 1.0),
        degrees_of_freedom=int(min(max(1 / (2 * wobble), 10), gate.units, 10_000)),
        rmse=view.scale * math.sqrt(squares / (rows - gate.units * gate.fixed_effects)),
        r2=explained / (explained + squares),
        covariance_root=root,
        people=people,
        start=start.kind,
        clipping_mattered=errs.clipping_mattered or solver.exact,
    )
