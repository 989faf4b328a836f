"""Seeded tables and fits, and the distance from OLS."""

from contextlib import suppress

import numpy as np

from issp_spark import ReleaseRefused, fit_arrays

CLOSE = 2.0  # OLS standard errors; a default fit of `gaussian()` lands about 0.5 away


def gaussian(rows=100_000, features=3, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, features))
    return x, 1 + x @ np.arange(1, features + 1) + rng.normal(size=rows)


def fit(x, y, **options):
    return fit_arrays(x, y, **({"epsilon": 1.0, "delta": 1e-6, "insecure_seed": 1} | options))


def first_released(fit_with_seed):
    """For a table that the private test refuses now and then, by design: the first release under four seeds."""
    for seed in (1, 2, 3):
        with suppress(ReleaseRefused):
            return fit_with_seed(seed)
    return fit_with_seed(4)


def distance(release, x, y):
    """‖β̃ − β_ols‖_S / (σ̂ √d)."""
    factor = np.linalg.qr(np.column_stack([x, *[np.ones(len(x))] * release.fit_intercept, y]), mode="r")
    unit = abs(factor[-1, -1]) * np.sqrt(len(release.terms) / len(x))
    return np.linalg.norm(factor[:-1] @ np.append(release.estimates, -1)) / unit
