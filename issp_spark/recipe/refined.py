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
from issp_spark.recipe.clipping import RESERVE, final_clip, rough_clip
from issp_spark.recipe.curvature import find_curvature
from issp_spark.recipe.far_groups import with_any_group
from issp_spark.recipe.gradual import gradual_start
from issp_spark.recipe.identification import judge
from issp_spark.recipe.issp_start import StartRecipe, issp_start
from issp_spark.recipe.newton import Newton
from issp_spark.recipe.start import Start, penalty_rows, view_of
from issp_spark.recipe.thresholds import is_wide
from issp_spark.recipe.uncertainty import assess, spread_part, summary_part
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
        start = issp_start(gate, StartRecipe(terms, gate.dimension, gate.sides, gate.units, is_wide(gate)))
    if start is None:
        start = gradual_start(gate.sample(), gate, gate.dimension - gate.intercept, options.ridge)
    return start


def fit_refined(gate: Gate, options: FitOptions) -> Outcome:
    start = find_start(gate, options)
    robust = options.errors(by_id=gate.by_person, weighted=gate.weighted) == "robust"
    # People and weights give pulls a long tail by their sizes alone. In plain rows it points to a skewed label.
    wary = robust and not (gate.by_person or gate.weighted)
    return refine(gate, start, options.ridge, robust=robust, wary=wary, by_person=gate.by_person)


def refine(gate: Gate, start: Start, ridge: float, *, robust: bool, wary: bool, by_person: bool) -> Outcome:
    dimension = len(start.factor) - 1
    log.info("Refining the fit", extra={"done": 0.6})
    penalty = penalty_rows(ridge, dimension, gate.intercept)
    curvature = find_curvature(gate, start, penalty)
    first = view_of(start.factor, gate.intercept)
    newton = Newton(gate, first._replace(whitener=invert(curvature.root)), curvature, penalty)
    rough = newton.approach(
        2.5 * math.sqrt(dimension) / gate.units, 1 / 8 if start.kind == "issp" else 1 / 4096
    )
    if curvature.gram_limit < curvature.limit / 1.5 and gate.left > RESERVE:
        rough = rough_clip(gate, newton.view, curvature.limit, rough, 1 / 4)
    clipping = final_clip(gate, newton.view, curvature.limit, rough, 0.75 * gate.left, wary=wary)
    clipping = with_any_group(gate, newton, curvature, clipping)
    slope = newton.measure_slope(clipping.clip)
    robust_part = spread_part(gate, clipping, dimension) if robust else 0.0
    kept = 0.0 if ridge else robust_part + summary_part(by_person)
    finish = newton.finish(clipping.clip, slope, gate.left - kept)
    if ridge:
        rows = None if by_person else round(gate.units)
        people = round(gate.units) if by_person else None
        return Outcome(finish.view.coefficients, gate.plan(), rows, people=people, start=start.kind)

    log.info("Estimating the errors", extra={"done": 0.85})
    found = assess(gate, curvature, clipping, finish, robust_part=robust_part, by_person=by_person)
    corrected = finish.view._replace(coefficients=finish.view.coefficients + found.correction)
    verdict = judge(start, curvature.root, replace(finish, view=corrected), gate.units)
    root = triangular(np.hstack([found.sampling, found.privacy, verdict.spread]).T).T
    errors = np.hypot.reduce(np.abs(root), axis=1)
    shares = 1 - (np.hypot.reduce(np.abs(found.sampling), axis=1) / errors) ** 2
    return Outcome(
        coefficients=verdict.coefficients,
        plan=gate.plan(),
        rows=round(found.rows),
        standard_errors=np.where(verdict.unidentified, np.inf, errors),
        noise_share=np.clip(shares, 0.0, 1.0),
        degrees_of_freedom=found.degrees_of_freedom,
        rmse=math.sqrt(found.squares / found.rows),
        r2=found.explained / (found.explained + found.squares),
        covariance_root=root,
        people=round(gate.units) if by_person else None,
        start=start.kind,
        clipping_mattered=found.clipping_mattered,
    )
