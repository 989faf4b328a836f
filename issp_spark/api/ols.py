"""`ols`: one call for a formula on any data frame. It imports PySpark only for a Spark DataFrame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from issp_spark.cells.columns import library
from issp_spark.common.options import FitOptions
from issp_spark.fitting.prepared import fit_input
from issp_spark.formula.parsing import parse_formula
from issp_spark.frames.inputs import frame_input
from issp_spark.privacy.budget import Budget, amounts
from issp_spark.release import Release


def ols(
    formula: str,
    data: Any,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
    categories: Mapping[str, Sequence[Any]] | None = None,
    budget: Budget | None = None,
    method: str = "auto",
    covariance_type: str | None = None,
    neighbors: str = "replace",
    max_rows_per_id: int | None = None,
    fit_intercept: bool = True,
    ridge: float = 0.0,
    calibration: str = "sharp",
    outlier_filter: str = "auto",
    leverage_bound: float | None = None,
    residual_bound: float | None = None,
    max_outliers: int | None = None,
    insecure_seed: int | None = None,
    progress: bool = True,
) -> Release:
    """Fit a formula to a pandas, polars or Spark DataFrame with (epsilon, delta)-differential privacy.

        release = ols("log(wage) ~ educ + I(exper**2) + C(region)", data, epsilon=1.0, delta=1e-8)

    `privacy_id` and `weights` name columns. A category's levels are found privately, unless the formula or
    `categories` lists them. The other options are those of ISSPRegression. Rows with a missing, NaN or infinite
    value are skipped. Raises ValueError for bad input, and ReleaseRefused if nothing is released.
    """
    parse_formula(formula)
    for option, name in (("privacy_id", privacy_id), ("weights", weights)):
        if not isinstance(name, str | None):
            raise ValueError(
                f"{option} must be the name of a column of the data, but is a {type(name).__name__}."
            )
    options = FitOptions(
        *amounts(budget, epsilon, delta),
        fit_intercept=fit_intercept,
        calibration=calibration,
        outlier_filter=outlier_filter,
        leverage_bound=leverage_bound,
        residual_bound=residual_bound,
        max_outliers=max_outliers,
        neighbors=neighbors,
        max_rows_per_id=max_rows_per_id,
        ridge=ridge,
        insecure_seed=insecure_seed,
        method=method,
        covariance_type=covariance_type,
    )
    prepare: Any = frame_input
    if library(data) == "pyspark":
        from issp_spark.spark.inputs import spark_input as prepare
    prepared = prepare(
        data, options, formula=formula, categories=categories, privacy_id=privacy_id, weights=weights
    )
    return fit_input(prepared, budget, progress)
