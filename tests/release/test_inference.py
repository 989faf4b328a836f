"""Joint tests and predictions, against statsmodels on a release that holds an exact least-squares fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from issp_spark import NotAvailable
from tests.release.made import made, squares


@pytest.fixture(scope="module")
def pair():
    sm = pytest.importorskip("statsmodels.api")
    random = np.random.default_rng(0)
    x = random.normal(size=(40, 3)) @ [[1, 1, 0], [0, 1, 1], [0, 0, 1]] + 2
    y = 1 + 0.3 * x[:, 0] + random.normal(size=40)
    exact = sm.OLS(y, np.column_stack([x, np.ones(40)])).fit()
    root = np.linalg.cholesky(exact.cov_params())
    return made(exact.params, root, degrees_of_freedom=36, rmse=float(exact.scale**0.5)), exact


def test_joint_tests_are_those_of_statsmodels(pair):
    release, exact = pair
    assert release.covariance == pytest.approx(exact.cov_params())
    matrix, values = np.array([[1, -1, 0, 0], [0, 2, 1, 1]]), [0.1, 1]
    for ours, theirs in [
        (release.wald_test(["b", "c"]), exact.f_test(np.eye(4)[1:3])),
        (release.wald_test("Intercept", 1), exact.f_test((np.eye(4)[3:], [1]))),
        (release.wald_test(matrix, values), exact.f_test((matrix, values))),
        (release.wald_test(pd.DataFrame(matrix), values), exact.f_test((matrix, values))),
        (release.wald_test([1, -1, 0, 0]), exact.f_test(matrix[:1])),
    ]:
        assert (ours.statistic, ours.p_value) == pytest.approx((theirs.fvalue, theirs.pvalue))
    assert release.wald_test("a").p_value == pytest.approx(release.p_values[0])


def test_intervals_for_predictions_are_those_of_statsmodels(pair):
    release, exact = pair
    x = np.array([[0.0, 1, 2], [5, -3, 1]])
    theirs = exact.get_prediction(np.column_stack([x, [1, 1]]))
    assert release.predict(x) == pytest.approx(theirs.predicted_mean)
    assert release.mean_intervals(x, 0.9) == pytest.approx(theirs.conf_int(alpha=0.1))
    assert release.prediction_intervals(x) == pytest.approx(theirs.conf_int(obs=True))
    weighted = exact.get_prediction(np.column_stack([x, [1, 1]]), weights=np.array([4, 0.5]))
    assert release.prediction_intervals(x, weights=[4, 0.5]) == pytest.approx(weighted.conf_int(obs=True))


def test_a_test_does_not_depend_on_the_units_of_the_columns(pair):
    release, _ = pair
    units = np.array([1e-80, 1e70, 1, 1e9])
    scaled = made(release.estimates * units, release.to_dict()["covariance_root"] * units[:, None])
    matrix = np.array([[1, 1, 0, 0], [1, -1, 0, 0], [0, 1, 1, 1]])
    assert scaled.wald_test(matrix / units).statistic == pytest.approx(release.wald_test(matrix).statistic)
    assert scaled.wald_test(matrix[:2]).statistic == pytest.approx(release.wald_test(["a", "b"]).statistic)


def test_terms_correlated_beyond_what_their_covariance_can_hold():
    release = made([1.0, 1 + 2e-10, 0.0], [[1, 0, 0], [1, 1e-10, 0], [0, 0, 1]])
    assert np.linalg.matrix_rank(release.covariance) == 2
    assert release.wald_test(["a", "b"]).statistic == pytest.approx((1 + 4) / 2, rel=1e-4)


def test_a_restriction_counts_once():
    release = made()
    assert release.wald_test(["a", "b", "a"]) == release.wald_test(["a", "b"])
    assert release.wald_test([[0.1, 0.2, 0], [0.3, 0.6, 0]], [0.1, 0.3]).df_num == 1


def test_what_rests_on_an_unidentified_term_is_left_out():
    release = made([50.0, 2.0, 3.0], unidentified=["a"])
    assert np.diag(release.covariance).tolist() == [np.inf, 1, 1]
    alone, both = release.wald_test("a"), release.wald_test(["a", "b"])
    assert (alone.statistic, alone.p_value, alone.df_num, alone.untested) == (0, 1, 0, ("a",))
    assert (both.statistic, both.df_num) == (4, 1) and "unidentified: a" in str(both)
    assert release.wald_test([[1, 1, 0], [1, 0, 1]]).statistic == pytest.approx(0.5)  # b = intercept


def test_a_covariance_from_few_draws_gets_hotellings_test():
    random, draws, found = np.random.default_rng(0), 8, []
    for _ in range(600):
        estimates, root = random.normal(size=5), random.normal(size=(5, draws)) / draws**0.5
        fits = (made(estimates, root, method=how, degrees_of_freedom=draws) for how in ("issp", "auto"))
        found.append([fit.wald_test(fit.terms).p_value for fit in fits])
    right, control = (stats.kstest(values, "uniform").pvalue for values in np.transpose(found))
    assert right > 1e-4 and control < 1e-6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((["aa"],), "no term 'aa'. Did you mean 'a'"),
        (([],), "nothing to test"),
        (([0, 0, 0],), "nothing to test"),
        ((None,), "names of terms, or a matrix"),
        ((["a", 1],), "names of terms, or a matrix"),
        (([[1, 0]],), "a column for each of the 3 terms"),
        ((["a", "b"], [1, 2, 3]), "3 values for 2 restrictions"),
        ((["a"], np.nan), "finite"),
        ((["a", "a"], [1, 2]), "contradict"),
    ],
    ids=str,
)
def test_a_bad_hypothesis_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        made().wald_test(*arguments)


@pytest.mark.filterwarnings("error")
def test_predictions_go_by_name_and_through_the_formula():
    frame = pd.DataFrame({"b": [1, 1, 1], "a": [3, np.nan, 1e200]})
    assert made([1, 0, 3]).predict(frame) == pytest.approx([6, np.nan, 1e200], nan_ok=True)
    assert np.isnan(made([0, 1, 3]).predict(frame)[1])
    curved = made(formula=squares())
    assert curved.predict(frame[["a"]]) == pytest.approx([24, np.nan, np.nan], nan_ok=True)
    assert curved.mean_intervals(frame).mean(axis=1) == pytest.approx([24, np.nan, np.nan], nan_ok=True)
    assert curved.prediction_intervals(frame[:0]).shape == (0, 2)


def test_intervals_name_what_they_need():
    with pytest.raises(ValueError, match="Give weights="):
        made(weighted=True).prediction_intervals([[1, 2]])
    with pytest.raises(ValueError, match="one for each row"):
        made().prediction_intervals([[1, 2]], weights=[1, 2])
    with pytest.raises(NotAvailable, match="ridge=0"):
        made(ridge=1.0, standard_errors=None, covariance_root=None).mean_intervals([[1, 2]])
