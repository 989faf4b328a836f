"""After each removal the downdater agrees with a fresh fit."""

import numpy as np
import pytest

from issp_spark.filtering.downdating import Downdater
from issp_spark.filtering.scanner import Scanner
from issp_spark.scan.array_table import ArrayTable


@pytest.mark.parametrize("features", [5, 63, 140])
def test_the_largest_leverage_is_that_of_a_fresh_fit(features):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, features))
    scanned = Scanner(ArrayTable(x, rng.normal(size=2000)), intercept=True, depth=2000).scanned
    state, left = Downdater(scanned, scanned.copies, np.ones(2000), use_label=True), np.ones(2000, dtype=bool)
    first = state.fit
    for _ in range(5):
        leverages = np.square(np.linalg.qr(scanned.rows[left])[0]).sum(axis=1)
        unit, peak = state.largest_leverage()
        assert unit == np.flatnonzero(left)[leverages.argmax()]
        assert peak == pytest.approx(leverages.max(), rel=1e-12)
        state.remove(unit)
        left[unit] = False
    assert state.fit is first  # or else nothing was downdated
