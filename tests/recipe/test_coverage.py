"""The intervals of a refined fit cover as they say, over new tables. docs/benchmarks.md has real ones."""

import numpy as np
import pytest

from tests.fits import fit, gaussian

TRUTH = np.array([1, 2, 3, 1])
pytestmark = pytest.mark.slow


def misses_and_halves(tables, **options):
    releases = [fit(x, y, insecure_seed=seed, **options) for seed, (x, y) in enumerate(tables)]
    halves = np.array([np.diff(release.confidence_intervals())[:, 0] / 2 for release in releases])
    shares = np.array([release.noise_shares for release in releases])
    return np.abs([release.estimates - TRUTH for release in releases]), halves, shares


@pytest.mark.parametrize(("epsilon", "noisy"), [(0.4, True), (5.0, False)], ids=["noise", "sampling"])
def test_classical_intervals_cover_at_least_as_often_as_they_say(epsilon, noisy):
    misses, halves, shares = misses_and_halves(
        (gaussian(8000, seed=seed) for seed in range(400)), epsilon=epsilon
    )
    # Where noise leads, the allowance for a bias of clipping and for the Hessian's error adds 2 or 3 points.
    assert 0.93 <= np.mean(misses <= halves) <= (0.99 if noisy else 0.975)
    assert (
        np.mean(misses <= halves * np.sqrt(1 - shares if noisy else shares)) < 0.8
    )  # without the larger part


def test_robust_intervals_cover_where_variances_differ_and_classical_ones_do_not():
    def tables():
        for seed in range(200):
            x, y = gaussian(8000, seed=seed)
            fitted = 1 + x @ TRUTH[:-1]
            yield x, fitted + (y - fitted) * np.abs(x[:, 0])

    covered = {}
    for kind in ("robust", "classical"):
        misses, halves, _ = misses_and_halves(tables(), epsilon=5.0, covariance_type=kind)
        covered[kind] = np.mean(misses <= halves, axis=0)
    assert covered["robust"].min() >= 0.9 and covered["classical"][0] < 0.87


def test_the_summary_says_where_clipping_mattered():
    x, y = gaussian(20_000)
    skewed = np.exp(1.5 * (y - x @ TRUTH[:-1]))
    for label, expected in ((skewed, 1), (y, 0)):
        said = ["logarithm" in str(fit(x, label, insecure_seed=seed)) for seed in range(20)]
        assert np.mean(said) == pytest.approx(expected, abs=0.15)
