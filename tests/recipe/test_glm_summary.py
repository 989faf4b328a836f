"""Marginal effects and the pseudo R², from coefficients that are known, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from issp_spark.common.options import FitOptions
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.recipe.glm_summary import SUMMARY_PART, null_intercept, with_summary
from issp_spark.scan.array_table import ArrayTable

FAMILIES = {"binomial": (sm.families.Binomial(), sm.Logit), "poisson": (sm.families.Poisson(), sm.Poisson)}


def drawn(family, rows, seed, slopes=(0.6, -0.2), offset=0.0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 2))
    linear = x @ slopes - 0.5 + offset
    return x, random.poisson(np.exp(linear)) if family == "poisson" else 1.0 * (
        random.random(rows) < expit(linear)
    )


def summary(table, family, coefficients, covariance, epsilon, seed=0):
    options, ledger = (
        FitOptions(epsilon, 1e-6, family=family),
        RenyiLedger(terms_for(epsilon, 1e-6), Randomness(seed)),
    )
    gate, root = Gate(table, options, ledger, 10), np.linalg.cholesky(covariance)
    outcome = Outcome(coefficients, {}, standard_errors=np.linalg.norm(root, axis=1), covariance_root=root)
    before, outcome = gate.left, with_summary(gate, outcome, SUMMARY_PART)
    assert before - gate.left == pytest.approx(SUMMARY_PART, rel=1e-4)
    return outcome


@pytest.mark.parametrize("family", FAMILIES)
def test_effects_and_their_errors_are_those_of_statsmodels(family):
    x, y = drawn(family, 30_000, 0)
    plain = FAMILIES[family][1](y, sm.add_constant(x)).fit(disp=0)
    found = summary(ArrayTable(x, y, family=family), family, plain.params, plain.cov_params(), 20.0)
    effects = plain.get_margeff()
    np.testing.assert_allclose(found.mean_slope * plain.params[1:], effects.margeff, rtol=0.01)
    np.testing.assert_allclose(found.effect_errors[1:], effects.margeff_se, rtol=0.25)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("by_person", [False, True])
def test_the_pseudo_r2_is_the_share_of_deviance_beyond_the_offset(family, by_person):
    random, rows = np.random.default_rng(1), 30_000
    offset, weights = random.normal(size=rows) / 2, random.uniform(500, 1500, rows)
    x, y = drawn(family, rows, 2, offset=offset)
    plain = sm.GLM(
        y, sm.add_constant(x), FAMILIES[family][0], offset=offset, var_weights=weights / 1000
    ).fit()
    people = np.arange(rows) // 3 if by_person else None
    table = ArrayTable(
        x, y, weights=weights, people=people, by_person=by_person, family=family, offset=offset
    )
    found = summary(table, family, plain.params, plain.cov_params(), 20.0)
    assert found.r2 == pytest.approx(1 - plain.deviance / plain.null_deviance, rel=0.15)


def test_noise_in_the_coefficients_is_not_counted_as_explained():
    x, y = drawn("binomial", 30_000, 3, slopes=(0, 0))
    table, noisy = ArrayTable(x, y, family="binomial"), np.array([-0.5, 0.4, -0.4])
    assert summary(table, "binomial", noisy, np.diag([1e-4, 0.16, 0.16]), 10.0).r2 < 0.015
    assert summary(table, "binomial", noisy, 1e-4 * np.eye(3), 10.0).r2 > 0.04  # the control


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_the_populations_effect(family):
    linear = np.random.default_rng(4).normal(size=(2_000_000, 2)) @ [0.6, -0.2] - 0.5
    truth = 0.6 * np.mean(np.exp(linear) if family == "poisson" else expit(linear) * expit(-linear))
    misses = []
    for seed in range(80):
        x, y = drawn(family, 4000, 100 + seed)
        plain = FAMILIES[family][1](y, sm.add_constant(x)).fit(disp=0)
        found = summary(ArrayTable(x, y, family=family), family, plain.params, plain.cov_params(), 1.0, seed)
        misses.append(abs(found.mean_slope * plain.params[1] - truth) / found.effect_errors[1])
    assert np.mean(np.array(misses) < 1.96) > 0.84
    assert np.mean(np.array(misses) < 1.96 / 5) < 0.7  # the control: the intervals are not idly wide


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shift", [-8.0, 0.0, 11.0])
def test_the_null_intercept_takes_back_a_large_offset(family, shift):
    offset = np.random.default_rng(5).normal(size=30_000) / 2
    x, y = drawn(family, len(offset), 6, slopes=(0, 0), offset=offset)
    table = ArrayTable(x, y, family=family, offset=offset + shift)
    gate = Gate(
        table, FitOptions(1.0, 1e-6, family=family), RenyiLedger(terms_for(1.0, 1e-6), Randomness(0)), 10
    )
    assert null_intercept(gate, y.mean(), 0.01) == pytest.approx(-0.5 - shift, abs=0.6)
