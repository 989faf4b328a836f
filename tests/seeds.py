"""ISSP_TEST_SEED=N shifts the seeds of the suite, to show that no test passes by luck.

It reaches `insecure_seed`, Hypothesis and the tests' own NumPy generators in this process. A seed that goes to
Spark, as in `randn(...)`, is shifted by calling `shifted`.
"""

import os
import random
import sys

import numpy as np

SHIFT = int(os.environ.get("ISSP_TEST_SEED") or 0)
STRIDE = 1_000_003  # so that a test which runs through seeds 0, 1, 2, ... meets none of them again


def shifted(seed):
    if isinstance(seed, list | tuple):
        return [shifted(each) for each in seed]
    return int(seed) + STRIDE * SHIFT if isinstance(seed, int | np.integer) else seed


def shift_generators():
    plain_seed, plain_rng = random.Random.seed, np.random.default_rng

    def default_rng(seed=None):
        # The package seeds NumPy from its own source, which is shifted already, and does so on executors too.
        own = sys._getframe(1).f_globals.get("__name__", "").startswith("issp_spark.")
        return plain_rng(seed if own else shifted(seed))

    random.Random.seed = lambda self, a=None, version=2: plain_seed(self, shifted(a), version)
    np.random.default_rng = default_rng
