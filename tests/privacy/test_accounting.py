"""For d = 1, the checker's accounting against divergences computed by quadrature from the densities."""

import math
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, special, stats

from issp_spark.privacy.accounting import (
    ReleaseCurve,
    covariance_log_mgf,
    gaussian_delta,
    largest_order,
    mean_shift,
)
from issp_spark.privacy.ladder import Rung, Sensitivities
from issp_spark.recipe.alone.planner import Request, find_plan

REQUESTS = {
    "the means matter most": Request(1.0, 1e-6, 1, 1, 2, Rung(1e-7, None), allowance=20),
    "the covariances matter too": Request(1.0, 1e-6, 1, 1, 2, Rung(1e-3, None), allowance=20),
    "residual filter": Request(3.0, 1e-3, 1, 2, 1, Rung(5e-5, 1e-3), allowance=6),
}


def corners(bounds):
    """S'/S and Q'/Q at the ends of the ranges in lemma 2."""
    return product((1 + bounds.gram, 1 / (1 + bounds.gram)), (1 + bounds.squares, 1 / (1 + bounds.squares)))


def divergence(plan, gram, squares):
    """x ↦ sup P(E) − eˣ P'(E) for all four values released, with S = Q = 1, S' = `gram` and Q' = `squares`.

    β̃ and W are integrated on a grid. Given them, the two logarithms are one Gaussian mechanism.
    """
    bounds = plan.padded_bounds()
    move = bounds.coefficients * min(1, math.sqrt(squares / gram))
    first, second = stats.norm(0, plan.scale), stats.norm(move, plan.scale * math.sqrt(squares / gram))
    betas, step = np.linspace(-11 * plan.scale, 11 * plan.scale, 881, retstep=True)
    nodes, node_weights = special.roots_hermitenorm(12)
    wishart = stats.gamma(plan.draws / 2, scale=2 / plan.draws)
    other_wishart = stats.gamma(plan.draws / 2, scale=2 / plan.draws / gram)
    spreads = wishart.ppf(stats.norm.cdf(nodes))
    loss = np.add.outer(
        first.logpdf(betas) - second.logpdf(betas), wishart.logpdf(spreads) - other_wishart.logpdf(spreads)
    )
    mass = np.outer(first.pdf(betas) * step, node_weights / node_weights.sum())
    rest = math.hypot(
        math.log(squares) / plan.sigma_q, math.log(1 + bounds.gram + bounds.squares) / plan.sigma_t
    )

    def at(x):
        left = x - loss
        tails = special.ndtr(rest / 2 - left / rest) - np.exp(left) * special.ndtr(-rest / 2 - left / rest)
        return (mass * tails).sum()

    return at


def true_delta(plan):
    """The δ of the test and the release together, over all pairs of scores within 1 of each other."""
    steps = list(pairwise(plan.pass_chances))
    pairs = [(1.0, 1.0), *steps, *(pair[::-1] for pair in steps)]
    growth, worst = math.exp(plan.epsilon), 0.0
    for corner in corners(plan.padded_bounds()):
        release = divergence(plan, *corner)
        for mine, theirs in pairs:
            passing = mine * release(plan.epsilon - math.log(mine / theirs)) if mine and theirs else mine
            worst = max(worst, passing + max(0, (1 - mine) - growth * (1 - theirs)))
    return worst


@pytest.mark.parametrize(("shift", "x"), [(0.2, 1.0), (0.2, -0.3), (1.5, 0.0), (1.5, 10.0)])
def test_the_gaussian_curve(shift, x):
    def excess(z):
        return stats.norm.pdf(z, shift) - math.exp(x) * stats.norm.pdf(z)

    crossing = x / shift + shift / 2
    expected = integrate.quad(excess, crossing, crossing + 20, epsabs=0)[0]
    assert gaussian_delta(shift, x) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("draws", [0, 7])
def test_the_log_moment_generating_function(draws):
    bounds = Sensitivities(3.0, 0.05, 0.02, 0.0)
    order = largest_order(bounds) / 2

    def log_mgf(precision):
        """ln E exp(θ ln(p/p')) under p = N(0, 1), where p' has the given precision."""

        def integrand(z):
            own, other = stats.norm.logpdf(z), stats.norm.logpdf(z, scale=precision**-0.5)
            return math.exp(own + order * (own - other))

        return math.log(integrate.quad(integrand, -30, 30)[0])

    shapes = (0.95, 1.05)
    expected = max(log_mgf(s * w) for s in (1.02, 1 / 1.02) for w in shapes) + draws * max(
        map(log_mgf, shapes)
    )
    assert covariance_log_mgf(order, bounds, 1, draws) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", REQUESTS)
def test_the_release_curve_is_above_the_true_divergence(name):
    plan = find_plan(REQUESTS[name])
    bounds = plan.padded_bounds()
    curve = ReleaseCurve(
        mean_shift(bounds, plan.scale, plan.sigma_q, plan.sigma_t), plan.epsilon_c, plan.delta_c
    )
    releases = [divergence(plan, *corner) for corner in corners(bounds)]
    ratios = [max(at(x) for at in releases) / curve(x) for x in plan.epsilon * np.array([-1, 0, 0.3, 0.6, 1])]
    assert max(ratios) <= 1
    if name == "the means matter most":
        assert min(ratios) > 0.7


@pytest.mark.parametrize("name", REQUESTS)
def test_a_checked_plan_is_private_and_one_with_30_percent_less_noise_is_not(name):
    plan = find_plan(REQUESTS[name])
    assert 0.5 * plan.delta < true_delta(plan) <= plan.delta
    assert true_delta(replace(plan, scale=0.7 * plan.scale)) > plan.delta
