"""Private fits of a DataFrame. The estimator and the job are thin layers over this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame

from issp_spark.common.options import FitOptions
from issp_spark.common.parameters import documented
from issp_spark.fitting.driver import variance_of_table
from issp_spark.fitting.prepared import fit_input
from issp_spark.privacy.budget import Budget, PrivacyBudget, charged
from issp_spark.privacy.randomness import Randomness
from issp_spark.release import Release
from issp_spark.spark.inputs import spark_input


def fit_dataframe(
    df: DataFrame,
    options: FitOptions,
    *,
    features: str | Sequence[str] | None = None,
    label: str | None = None,
    formula: str | None = None,
    found: Sequence[str] = (),
    categories: Mapping[str, Sequence[Any]] | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
    budget: Budget | None = None,
    progress: bool = True,
) -> Release:
    """Give a `formula`, or `label` and `features`: a vector or array column, or a list of columns.

    The levels of the columns in `found` are found privately, and `categories` lists those of others.
    """
    prepared = spark_input(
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
    return fit_input(prepared, budget, progress)


@documented(df="A Spark DataFrame.", budget="A PrivacyBudget to charge.")
def estimate_variance(
    df: DataFrame,
    *,
    epsilon: float,
    delta: float,
    featuresCol: str = "features",
    featuresCols: Sequence[str] | None = None,
    labelCol: str = "label",
    fitIntercept: bool = True,
    budget: PrivacyBudget | None = None,
    insecureSeed: int | None = None,
) -> float:
    """The paper's private estimate of the error variance σ², within a factor √2 for normal errors.

        variance = estimate_variance(df, featuresCols=["age"], labelCol="spend", epsilon=0.2, delta=1e-8)

    It protects one row, shuffles the table once, and raises ReleaseRefused if the table is too small.
    """
    options = FitOptions(epsilon, delta, fitIntercept, insecure_seed=insecureSeed, method="issp")
    features = featuresCol if featuresCols is None else featuresCols
    prepared = spark_input(df, options, features=features, label=labelCol)
    random = Randomness(options.insecure_seed)
    with charged(budget, options, random):
        return variance_of_table(prepared.open(random, None).table, options, random)
