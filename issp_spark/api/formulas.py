"""`ols`, `logit` and `poisson`: one call for a formula on any data frame. Only a Spark one imports PySpark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from issp_spark.cells.columns import library
from issp_spark.common.options import (
    Calibration,
    CovarianceType,
    FitOptions,
    Method,
    Neighbors,
    OutlierFilter,
)
from issp_spark.common.parameters import documented
from issp_spark.fitting.prepared import fit_input
from issp_spark.formula.parsing import parse_formula
from issp_spark.frames.inputs import frame_input
from issp_spark.privacy.budget import Budget, amounts
from issp_spark.release import Release


@documented()
def ols(
    formula: str,
    data: Any,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    fixed_effects: bool = False,
    categories: Mapping[str, Sequence[Any]] | None = None,
    budget: Budget | None = None,
    method: Method = "auto",
    covariance_type: CovarianceType | None = None,
    neighbors: Neighbors = "replace",
    max_rows_per_id: int | None = None,
    fit_intercept: bool = True,
    ridge: float = 0.0,
    calibration: Calibration = "sharp",
    outlier_filter: OutlierFilter = "auto",
    leverage_bound: float | None = None,
    residual_bound: float | None = None,
    max_outliers: int | None = None,
    insecure_seed: int | None = None,
    progress: bool = True,
) -> Release:
    """Fit least squares to a pandas, polars or Spark DataFrame with (epsilon, delta)-differential privacy.

        release = ols("log(wage) ~ educ + I(exper**2) + C(region)", data, epsilon=1.0, delta=1e-8)
        within = ols("log(wage) ~ union | person + year", panel, privacy_id="person", epsilon=1.0, delta=1e-8)

    Returns a Release. Raises ValueError for bad input, and ReleaseRefused if nothing is released.
    """
    return _fit(family="gaussian", **locals())


@documented()
def logit(
    formula: str,
    data: Any,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    fixed_effects: bool = False,
    categories: Mapping[str, Sequence[Any]] | None = None,
    budget: Budget | None = None,
    method: Literal["auto", "gradual"] = "auto",
    covariance_type: CovarianceType | None = None,
    neighbors: Neighbors = "replace",
    max_rows_per_id: int | None = None,
    fit_intercept: bool = True,
    ridge: float = 0.0,
    insecure_seed: int | None = None,
    progress: bool = True,
) -> Release:
    """Fit a logistic regression with (epsilon, delta)-differential privacy, and no bounds on the data.

        release = logit("I(smoker == 'yes') ~ ban + age + C(education)", data, epsilon=1.0, delta=1e-8)
        release.marginal_effects()

    The label is 0 or 1, a boolean, or a share between them. Rows with any other label are skipped, and the fit is
    refused if they are many. Returns a Release, which predicts probabilities. Raises ValueError for bad input, and
    ReleaseRefused if nothing is released.
    """
    return _fit(family="binomial", **locals())


@documented()
def poisson(
    formula: str,
    data: Any,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    fixed_effects: bool = False,
    categories: Mapping[str, Sequence[Any]] | None = None,
    budget: Budget | None = None,
    method: Literal["auto", "gradual"] = "auto",
    covariance_type: CovarianceType | None = None,
    neighbors: Neighbors = "replace",
    max_rows_per_id: int | None = None,
    fit_intercept: bool = True,
    ridge: float = 0.0,
    insecure_seed: int | None = None,
    progress: bool = True,
) -> Release:
    """Fit a Poisson regression with (epsilon, delta)-differential privacy, and no bounds on the data.

        release = poisson("visits ~ age + income", data, offset="log_years", epsilon=1.0, delta=1e-8)
        release.ratios()

    The label is 0 or more, and need not be whole. Rows with a negative one are skipped, and the fit is refused if
    they are many. Returns a Release, which predicts expected counts. Raises ValueError for bad input, and
    ReleaseRefused if nothing is released.
    """
    return _fit(family="poisson", **locals())


def _fit(
    formula: str,
    data: Any,
    epsilon: float | None,
    delta: float | None,
    privacy_id: str | None,
    weights: str | None,
    categories: Mapping[str, Sequence[Any]] | None,
    budget: Budget | None,
    progress: bool,
    **settings: Any,
) -> Release:
    """`settings` are fields of FitOptions."""
    parse_formula(formula)
    for option, name in (("privacy_id", privacy_id), ("weights", weights)):
        if not isinstance(name, str | None):
            raise ValueError(
                f"{option} must be the name of a column of the data, but is a {type(name).__name__}."
            )
    options = FitOptions(*amounts(budget, epsilon, delta), **settings)
    prepare: Any = frame_input
    if library(data) == "pyspark":
        from issp_spark.spark.inputs import spark_input as prepare
    prepared = prepare(
        data, options, formula=formula, categories=categories, privacy_id=privacy_id, weights=weights
    )
    return fit_input(prepared, budget, progress)
