"""The Rényi ledger charges what the proof says, adds the noise that it charges for, and its checker is strict."""

import copy
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from issp_spark.privacy import renyi
from issp_spark.privacy.accounting import gaussian_delta
from issp_spark.privacy.checker import UnsafePlan, check
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, noise_for, terms_for
from issp_spark.recipe.start.issp import StartRecipe

TERMS = terms_for(1.0, 1e-6, levels=True)
RECIPE = StartRecipe(TERMS, 3, 2, 200_000)


def ledger(terms=TERMS):
    return RenyiLedger(terms, Randomness(1))


@pytest.fixture(scope="module")
def published():
    """A ledger with a step of every kind, spent to the end."""
    account = ledger()
    account.levels(np.array([5000]), marks=2, floor=2.0, sensitivity=2**0.5, part=0.1)
    account.draw("draw", [0, 3], 3, np.ones(2), 0.1)
    account.test(RECIPE.chances, 0)
    account.pay_release(RECIPE.plan(1e-4))
    account.gaussian("sum", 0.0, 3.0, account.left)
    return json.loads(json.dumps(account.to_dict()))


def test_the_order_and_the_total_at_epsilon_one():
    terms = terms_for(1.0, 1e-6)
    assert (terms.alpha, terms.total / terms.alpha) == pytest.approx((22.2, 0.0241), rel=3e-3)
    assert noise_for(terms) == pytest.approx(4.55, abs=0.01)


@pytest.mark.parametrize(("epsilon", "delta"), [(0.01, 1e-15), (0.1, 1e-6), (1, 1e-6), (5, 1e-3), (100, 0.5)])
def test_the_whole_allowance_on_one_sum_meets_the_exact_gaussian_curve(epsilon, delta):
    terms = terms_for(epsilon, delta)
    assert (
        gaussian_delta(1 / noise_for(terms), epsilon)
        <= terms.delta_r
        < gaussian_delta(2 / noise_for(terms), epsilon)
    )


def test_the_cost_of_the_release_bounds_the_divergence_of_its_gaussians():
    plan = RECIPE.plan(1e-4)
    plan = replace(plan, dimension=1, sigma_q=None)
    bounds, alpha = plan.padded_bounds(), TERMS.alpha

    def divergence(mean, variance):  # of N(0, 1) from N(mean, variance)
        mixed = alpha * variance + 1 - alpha
        return (
            alpha * mean**2 / (2 * mixed)
            + math.log(variance) / 2
            + math.log(variance / mixed) / (2 * alpha - 2)
        )

    worst = max(
        divergence(bounds.coefficients / plan.scale * math.sqrt(scale / shape), scale / shape)
        + plan.draws * divergence(0, 1 / shape)
        for scale in (1 + bounds.squares, 1 / (1 + bounds.squares))
        for shape in (1 + bounds.gram, 1 - bounds.gram)
    )
    assert 0.97 * renyi.release_cost(alpha, plan) < worst <= renyi.release_cost(alpha, plan) * (1 + 1e-9)


def test_a_published_ledger_passes_and_uses_its_allowance(published):
    check(Plan.from_dict(published))
    assert 0.9999 < sum(step["cost"] for step in published["steps"]) / published["total"] <= 1


TERM_NUDGES = {
    "epsilon": 0.999,
    "delta": 0.999,
    "alpha": 1.01,
    "delta_r": 0.99,
    "delta_t": 0.5,
    "delta_l": 0.9,
}
STEP_NUDGES = {
    "levels": {
        "sigma": 0.999,
        "sensitivity": 1.001,
        "threshold": 0.999,
        "floor": 1.01,
        "k": 2,
        "cost": 0.999,
    },
    "draw": {"epsilon": 1.001, "cost": 0.999},
    "test": {"cost": 0.999},
    "release": {
        "c": 0.999,
        "L0": 1.001,
        "nu": 2,
        "sigma_q": 0.99,
        "K0": 2,
        "K": 2,
        "eta": 1.1,
        "margin": 2,
        "d": 100,
    },
    "gaussian": {"sigma": 0.999, "sensitivity": 1.001, "cost": 1.001},
}


def rejects(published):
    try:
        check(Plan.from_dict(published))
    except UnsafePlan:
        return True
    return False


@pytest.mark.parametrize(
    ("key", "factor"), [*TERM_NUDGES.items(), ("total", 1.001), ("share", 0.999), ("share", 2)]
)
def test_a_nudge_or_nan_in_a_term_is_rejected(published, key, factor):
    assert rejects(published | {key: published[key] * factor}) and rejects(published | {key: math.nan})


@pytest.mark.parametrize(("kind", "key"), [(kind, key) for kind, keys in STEP_NUDGES.items() for key in keys])
def test_a_nudge_or_nan_in_a_step_is_rejected(published, kind, key):
    for factor in (STEP_NUDGES[kind][key], math.nan):
        changed = copy.deepcopy(published)
        next(step for step in changed["steps"] if step["kind"] == kind)[key] *= factor
        assert rejects(changed)


def test_the_test_must_be_whole_come_once_and_come_before_the_release(published):
    levels, _, test, release, _ = published["steps"]
    chances = test["p"]
    assert not rejects(published | {"steps": [levels, test, release]})
    for steps in ([test, test], [levels, levels], [release], [release, test], [test | {"kind": "other"}]):
        assert rejects(published | {"steps": steps})
    for broken in (
        [1.0, *chances[1:]],
        chances[::2],
        chances[:-1],
        [*chances[:-3], 0.0],
        [*chances[:9], math.nan, *chances[9:]],
    ):
        assert rejects(published | {"steps": [test | {"p": broken}]})


def test_a_step_that_does_not_fit_draws_nothing():
    account = ledger(replace(TERMS, share=0.5))
    with pytest.raises(UnsafePlan, match="share of the total"):
        account.gaussian("sum", 0.0, 1.0, 1.001)
    assert not account.random.drawn and not account.steps


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_noise_is_what_was_charged_for(symmetric):
    account = ledger()
    noise = (account.symmetric if symmetric else account.gaussian)("sum", np.zeros((90, 90)), 3.0, 0.5)
    sigma = account.steps[0]["sigma"] / (2**0.5 if symmetric else 1)
    sample = noise[np.triu_indices(90, 1)]
    assert (
        stats.kstest(sample / sigma, "norm").pvalue
        > 0.01
        > 1e6 * stats.kstest(sample / sigma / 1.3, "norm").pvalue
    )
    assert not symmetric or (noise == noise.T).all()


def test_a_draw_follows_its_weights():
    misses, prior = np.array([0, 10, 20, 5]), np.array([0.1, 1, 1, 0.5])
    random = Randomness(2)
    accounts = [RenyiLedger(TERMS, random) for _ in range(3000)]
    counts = np.bincount([account.draw("draw", misses, 20, prior, 0.2) for account in accounts])

    def fits(epsilon):
        weights = prior * np.exp(-epsilon * misses / 2)
        return stats.chisquare(counts, 3000 * weights / weights.sum()).pvalue > 0.001

    assert fits(accounts[0].steps[0]["epsilon"]) and not fits(1.3 * accounts[0].steps[0]["epsilon"])
