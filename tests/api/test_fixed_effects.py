"""Fixed effects against the within estimator."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import issp_spark
from issp_spark import NotAvailable, Release, UnidentifiedWarning, fit_arrays, logit, ols

BUDGET = {"epsilon": 4.0, "delta": 1e-6, "insecure_seed": 1}


def panel(people=6000, singles=0, seed=0):
    random = np.random.default_rng(seed)
    person = np.append(np.repeat(np.arange(people), 4), people + np.arange(singles))
    own, year = random.normal(size=people + singles)[person], np.arange(len(person)) % 4
    x = own + random.normal(size=len(person))
    y = 2 * x + 5 * own + 0.3 * year + random.normal(size=len(person))
    weights = random.uniform(0.5, 2, len(person))
    return pd.DataFrame({"person": person, "year": year, "x": x, "own": own, "w": weights, "y": y})


def within(data, weights):
    data = data[data.groupby("person").x.transform("size") > 1]
    w = data[weights] if weights else pd.Series(1.0, data.index)
    columns = pd.concat([data[["y", "x"]], pd.get_dummies(data.year, dtype=float).iloc[:, 1:]], axis=1)
    sums = columns.mul(w, axis=0).groupby(data.person).transform("sum")
    columns -= sums.div(w.groupby(data.person).transform("sum"), axis=0)
    return sm.WLS(columns.y, columns.iloc[:, 1:], w).fit(cov_type="cluster", cov_kwds={"groups": data.person})


@pytest.fixture(scope="module")
def release():
    return ols("y ~ x | person + year", panel(), privacy_id="person", **BUDGET)


@pytest.mark.parametrize(("weights", "singles"), [(None, 0), ("w", 0), (None, 40_000)])
def test_it_matches_the_within_estimator_and_its_clustered_errors(weights, singles):
    data = panel(singles=singles)
    fit = ols("y ~ x | person + year", data, privacy_id="person", weights=weights, **BUDGET)
    plain = within(data, weights)
    assert abs(fit.params["x"] - plain.params["x"]) < 2.5 * plain.bse["x"]
    assert 0.8 < fit.bse["x"] / plain.bse["x"] < 1.6
    assert fit.r2 == pytest.approx(plain.rsquared, abs=0.04) and fit.people == pytest.approx(6000, abs=150)
    pooled = ols("y ~ x + C(year)", data, privacy_id="person", weights=weights, **BUDGET)
    assert abs(pooled.params["x"] - plain.params["x"]) > 50 * plain.bse["x"]  # the control


def test_the_table_names_the_effects_and_the_release_keeps_their_terms(release):
    assert release.fixed_effects and not release.fit_intercept and release.effects == ("person", "year")
    assert len(release.features) == 4 and "year[" not in str(release)
    assert all(words in str(release) for words in ("Within R-squared", "clustered", "person, year"))
    assert release.to_dict()["format"] == 3 and Release.from_dict(release.to_dict()) == release
    assert "person effects" in str(issp_spark.compare([release]))


def test_a_prediction_leaves_out_the_persons_own_effect(release):
    rows = pd.DataFrame({"x": [0.0, 1.0], "year": [2, 2]})
    assert np.diff(release.predict(rows)) == pytest.approx(release.params["x"])
    with pytest.raises(NotAvailable, match="own effect"):
        release.prediction_intervals(rows)


def test_arrays_take_the_option_and_a_column_that_never_changes_is_unidentified():
    data = panel()
    with pytest.warns(UnidentifiedWarning, match="own.*never change within a person"):
        fit = fit_arrays(data[["x", "own"]], data.y, privacy_ids=data.person, fixed_effects=True, **BUDGET)
    assert fit.unidentified == ("own",) and fit.coefficients[0] == pytest.approx(2, abs=0.05)


def test_people_after_the_bar_who_are_not_the_privacy_id_get_a_warning():
    with pytest.warns(UnidentifiedWarning) as caught:
        ols("y ~ x | person", panel(), **BUDGET)
    assert any("make 'person' the privacy id" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("fit", "formula", "options", "message"),
    [
        (ols, "y ~ x", {"fixed_effects": True}, "Set privacy_id"),
        (logit, "I(y > 0) ~ x | person", {"privacy_id": "person"}, "for least squares"),
        (ols, "y ~ x | person", {"privacy_id": "person", "method": "issp"}, "cannot fit fixed effects"),
        (ols, "y ~ x | person", {"privacy_id": "person", "max_rows_per_id": 1}, "keeps only one"),
        (ols, "y ~ 1 | person", {"privacy_id": "person"}, "no features"),
    ],
)
def test_what_cannot_be_fitted_is_said_before_anything_is_spent(fit, formula, options, message):
    budget = issp_spark.PrivacyBudget(10, 1e-5)
    with pytest.raises(ValueError, match=message):
        fit(formula, panel(50), budget=budget, **options, **BUDGET)
    assert budget.remaining.epsilon == 10
