"""How often a default fit reads its table. The release does not depend on that."""

import numpy as np
import pytest

from issp_spark.privacy.checker import check
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.renyi_ledger import terms_for
from issp_spark.recipe.start.issp import StartRecipe
from issp_spark.rounds import answers
from issp_spark.scan.array_table import ArrayTable
from tests.fits import distance, fit, gaussian


@pytest.fixture
def reads(monkeypatch):
    """Counts the full reads of an array. A sample is not one, since on Spark the first scan keeps it."""
    counted = []

    def counting(name, method):
        def read(table, *arguments):
            counted.extend([name] * (name != "units" or not arguments or arguments[0] == 1))
            return method(table, *arguments)

        return read

    for name in ("scan", "total", "scan_and_total", "units", "blocks"):
        monkeypatch.setattr(ArrayTable, name, counting(name, getattr(ArrayTable, name)))
    return counted


def test_the_release_does_not_depend_on_how_rounds_were_answered(monkeypatch, reads):
    x, y = gaussian(190_000)
    from_summary = fit(x, y)
    assert len(reads) == 1
    monkeypatch.setattr(answers, "from_summary", lambda *_: None)
    held = fit(x, y)
    assert len(reads) == 3
    monkeypatch.setattr(answers, "HELD_CELLS", 0)
    passes = fit(x, y)
    assert len(reads) > 12
    for other in (held, passes):
        assert other.estimates == pytest.approx(from_summary.estimates, abs=1e-7)
        assert other.standard_errors == pytest.approx(from_summary.standard_errors, rel=1e-3)


def test_robust_errors_take_no_second_pass(reads):
    x, y = gaussian(600_000)
    y += (y - 1 - x @ [1, 2, 3]) * (x[:, 0] > 0)
    release = fit(x, y, covariance_type="robust")
    sampling = release.standard_errors * np.sqrt(1 - release.noise_shares)
    assert reads == ["scan"] and sampling == pytest.approx([(2.5 / len(y)) ** 0.5] * 4, rel=0.15)


def test_a_large_table_that_issp_refuses_starts_from_a_sample_and_takes_few_passes(monkeypatch, reads):
    monkeypatch.setattr(answers, "HELD_CELLS", 600_000)
    x, y = gaussian(400_000)
    member = np.arange(len(x)) < 400
    x, y = np.column_stack([member, x]), y + 2 * member + np.random.default_rng(1).lognormal(size=len(y))
    release = fit(x, y)
    assert release.privacy["start"] == "gradual" and len(reads) <= 7
    assert distance(release, x, y) < 3


@pytest.mark.slow
def test_a_wide_table_pays_more_for_issps_start_and_takes_few_passes(reads):
    x = np.random.default_rng(0).normal(size=(450_000, 100))
    y = x[:, 0] + np.random.default_rng(1).normal(size=len(x))
    release = fit(x, y)
    check(Plan.from_dict(release.privacy["plan"]))
    assert release.privacy["start"] == "issp" and len(reads) <= 6 and distance(release, x, y) < 1.4


def test_no_selection_is_paid_for_where_no_threshold_has_a_plan():
    recipes = [StartRecipe(terms_for(0.1, 1e-6), 101, 2, units) for units in (8e6, 3e7)]
    assert recipes[0].selection is None and recipes[1].plan_on(recipes[1].selection.ladders[0])
