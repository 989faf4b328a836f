"""The default fit: a start, a whitening, Newton steps, a check, and the errors (docs/architecture.md)."""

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
from issp_spark.recipe import clipping, covariance, hessian, totals
from issp_spark.recipe.covariance import Estimate
from issp_spark.recipe.design import Design
from issp_spark.recipe.hessian import Geometry
from issp_spark.recipe.solver import Solver
from issp_spark.recipe.start.gradual import gradual_start
from issp_spark.recipe.start.issp import StartRecipe, issp_start
from issp_spark.recipe.start.start import Start, penalty_rows, view_of
from issp_spark.rounds.terms import Spread
from issp_spark.scan.factors import triangular

log = logging.getLogger("issp_spark")

FEWEST, FEWEST_A_TERM = 60, 3.5  # times σ₁, and times σ₁ √r (d + 1)^1.5: together, the fewest units for a fit
SPREAD_PART = 0.025  # for robust errors; classical ones give it to Σ e², so the estimates are the same
UNSEEN = 10  # times σ₁: about how many units can have a label apart from all the others and not be seen
FREEDOM = (10, 10_000)  # the range of the degrees of freedom


def least_units(terms: Terms, dimension: int, sides: int) -> int:
    """Below this the noise in any Gram round is as large as the matrix."""
    least = noise_for(terms) * (FEWEST + FEWEST_A_TERM * math.sqrt(sides) * (dimension + 1) ** 1.5)
    return math.ceil(max(least, 4 * dimension + 10))


def scan_depth(terms: Terms) -> int:
    """About the most units that ISSP's start removes."""
    return min(StartRecipe(terms, 1, 1, math.inf).depth, 5000)


def find_start(gate: Gate, options: FitOptions, design: Design) -> Start:
    terms = gate.terms
    if gate.units < (least := least_units(terms, gate.dimension, gate.sides)):
        reason = refusals.too_small(gate.units, least, gate.by_person)
        raise refusal(reason, terms.epsilon, terms.delta, share=terms.share)
    log.info("Finding a first fit", extra={"done": 0.4})
    start = issp_start(gate) if options.method == "auto" else None
    start = start or gradual_start(gate, design, options.ridge)
    log.info("Refining the fit", extra={"done": 0.6})
    return start


def fit_refined(gate: Gate, options: FitOptions, design: Design) -> Outcome:
    start = find_start(gate, options, design)
    view, root = view_of(start.factor, gate.intercept), start.factor[:-1, :-1]
    penalty = penalty_rows(options.ridge, gate.dimension, gate.intercept)
    geometry = hessian.find_geometry(
        gate, view, root, hessian.leverage_limit(gate, view), start.supports, penalty
    )
    # Were the few units with a label of their own all clipped, the steps would fit the others exactly.
    pull = start.label_size * math.sqrt(gate.dimension / gate.units) / view.scale
    sparse = 0 < start.label_reach < 2 * clipping.rough_units(gate)
    solver = Solver(gate, view, geometry, sparse * pull / 2)
    hidden = 0.0 if start.label_reach else UNSEEN * gate.sigma() * pull

    outcome, found, squares = finish(gate, options, start, geometry, solver, totals.SUM_PART, hidden)
    if options.ridge:
        return outcome
    constant = (
        np.eye(gate.dimension)[0] if gate.intercept else None if gate.fixed_effects else design.constant
    )
    explained = 0.0
    if constant is None or gate.dimension > 1:
        explained = totals.explained_squares(gate, found, geometry.root, constant, gate.left)
    assert outcome.rows is not None
    rows = max(outcome.rows - gate.units * gate.fixed_effects, 1)
    rmse = view.scale * math.sqrt(squares / rows)
    return replace(outcome, plan=gate.plan(), rmse=rmse, r2=float(explained / (explained + squares)))


def finish(
    gate: Gate,
    options: FitOptions,
    start: Start,
    geometry: Geometry,
    solver: Solver,
    kept: float,
    hidden: float = 0.0,
    null: np.ndarray | None = None,
) -> tuple[Outcome, Estimate, float]:
    """The steps and the errors of any family, for all but `kept`. Also gives Σ e², in the view's units.

    `hidden` is how much clipping may cut from units too few to count. `null` is a root of the Hessian of a logit
    or Poisson model with no terms.
    """
    rough, _ = solver.approach()
    linear = gate.family == "gaussian"
    kept += (totals.BOUND_PART + totals.SUM_PART) * (linear + gate.by_person) + SPREAD_PART
    # The check may borrow half of this part, and needs enough to take its count again.
    hessian_part = max(hessian.hessian_part(gate, geometry.limit), 2 * clipping.CHECK_PART)
    path = solver.finish(rough, kept + clipping.CHECK_PART + hessian_part)

    log.info("Estimating the errors", extra={"done": 0.85})
    gate, view = solver.working, solver.view
    clipped = clipping.check(gate, view, path.bound, path.tail, spare=hessian_part / 2)
    if hidden or solver.exact:
        clipped = clipped._replace(excess=max(clipped.excess, hidden), far=True)
    found = covariance.estimate(
        path, hessian.measure_hessian(gate, view, geometry, path.bound, gate.left - kept)
    )
    view, sample = found.view, gate.sample() if gate.by_person else gate
    rows = totals.count_rows(sample, view) * gate.units / sample.units if gate.by_person else gate.units
    people = round(gate.units) if gate.by_person else None
    if options.ridge:
        return (
            Outcome(view.coefficients, gate.plan(), round(rows), people=people, start=start.kind),
            found,
            0.0,
        )

    robust, squares = options.errors(by_id=gate.by_person, weighted=gate.weighted) == "robust", 0.0
    # The squared relative error of a standard error.
    doubt = (found.hessian.noise / np.median(found.divisors)) ** 2
    variance = 1 / view.scale**2
    if linear:
        squares, noise = totals.residual_squares(
            gate, view, clipped, totals.SUM_PART + SPREAD_PART * (not robust)
        )
        variance = squares / max(rows - gate.dimension - gate.units * gate.fixed_effects, 1)
        doubt += (not robust) * (noise / squares / 2) ** 2
    spread = np.diag(found.hessian.values * variance)
    if robust:
        spread = _robust_spread(gate, found, Spread(geometry.pull_limit, path.bound), variance, start)
    errors = covariance.errors(found, spread, clipped, gate.family)
    verdict = covariance.identify(found, start, geometry.root, gate.units)
    if null is not None:
        verdict.unidentified[covariance.separating(found, path, null)] = True
    root = triangular(np.hstack([errors.sampling, errors.privacy, verdict.unknown]).T).T
    sizes, sampling = (np.hypot.reduce(np.abs(each), axis=1) for each in (root, errors.sampling))
    outcome = Outcome(
        coefficients=verdict.coefficients,
        plan=gate.plan(),
        rows=round(rows),
        standard_errors=np.where(verdict.unidentified, np.inf, sizes),
        noise_share=np.clip(1 - (sampling / sizes) ** 2, 0.0, 1.0),
        degrees_of_freedom=int(min(np.clip(1 / (2 * doubt), *FREEDOM), gate.units)),
        covariance_root=root,
        people=people,
        start=start.kind,
        clipping_mattered=errors.clipping_mattered,
    )
    return outcome, found, squares


def _robust_spread(gate: Gate, found: Estimate, asked: Spread, variance: float, start: Start) -> np.ndarray:
    """No summary can answer this round, so it goes to the sample wherever that is precise enough."""
    sample = gate.sample()
    growth, whole = (
        gate.units / sample.units,
        variance * np.median(found.hessian.values) + found.variances.min(),
    )
    if start.supports.reach.size or growth * gate.noise(asked, SPREAD_PART) > 2 * hessian.NOISE * whole:
        sample, growth = gate, 1.0
    noisy = growth * sample.ask(found.view, "spread", asked, SPREAD_PART)
    return covariance.robust_spread(noisy, growth * gate.noise(asked, SPREAD_PART), found.hessian)
