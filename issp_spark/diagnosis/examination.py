"""Gathers a diagnosis: the table opened as a fit opens it, the facts of its cells, and trial fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, cast

import numpy as np

from issp_spark.cells.columns import is_frame, library
from issp_spark.common.options import CovarianceType, Family, FitOptions, Method, Neighbors
from issp_spark.common.parameters import documented
from issp_spark.diagnosis.advice import advise
from issp_spark.diagnosis.findings import Trials
from issp_spark.diagnosis.geometry import Geometry, down_weighted
from issp_spark.diagnosis.raw_table import RawTable, raw_arrays
from issp_spark.diagnosis.result import Diagnosis
from issp_spark.diagnosis.trials import rehearsing, run_trials, summed_up
from issp_spark.errors import ReleaseRefused
from issp_spark.filtering.scanner import Scanner
from issp_spark.fitting.forecast import Forecast, plan
from issp_spark.fitting.prepared import Input, Opened
from issp_spark.formula.parsing import parse_formula
from issp_spark.frames.inputs import frame_input
from issp_spark.privacy.budget import charged
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.scan.assembly.raw_rows import LinkedTable

ASSUMED_EPSILON, ASSUMED_DELTA = 1.0, 1e-6


@documented(
    df="A pandas, polars or Spark DataFrame. Prefer a public or synthetic one.",
    features="With `label`, in place of a formula: a list of columns, or one vector or array column.",
    label="The column to predict.",
    epsilon="The ε that the advice is for. It is not spent. None assumes 1.",
    delta="The δ that the advice is for. None assumes 1e-6.",
    found="Those of `features` that are categories, with levels that a fit finds privately.",
)
def diagnose(
    df: Any,
    features: str | Sequence[str] | None = None,
    label: str | None = None,
    *,
    formula: str | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    fit_intercept: bool = True,
    neighbors: Neighbors = "replace",
    privacy_id: str | None = None,
    max_rows_per_id: int | None = None,
    weights: str | None = None,
    method: Method = "auto",
    covariance_type: CovarianceType | None = None,
    found: Sequence[str] = (),
    categories: Mapping[str, Sequence[Any]] | None = None,
    family: Family = "gaussian",
    offset: str | None = None,
    fixed_effects: bool = False,
) -> Diagnosis:
    """NOT PRIVATE. Says how a fit of a pandas, polars or Spark DataFrame would go, and what to change.

        print(diagnose(public_df, formula="spend ~ age + C(city)", epsilon=1.0, delta=1e-6))

    Returns a Diagnosis. Choices made from it are outside the guarantee.
    """
    options = FitOptions(
        ASSUMED_EPSILON if epsilon is None else epsilon,
        ASSUMED_DELTA if delta is None else delta,
        fit_intercept,
        neighbors=neighbors,
        max_rows_per_id=max_rows_per_id,
        method=method,
        covariance_type=covariance_type,
        family=family,
        offset=offset,
        fixed_effects=fixed_effects,
    )
    given = _checked(
        df,
        options,
        features=features,
        label=label,
        formula=formula,
        found=found,
        categories=categories,
        privacy_id=privacy_id,
        weights=weights,
    )
    blank = Diagnosis(
        label=str(label) if formula is None else parse_formula(formula).response.name,
        epsilon=options.epsilon,
        delta=options.delta,
        budget_assumed=epsilon is None or delta is None,
        rows=0,
        rows_used=0,
        columns=(),
        dependencies=(),
        culprits=(),
        extreme_rows=(),
        trials=Trials(1, 0, None, None),
        method=method,
        family=family,
        fixed_effects=given.options.fixed_effects,
    )
    try:
        with rehearsing() as caught:
            random = Randomness(0)
            with charged(None, given.options, random, finds_levels=given.finds_levels) as ledger:
                opened = given.open(random, ledger)
    except ReleaseRefused as refusal:  # too few levels were found to leave any feature
        return replace(blank, rows=len(df) if is_frame(df) else df.count(), advice=(str(refusal),))
    names = [*opened.names, blank.label, *([] if weights is None else [f"{weights} (weights)"])]
    cells = _raw_table(df, opened, names, given.options)
    if not given.options.is_plain:
        cells = replace(cells, as_fitted=opened.table, in_memory=is_frame(df))
    warned = tuple(str(warning.message) for warning in caught)
    return _examined(replace(blank, advice=warned), cells, opened.names, given, ledger)


def _checked(df: Any, options: FitOptions, **columns: Any) -> Input:
    if library(df) != "pyspark":
        return frame_input(df, options, **columns)
    from issp_spark.spark.inputs import spark_input

    return spark_input(df, options, **columns)


def _raw_table(df: Any, opened: Opened, names: list[str], options: FitOptions) -> RawTable:
    if is_frame(df):
        return raw_arrays(*opened.source, names=names, options=options)
    from issp_spark.diagnosis.raw_dataframe import raw_dataframe

    return raw_dataframe(*opened.source, table=opened.table, names=names, options=options)


def _examined(
    found: Diagnosis, cells: RawTable, features: Sequence[str], given: Input, ledger: RenyiLedger | None
) -> Diagnosis:
    options, names = given.options, [*features, found.label]
    pooled = replace(
        options, fixed_effects=False, fit_intercept=options.fit_intercept or options.fixed_effects
    )
    scanner = Scanner(cells.by_row, intercept=pooled.fit_intercept, depth=down_weighted(options))
    used, people, shape = scanner.scanned.count, None, None
    if cells.as_fitted.by_person:
        people = int(cells.as_fitted.total(lambda units: np.array([float(units.number)]))[0])
    if used > 2 * len(names):  # with fewer rows, all columns look collinear
        shape = Geometry(scanner, pooled, names)
        found = replace(
            found, dependencies=shape.dependencies, culprits=shape.culprits, extreme_rows=shape.extreme_rows
        )
    if options.family != "gaussian":  # a rare event has a large linear residual, and is no outlier
        culprits = tuple(each for each in found.culprits if each.column != found.label)
        invalid = cast(LinkedTable, cells.as_fitted).raw(0.0, 0, 1).invalid
        found = replace(found, culprits=culprits, invalid_labels=invalid)

    @cache
    def forecast(epsilon: float) -> Forecast:
        return plan(
            max(1, used if people is None else people),
            len(features),
            epsilon,
            options.delta,
            fit_intercept=options.fit_intercept,
            neighbors=cast(Neighbors, options.neighbors),
            max_rows_per_id=None if options.refined else options.group,
            method=cast(Method, options.method),
            family=cast(Family, options.family),
        )

    ends = run_trials(cells, features, options, ledger, by_id=given.by_id)
    trials = summed_up(ends, shape if options.is_plain else None, forecast(options.epsilon).noise_ratio)
    found = replace(
        found, rows=cells.rows, rows_used=used, people=people, columns=cells.columns, trials=trials
    )
    return replace(found, advice=advise(found, forecast, by_id=given.by_id))
