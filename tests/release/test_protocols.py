import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from issp_spark import NotAvailable, SchemaError
from tests.job.test_report import Page
from tests.release.made import made, squares


def test_statsmodels_names_give_what_statsmodels_does():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=["a", "b", "y"])
    theirs = smf.ols("y ~ a + b", table.assign(b=table.a + table.b + 1)).fit()
    root = np.roll(np.linalg.cholesky(theirs.cov_params()), -1, axis=0)
    ours = made(np.roll(theirs.params, -1), root, degrees_of_freedom=37, rows=40, r2=float(theirs.rsquared))
    for name in ("params", "bse", "tvalues", "pvalues"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name))
    pd.testing.assert_frame_equal(ours.conf_int(alpha=0.2), theirs.conf_int(alpha=0.2))
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params())
    assert (ours.nobs, ours.rsquared) == (theirs.nobs, theirs.rsquared)
    with pytest.raises(ValueError, match="alpha must be"):
        ours.conf_int(5)


def test_the_constant_never_takes_the_name_of_a_feature():
    assert made(features=["Intercept", "b"]).params.to_dict() == {"(intercept)": 3, "Intercept": 1, "b": 2}
    bare = made(fit_intercept=False, standard_errors=None, noise_shares=None, covariance_root=None)
    assert list(bare.params.index) == ["a", "b"]
    with pytest.raises(NotAvailable):
        _ = bare.bse


def test_maketables_shows_the_label_the_effects_and_the_budget():
    maketables = pytest.importorskip("maketables")
    by_person = {"unit": "person", "id_column": "pid", "share": 0.25}
    formula = squares() | {"label": "wage", "effects": [1]}
    first = made(formula=formula, covariance_type="robust", privacy=by_person, people=9)
    ridge = made(features=["a", "c"], standard_errors=None, ridge=1.0, r2=None, privacy={"private": False})
    table = maketables.ETable([first, ridge]).df
    assert table.columns[0][0] == "wage" and list(table.loc["coef"].index) == ["a", "c", "Intercept"]
    assert table.loc["coef"].iloc[-1, 0].split() == ["3.000***", "(1.000)"]
    assert list(table.loc["fe"].iloc[0]) == ["x", "-"]
    assert list(table.loc["stats", "Epsilon"]) == ["2", "NOT PRIVATE"]
    assert list(table.loc["stats", "Share of split budget"]) == ["0.25", "-"]
    assert maketables.ETable(first, model_stats=["se_type"]).df.iloc[-1, 0] == "by: pid"


def test_a_notebook_gets_a_plot_that_needs_no_style_sheet():
    bars = Page(made()._repr_html_()).having("interval")
    assert len(bars) == 3 and all("stroke" in bar for bar in bars)
    assert not Page(made(standard_errors=None, ridge=1.0)._repr_html_()).having("interval")


def test_weights_of_new_rows_may_be_a_column():
    fit, new = made(weighted=True), pd.DataFrame({"a": [1.0, 2, 3], "b": 0.0, "k": [1, 4, None]})
    expected = fit.prediction_intervals(new, weights=[1, 4, np.nan])
    for data in (new, new.to_dict("list")):
        np.testing.assert_array_equal(fit.prediction_intervals(data, weights="k"), expected)
    with pytest.raises(SchemaError, match="no column 'w'"):
        fit.prediction_intervals(new, weights="w")
    with pytest.raises(ValueError, match="names a column"):
        fit.prediction_intervals(np.ones((1, 2)), weights="k")
