"""The same mechanism on NumPy arrays, with no Java."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from issp_spark.common.options import (
    Calibration,
    CovarianceType,
    Family,
    FitOptions,
    Method,
    Neighbors,
    OutlierFilter,
)
from issp_spark.common.parameters import documented
from issp_spark.fitting.driver import variance_of_table
from issp_spark.fitting.prepared import fit_input
from issp_spark.frames.array_checks import checked_arrays
from issp_spark.frames.inputs import array_input
from issp_spark.privacy.budget import Budget, PrivacyBudget, amounts, charged
from issp_spark.privacy.randomness import Randomness
from issp_spark.release import Release
from issp_spark.scan.array_table import ArrayTable


@documented(
    privacy_ids="Whose each row is. All of a person's rows are then protected together, and errors are clustered "
    "by person. Without them each row is protected alone.",
    weights="A positive weight for each row. Rows with any other weight are skipped.",
    offset="A number for each row, which is added to its linear predictor, such as the log of exposure.",
    feature_names="A name for each column of X. The default is a frame's own names, or x0, x1 and so on.",
    formula="Such as 'y ~ x + C(group)'. X is then a data frame with all its columns, and y is left out.",
)
def fit_arrays(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    fit_intercept: bool = True,
    calibration: Calibration = "sharp",
    outlier_filter: OutlierFilter = "auto",
    leverage_bound: float | None = None,
    residual_bound: float | None = None,
    max_outliers: int | None = None,
    neighbors: Neighbors = "replace",
    privacy_ids: ArrayLike | None = None,
    max_rows_per_id: int | None = None,
    ridge: float = 0.0,
    feature_names: Sequence[str] | None = None,
    budget: Budget | None = None,
    insecure_seed: int | None = None,
    method: Method = "auto",
    covariance_type: CovarianceType | None = None,
    weights: ArrayLike | None = None,
    formula: str | None = None,
    progress: bool = True,
    family: Family = "gaussian",
    offset: ArrayLike | None = None,
    fixed_effects: bool = False,
) -> Release:
    """Fit y on the columns of X with (epsilon, delta)-differential privacy.

        release = fit_arrays(X, y, epsilon=1.0, delta=1e-8)
        print(release.coefficients, release.confidence_intervals(0.95))

    Rows with a missing, NaN or infinite value are skipped. Returns a Release. Raises ValueError for bad input, and
    ReleaseRefused if nothing is released.
    """
    name = getattr(offset, "name", None)
    epsilon, delta = amounts(budget, epsilon, delta)
    options = FitOptions(
        epsilon=epsilon,
        delta=delta,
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
        family=family,
        fixed_effects=fixed_effects,
        offset=None if offset is None else name if name and isinstance(name, str) else "offset",
    )
    prepared = array_input(
        X,
        y,
        options,
        names=feature_names,
        formula=formula,
        privacy_ids=privacy_ids,
        weights=weights,
        offset=offset,
    )
    return fit_input(prepared, budget, progress)


@documented(budget="A PrivacyBudget to charge.")
def estimate_variance_arrays(
    X: ArrayLike,
    y: ArrayLike,
    *,
    epsilon: float,
    delta: float,
    fit_intercept: bool = True,
    budget: PrivacyBudget | None = None,
    insecure_seed: int | None = None,
) -> float:
    """The paper's private estimate of the error variance σ², within a factor √2 for normal errors.

        variance = estimate_variance_arrays(X, y, epsilon=0.2, delta=1e-8)

    It protects one row, and raises ReleaseRefused if the table is too small.
    """
    options = FitOptions(epsilon, delta, fit_intercept, insecure_seed=insecure_seed, method="issp")
    features, label, _ = checked_arrays(X, y, None, intercept=options.fit_intercept)
    table = ArrayTable(features, label)
    random = Randomness(options.insecure_seed)
    with charged(budget, options, random):
        return variance_of_table(table, options, random)
