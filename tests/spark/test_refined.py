"""A refined fit on Spark is the fit of the same rows as arrays, also where every round is a pass."""

import numpy as np
import pytest

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import answers
from tests.fits import fit
from tests.spark.stages import estimator, table


@pytest.fixture
def by_passes(monkeypatch):
    """The pilot's read holds too little to keep the table, and the summary has room for too little to answer."""
    monkeypatch.setattr(Scanner, "sample_rows", staticmethod(lambda _: 2000))
    monkeypatch.setattr(answers, "HELD_CELLS", 100_000)


@pytest.mark.parametrize(
    ("params", "start"),
    [({"weightCol": "w"}, "issp"), ({"privacyIdCol": "person", "method": "gradual"}, "gradual")],
    ids=["weights", "people"],
)
def test_rounds_travel_to_the_executors(spark, by_passes, params, start):
    df = table(spark, 40_000).selectExpr("*", "id DIV 2 AS person", "1 + id % 2 AS w")
    release = estimator(epsilon=4.0, **params).fit(df).release
    assert (release.privacy["start"], release.to_dict()["covariance_type"]) == (start, "robust")
    assert np.abs((release.estimates - [2, -3, 1]) / release.standard_errors).max() < 4
    assert release.standard_errors == pytest.approx([40_000**-0.5] * 3, rel=0.3)
    if start == "issp":  # no step reads a sample, so the seed gives both the same estimates
        a, b, label, weights = np.array(df.select("a", "b", "label", "w").collect(), float).T
        same = fit(np.column_stack([a, b]), label, weights=weights, epsilon=4.0, insecure_seed=7)
        assert release.estimates == pytest.approx(same.estimates, abs=1e-6)
        assert release.standard_errors == pytest.approx(same.standard_errors, rel=0.1)  # from two samples
