"""The default fit: count, start, curvature, Newton steps, uncertainty (docs/architecture.md).

Only the count and ISSP's start meet the data here. All else learns of it through an Asker.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.filtering.answers import Answers, held_rate
from issp_spark.filtering.factors import triangular
from issp_spark.filtering.rounding import Margin
from issp_spark.filtering.scanner import Scanner, Table
from issp_spark.mechanism import refusals
from issp_spark.mechanism.asking import Asker
from issp_spark.mechanism.clipping import RESERVE, final_clip, rough_clip
from issp_spark.mechanism.curvature import find_curvature
from issp_spark.mechanism.far_groups import with_any_group
from issp_spark.mechanism.gradual import gradual_start
from issp_spark.mechanism.identification import judge
from issp_spark.mechanism.issp_start import StartRecipe, issp_start
from issp_spark.mechanism.newton import Newton
from issp_spark.mechanism.outcome import Outcome
from issp_spark.mechanism.start import Start, penalty_rows, view_of
from issp_spark.mechanism.uncertainty import assess, spread_part, summary_part
from issp_spark.privacy.ledger import refusal
from issp_spark.privacy.renyi import Terms
from issp_spark.privacy.renyi_ledger import RenyiLedger, noise_for

log = logging.getLogger("issp_spark")

COUNT_PART = 0.003
WIDE = 64  # terms; beyond about this, what the driver can hold of a large table is too little to whiten it
SURE = 14  # standard deviations; no normal draw reaches this


def least_units(terms: Terms, dimension: int, sides: int) -> int:
    """Below this the noise in any Gram round is as large as the matrix."""
    return math.ceil(
        max(noise_for(terms) * (60 + 3.5 * math.sqrt(sides) * (dimension + 1) ** 1.5), 4 * dimension + 10)
    )


def fit_refined(table: Table, options: FitOptions, ledger: RenyiLedger) -> Outcome:
    intercept = options.fit_intercept
    dimension = table.features + intercept
    log.info("Scanning the table", extra={"done": 0.05})
    depth = StartRecipe(ledger.terms, dimension, options.sides, math.inf).depth
    scanner = Scanner(table, intercept=intercept, ridge=options.ridge, depth=min(depth, 5000))
    units = round(float(ledger.gaussian("count", scanner.scanned.count, 1.0, COUNT_PART)))
    if units < (least := least_units(ledger.terms, dimension, options.sides)):
        terms = ledger.terms
        reason = refusals.too_small(units, least, table.by_person)
        raise refusal(reason, terms.epsilon, terms.delta, share=terms.share)

    log.info("Finding a first fit", extra={"done": 0.4})
    margin = Margin(units + SURE * ledger.sigma(COUNT_PART), intercept)
    wide, start = dimension > WIDE and held_rate(table, margin) < 1, None
    if options.method == "auto":
        recipe = StartRecipe(ledger.terms, dimension, options.sides, units, wide)
        start = issp_start(scanner, recipe, ledger, intercept)
    answers = Answers(table, scanner.summary, margin)
    asker = Asker(answers, ledger, margin, options.sides, units, wide)
    if start is None:
        sample = asker.on_sample(answers.sample(ledger.random.secret()), answers.rate)
        start = gradual_start(sample, asker, table.features, options.ridge)
        del sample
    robust = options.errors(by_id=table.by_person, weighted=table.weighted) == "robust"
    # People and weights give pulls a long tail by their sizes alone. In plain rows it points to a skewed label.
    wary = robust and not (table.by_person or table.weighted)
    return refine(asker, start, options.ridge, robust=robust, wary=wary, by_person=table.by_person)


def refine(asker: Asker, start: Start, ridge: float, *, robust: bool, wary: bool, by_person: bool) -> Outcome:
    ledger, dimension = asker.ledger, len(start.factor) - 1
    log.info("Refining the fit", extra={"done": 0.6})
    penalty = penalty_rows(ridge, dimension, asker.margin.intercept)
    curvature = find_curvature(asker, start, penalty)
    first = view_of(start.factor, asker.margin)
    newton = Newton(
        asker, asker.margin.view(curvature.root, first.coefficients, first.scale), curvature, penalty
    )
    rough = newton.approach(
        2.5 * math.sqrt(dimension) / asker.units, 1 / 8 if start.kind == "issp" else 1 / 4096
    )
    if curvature.gram_limit < curvature.limit / 1.5 and ledger.left > RESERVE:
        rough = rough_clip(asker, newton.view, curvature.limit, rough, 1 / 4)
    clipping = final_clip(asker, newton.view, curvature.limit, rough, 0.75 * ledger.left, wary=wary)
    clipping = with_any_group(asker, newton, curvature, clipping)
    slope = newton.measure_slope(clipping.clip)
    robust_part = spread_part(asker, clipping, dimension) if robust else 0.0
    kept = 0.0 if ridge else robust_part + summary_part(by_person)
    finish = newton.finish(clipping.clip, slope, ledger.left - kept)
    if ridge:
        rows = None if by_person else round(asker.units)
        people = round(asker.units) if by_person else None
        return Outcome(finish.view.coefficients, ledger.to_dict(), rows, people=people, start=start.kind)

    log.info("Estimating the errors", extra={"done": 0.85})
    found = assess(asker, curvature, clipping, finish, robust_part=robust_part, by_person=by_person)
    corrected = finish.view._replace(coefficients=finish.view.coefficients + found.correction)
    verdict = judge(start, curvature.root, replace(finish, view=corrected), asker.units)
    root = triangular(np.hstack([found.sampling, found.privacy, verdict.spread]).T).T
    errors = np.hypot.reduce(np.abs(root), axis=1)
    shares = 1 - (np.hypot.reduce(np.abs(found.sampling), axis=1) / errors) ** 2
    return Outcome(
        coefficients=verdict.coefficients,
        plan=ledger.to_dict(),
        rows=round(found.rows),
        standard_errors=np.where(verdict.unidentified, np.inf, errors),
        noise_share=np.clip(shares, 0.0, 1.0),
        degrees_of_freedom=found.degrees_of_freedom,
        rmse=math.sqrt(found.squares / found.rows),
        r2=found.explained / (found.explained + found.squares),
        covariance_root=root,
        people=round(asker.units) if by_person else None,
        start=start.kind,
        clipping_mattered=found.clipping_mattered,
    )
