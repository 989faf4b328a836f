"""What surrounds a logit or Poisson fit: its labels, its offset, its predictions and how it is shown."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import issp_spark
from issp_spark import NotAvailable, Release, ReleaseRefused, SchemaError, fit_arrays, logit, ols, poisson
from tests.api.events import DATA, TRUTH

pl = pytest.importorskip("polars")

BUDGET = {"epsilon": 2.0, "delta": 1e-6, "insecure_seed": 1}
LEVELS = {"categories": {"kind": ["a", "b"]}}


@pytest.fixture(scope="module")
def fits():
    return {
        "binomial": logit("I(answer == 'yes') ~ x + kind", DATA, **LEVELS, **BUDGET),
        "poisson": poisson("visits ~ x + kind", pl.from_pandas(DATA), offset="log_years", **LEVELS, **BUDGET),
        "gaussian": ols("y ~ x + kind", DATA, offset="log_years", **LEVELS, **BUDGET),
    }


@pytest.mark.parametrize(
    ("family", "mean"), [("binomial", expit), ("poisson", np.exp), ("gaussian", np.asarray)]
)
def test_a_prediction_is_the_mean_with_its_offset(fits, family, mean):
    release, rows = fits[family], DATA.head(5).assign(x=[0.0, 1.0, -2.0, 3.0, np.nan])
    assert release.family == family and (abs(release.params - pd.Series(TRUTH)) < 4.5 * release.bse).all()
    linear = (
        release.intercept + release.params["x"] * rows.x + release.params["kind[T.b]"] * (rows.kind == "b")
    )
    shift = 0 if release.offset is None else rows.log_years.to_numpy()
    np.testing.assert_allclose(release.predict(rows), mean(linear + shift))
    np.testing.assert_allclose(release.predict(rows[["x", "kind"]], offset=0), mean(linear))
    lower, upper = release.mean_intervals(rows[:4]).T
    assert (lower < release.predict(rows[:4])).all() and (release.predict(rows[:4]) < upper).all()
    assert (upper / lower < 1.5).all() or family == "gaussian"


def test_a_prediction_without_the_offset_says_what_to_give(fits):
    with pytest.raises(SchemaError, match=r"needs the offset 'log_years'.*offset=0"):
        fits["poisson"].predict(DATA[["x", "kind"]])
    fit = fit_arrays(
        DATA[["x"]].to_numpy(), DATA.visits, family="poisson", offset=DATA.log_years.to_numpy(), **BUDGET
    )
    with pytest.raises(SchemaError, match="needs the offset"):
        fit.predict([[1.0]])
    assert fit.predict([[0.0]], offset=[2.0]) == pytest.approx(np.exp(2 + fit.intercept))


@pytest.mark.parametrize(("family", "ratio"), [("binomial", "odds ratio"), ("poisson", "rate ratio")])
def test_a_release_shows_its_ratios_and_is_saved_in_the_new_format(fits, family, ratio):
    release = fits[family]
    assert all(ratio in text and "Pseudo R-squared" in text for text in (str(release), release.to_html()))
    assert f"{np.exp(release.coefficients[0]):.4g}" in str(release)
    np.testing.assert_allclose(np.log(release.ratios()[["lower", "upper"]]), release.confidence_intervals())
    saved = json.loads(json.dumps(release.to_dict(), allow_nan=False))
    assert saved["format"] == 3 and Release.from_dict(saved) == release
    with pytest.raises(ValueError, match="damaged"):
        Release.from_dict(saved | {"format": 2})
    assert release.wald_test(["x", "kind[T.b]"]).p_value < 1e-6
    with pytest.raises(NotAvailable, match="mean_intervals"):
        release.prediction_intervals(DATA)


def test_least_squares_needs_the_new_format_only_for_its_offset(fits):
    plain = ols("y ~ x", DATA, **BUDGET)
    assert (plain.to_dict()["format"], fits["gaussian"].to_dict()["format"]) == (2, 3)
    assert plain.marginal_effects().equals(plain.to_pandas().iloc[:1, :-1])
    shown = str(issp_spark.compare([plain, *fits.values()]))
    assert all(words in shown for words in ("logit", "Poisson", "Pseudo R-squared", "log_years"))


def test_an_intercept_alone():
    assert expit(logit("event ~ 1", DATA, **BUDGET).intercept) == pytest.approx(DATA.event.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda **given: logit("answer ~ x", DATA, **given), r"I\(answer == 'yes'\)"),
        (
            lambda **given: logit("answer ~ x", DATA.astype({"answer": "category"}), **given),
            "which value is the event",
        ),
        (lambda **given: poisson("answer ~ x", pl.from_pandas(DATA), **given), "needs counts"),
        (lambda **given: fit_arrays(DATA[["x"]], DATA.answer, family="binomial", **given), "y == 'yes'"),
        (lambda **given: fit_arrays(DATA[["x"]], DATA.event, family="logit", **given), "'binomial'"),
        (lambda **given: poisson("visits ~ x", DATA, offset=DATA.log_years, **given), "name of a column"),
        (lambda **given: poisson("visits ~ x", DATA, offset="log_year", **given), "log_years"),
        (lambda **given: logit("event ~ x", DATA, method="issp", **given), "Leave that out"),
    ],
)
def test_what_the_schema_shows_is_said_before_anything_is_spent(fit, message):
    budget = issp_spark.PrivacyBudget(10, 1e-5)
    with pytest.raises(ValueError, match=message):
        fit(budget=budget, **BUDGET)
    assert budget.remaining.epsilon == 10


@pytest.mark.parametrize(
    ("fit", "label", "message"),
    [
        (logit, "coded", "coded 1 and 2"),
        (logit, "I(coded + 1)", "above 1"),
        (poisson, "I(visits - 1)", "negative"),
    ],
)
def test_many_invalid_labels_are_refused_in_plain_words(fit, label, message):
    with pytest.raises(ReleaseRefused, match=message):
        fit(f"{label} ~ x", DATA, **BUDGET)


def test_a_few_invalid_labels_are_skipped():
    release = poisson("visits ~ x", DATA.assign(visits=DATA.visits.mask(DATA.index < 20, -9e9)), **BUDGET)
    assert release.params["x"] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize(
    ("fit", "label"), [(logit, "I(event + gives > 0)"), (poisson, "I(visits * (1 - gives))")]
)
def test_a_term_that_separates_the_outcome_is_unidentified_and_the_warning_names_the_fix(fit, label):
    with pytest.warns(
        issp_spark.UnidentifiedWarning, match="gives.*separate the outcome.*Take such a term out"
    ):
        release = fit(f"{label} ~ x + gives", DATA.assign(gives=1.0 * (DATA.index % 8 == 0)), **BUDGET)
    assert release.unidentified == ("gives",) and np.isinf(release.marginal_effects().std_error["gives"])
    assert release.params["x"] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("fit", [logit, poisson])
@pytest.mark.parametrize("seed", range(3))
def test_a_summary_by_person_with_an_offset_is_plain_json(fit, seed):
    data, label = DATA.head(6000).assign(who=np.arange(6000) // 3), "event" if fit is logit else "visits"
    release = fit(
        f"{label} ~ x", data, offset="log_years", privacy_id="who", **BUDGET | {"insecure_seed": seed}
    )
    assert 0 <= release.r2 <= 1 and type(release.to_dict()["marginal_effects"]["mean_slope"]) is float
