"""How often a joint test of real fits rejects a null that is true."""

import numpy as np
import pytest
from scipy import stats

from issp_spark import Release
from tests.fits import fit

FITS = 1000  # a rate of 5% is then measured to 0.7%


def table(seed, rows=5_000):
    """The last three features are correlated and have no effect."""
    random = np.random.default_rng(seed)
    x = (random.normal(size=(rows, 4)) + random.normal(size=(rows, 1))) * [1, 1e3, 1, 1e-3]
    return x, 1 + x[:, 0] + random.normal(size=rows)


def without_noise(release):
    """The control: a covariance of sampling error alone."""
    saved = release.to_dict()
    root = np.array(saved["covariance_root"]) * np.sqrt(1 - release.noise_shares)[:, None]
    return Release.from_dict(saved | {"covariance_root": root.tolist()})


@pytest.mark.slow
def test_a_5_percent_test_rejects_a_true_null_2_to_6_percent_of_the_time():
    """The errors allow for a bias of clipping, which these symmetric errors do not have."""
    releases = [fit(*table(seed), insecure_seed=seed) for seed in range(FITS)]

    def rate(fits):
        return np.mean([each.wald_test(["x1", "x2", "x3"]).p_value < 0.05 for each in fits])

    # The counts that a true rate of 2% to 6% gives, but for one seed in 100 at either end of that range.
    least, most = stats.binom.ppf([0.01, 0.99], FITS, [0.02, 0.06]) / FITS
    assert least <= rate(releases) <= most
    assert rate(map(without_noise, releases)) > 1.25 * most
    assert all(each.wald_test(["x0", "x1"]).p_value < 1e-6 for each in releases)
