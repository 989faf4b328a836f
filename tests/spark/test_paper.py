"""The paper's calibration and its σ² estimator on a DataFrame."""

import math

import pytest

from issp_spark import ISSPRegression, NotAvailable, ReleaseRefused, SchemaError, estimate_variance
from tests.fits import first_released

BUDGET = {"epsilon": 0.99, "delta": 0.09}


def signs(spark, rows, partitions=2):
    """label = 2x + normal noise of variance 9, but for one wild and one missing label."""
    features = spark.range(0, rows, 1, partitions).selectExpr("id", "2 * (id % 2) - 1 AS x")
    label = "CASE id WHEN 5 THEN 1e30 WHEN 6 THEN NULL ELSE 2 * x + 3 * randn(1) END"
    return features.selectExpr("x", f"{label} AS label")


def estimator(**params):
    return ISSPRegression(featuresCols=["x"], calibration="paper", insecureSeed=1, **BUDGET, **params)


@pytest.mark.parametrize(
    "bounds", [{"residualBound": 18.0}, pytest.param({}, marks=[pytest.mark.slow, pytest.mark.once])]
)
def test_a_fit_with_a_given_or_an_estimated_residual_bound(spark, bounds):
    rows = 1_500_000
    stage = estimator(fitIntercept=False, leverageBound=7e-7, **bounds)
    model = first_released(lambda seed: stage.setInsecureSeed(seed).fit(signs(spark, rows)))
    privacy = model.release.privacy
    assert ("error variance" in [step["name"] for step in privacy["steps"]]) == (not bounds)
    assert 15 < privacy["plan"]["R0"] < 22
    assert abs(model.coefficients[0] - 2) < 5 * privacy["plan"]["c"] / math.sqrt(rows)
    with pytest.raises(NotAvailable, match="sharp"):
        model.release.confidence_intervals()


def test_a_small_table_is_refused_with_the_rows_that_it_would_take(spark):
    with pytest.raises(ReleaseRefused, match=r"needs about \S+ rows.*'sharp'"):
        estimator().fit(signs(spark, 2000))


def test_the_variance_of_a_sorted_table_with_empty_partitions(spark):
    df = signs(spark, 40_000).repartition(5, "x").sortWithinPartitions("label")
    estimate = estimate_variance(df, featuresCols=["x"], epsilon=1.0, delta=1e-6, insecureSeed=1)
    assert 9 / math.sqrt(2) <= estimate <= 9 * math.sqrt(2)


def test_the_variance_of_an_empty_table_is_refused(spark):
    with pytest.raises(ReleaseRefused, match="too small"):
        estimate_variance(signs(spark, 0), featuresCols=["x"], **BUDGET)


def test_the_variance_needs_arrays_of_one_size(spark):
    df = spark.range(0, 100, 1, 1).selectExpr(
        "array_repeat(1.0, IF(id = 50, 2, 1)) AS features", "id AS label"
    )
    with pytest.raises(SchemaError, match="one size"):
        estimate_variance(df, **BUDGET)
