"""Intervals cover as they say, over new tables. docs/benchmarks.md has the same on larger ones."""

from contextlib import suppress

import numpy as np
import pytest

from issp_spark import ReleaseRefused
from tests.evidence.harness import fit_issp as fit
from tests.fits import gaussian

TRUTH = np.array([1, 2, 3, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("epsilon", "noisy"), [(0.35, True), (5.0, False)], ids=["noise", "sampling"])
def test_intervals_cover_95_times_in_100(epsilon, noisy):
    releases = []
    for seed in range(400):
        with suppress(ReleaseRefused):
            releases.append(fit(*gaussian(seed=seed), epsilon=epsilon, insecure_seed=seed))
    assert len(releases) >= 392
    shares = np.array([release.noise_shares for release in releases])
    assert np.median(shares) > 0.7 if noisy else np.median(shares) < 0.1
    misses = np.abs([release.estimates - TRUTH for release in releases])
    halves = np.array([np.diff(release.confidence_intervals())[:, 0] / 2 for release in releases])
    assert 0.93 <= np.mean(misses <= halves) <= 0.97
    without_the_larger_part = halves * np.sqrt(1 - shares if noisy else shares)
    assert np.mean(misses <= without_the_larger_part) < 0.8


def test_the_summary_is_close_to_that_of_ols():
    x, y = gaussian(400_000)
    release = fit(x, y, epsilon=3.0)
    assert release.r2 == pytest.approx(14 / 15, abs=0.005)
    assert release.rmse == pytest.approx(1, abs=0.02)
    assert 0 < abs(release.rows - 400_000) < 400
    sampling = release.standard_errors * np.sqrt(1 - release.noise_shares)
    assert sampling == pytest.approx(np.full(4, 400_000**-0.5), rel=0.1)
