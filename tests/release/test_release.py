import json

import numpy as np
import pytest
from scipy import stats

from issp_spark import NotAvailable, Release
from tests.fits import fit, gaussian

NAMES = ["age", "<script>alert(1)</script>", "two\nlines"]


@pytest.fixture(scope="module")
def release():
    return fit(*gaussian(), feature_names=NAMES)


def test_tests_and_intervals_follow_from_the_standard_errors(release):
    law = stats.t(release.degrees_of_freedom, release.estimates, release.standard_errors)
    assert release.confidence_intervals(0.9) == pytest.approx(np.transpose(law.interval(0.9)))
    marginal = Release.from_dict(release.to_dict() | {"intercept": float(release.standard_errors[-1])})
    assert marginal.t_values[-1] == 1
    assert marginal.p_values[-1] == pytest.approx(2 * stats.t.sf(1, release.degrees_of_freedom))
    with pytest.raises(ValueError, match="level must be"):
        release.confidence_intervals(95)


def test_the_published_form_is_plain_json_and_opens_again(release):
    published = json.loads(json.dumps(release.to_dict(), allow_nan=False))
    assert Release.from_dict(published) == release
    assert {"format", "features", "coefficients", "intercept", "privacy"} <= set(published)
    assert "seed" not in json.dumps(published)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 4}, "newer"), ({"coefficients": [1.0]}, "damaged"), ({"privacy": {}}, "damaged")],
    ids=str,
)
def test_a_damaged_or_newer_release_is_rejected(release, change, message):
    with pytest.raises(ValueError, match=message):
        Release.from_dict(release.to_dict() | change)


def test_names_stay_text_in_every_view(release):
    assert "<script>" not in release._repr_html_() and "&lt;script&gt;" in release._repr_html_()
    assert "'two\\nlines'" in str(release) and "std err" in str(release)
    frame = release.to_pandas()
    assert list(frame.index) == [*NAMES, "(intercept)"]
    assert frame[["lower", "upper"]].to_numpy() == pytest.approx(release.confidence_intervals())


def test_ridge_has_no_inference():
    release = fit(*gaussian(), ridge=10.0)
    for name in ("standard_errors", "p_values", "r2", "rmse"):
        with pytest.raises(NotAvailable, match="ridge=0"):
            getattr(release, name)
    assert list(release.to_pandas()) == ["estimate"] and "ridge" in str(release)


def test_a_residual_bound_has_intervals_but_no_r2():
    release = fit(*gaussian(1_000_000, 1), epsilon=3.0, residual_bound=5.0)
    assert release.rmse == pytest.approx(1, abs=0.1)
    assert release.standard_errors == pytest.approx([1e-3, 1e-3], rel=0.3)
    with pytest.raises(NotAvailable, match="residualBound"):
        _ = release.r2
