"""The audit's cases for logit, Poisson and fixed effects still fit the package."""

from dataclasses import replace

import numpy as np
import pytest

from issp_spark.privacy.randomness import Randomness
from tests.audit.models import MODEL_FITS


@pytest.mark.parametrize("case", MODEL_FITS, ids=lambda case: case.name)
def test_the_changed_unit_moves_the_fit(case):
    with replace(case, cut=100).weakened():
        up, down = (
            np.array([case.fit(table, Randomness(seed)).coefficients[0] for seed in range(5)])
            for table in case.neighbours()
        )
    assert np.median(up - down) * case.units > 0.5
