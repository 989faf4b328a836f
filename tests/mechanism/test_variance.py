"""The paper's private σ² estimator and its stability histogram."""

import math

import numpy as np
import pytest
from scipy import stats

from issp_spark import BudgetExceeded, PrivacyBudget, ReleaseRefused, estimate_variance_arrays
from issp_spark.mechanism.variance import most_common_bin
from issp_spark.privacy.paper import histogram_threshold
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly.groups import assign_groups
from tests.evidence.statistics import has_frequencies

BUDGET = {"epsilon": 1.0, "delta": 1e-6}


def table(sigma=1.0, rows=60_000, features=3):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, features))
    return x, sigma * (50 + 20 * x.sum(axis=1) + rng.normal(size=rows))


def within_root_two(estimate, variance):
    return variance / math.sqrt(2) <= estimate <= variance * math.sqrt(2)


@pytest.mark.parametrize("sigma", [1e-20, 0.3, 1.0, 1.09, 7e30])
def test_the_estimate_is_within_a_factor_root_two(sigma):
    x, y = table(sigma)
    for seed in range(3):
        estimate = estimate_variance_arrays(x, y, **BUDGET, insecure_seed=seed)
        assert [within_root_two(estimate, (s * sigma) ** 2) for s in (0.7, 1, 1.3)] == [False, True, False]


def test_groups_with_few_rows_to_a_column_do_not_understate_it():
    x, y = table(rows=12_000, features=15)
    assert within_root_two(estimate_variance_arrays(x, y, **BUDGET, insecure_seed=1), 1.0)


def test_outliers_invalid_rows_order_and_singular_groups_do_not_upset_it():
    x, y = table()
    y[:10], y[10:500], x[500:505] = 1e99, np.nan, -1e30
    rare = np.arange(len(y)) % 1000 == 0
    x, order = np.column_stack([x * [1e-10, 1, 1e10], x[:, 1], rare]), np.argsort(y)
    assert within_root_two(estimate_variance_arrays(x[order], y[order], **BUDGET, insecure_seed=1), 1.0)


def test_without_an_intercept_the_mean_counts_as_error():
    assert within_root_two(
        estimate_variance_arrays(*table(), **BUDGET, fit_intercept=False, insecure_seed=1), 2501
    )


def test_a_label_of_zeros_has_variance_zero():
    x, y = table()
    assert estimate_variance_arrays(x, 0 * y, **BUDGET, insecure_seed=1) == 0


@pytest.mark.parametrize("rows", [0, 10, 400])
def test_a_tiny_table_is_refused_and_charged(rows):
    budget = PrivacyBudget(1.5, 1e-5)
    with pytest.raises(ReleaseRefused, match="too small"):
        estimate_variance_arrays(*table(rows=rows), **BUDGET, budget=budget, insecure_seed=1)
    with pytest.raises(BudgetExceeded):
        estimate_variance_arrays(*table(), **BUDGET, budget=budget)


@pytest.mark.parametrize("value", [3.0, 1e99, np.nan])
def test_one_row_changes_one_groups_variance(value):
    x, y = table(rows=2000)
    before = ArrayTable(x, y).group_variances(40, 1, True)
    x[7], y[7] = value, -value
    assert np.count_nonzero(np.subtract(ArrayTable(x, y).group_variances(40, 1, True), before)) == 1


def test_groups_are_equally_likely():
    counts = np.bincount(assign_groups(np.random.default_rng(0), 10_000, 7))
    assert has_frequencies(counts, [1] * 7) and not has_frequencies(counts, [1.3] + [1] * 6)


@pytest.mark.parametrize("count", [1, 5, 11])
def test_a_bin_stands_with_the_chance_that_laplace_noise_lifts_it_over_the_threshold(count):
    epsilon, delta, random = 0.8, 0.1, Randomness(1)
    stood = sum(most_common_bin([3.0] * count, epsilon, delta, random) is not None for _ in range(6000))
    gap = 1 + 2 * math.log(2 / delta) / epsilon - count
    chances = [stats.laplace.sf(gap, scale=s * 2 / epsilon) for s in (0.7, 1, 1.3)]
    assert [has_frequencies([stood, 6000 - stood], [p, 1 - p]) for p in chances] == [False, True, False]
    assert stats.laplace.sf(histogram_threshold(epsilon, delta) - 1, scale=2 / epsilon) <= delta / 2


def test_the_result_is_the_lower_edge_of_the_fullest_bin():
    variances = [0.0] * 100 + [4.1] * 150 + [4.7] * 150 + [4.8] * 200
    assert most_common_bin(variances, 1.0, 1e-6, Randomness(1)) == 4.0
