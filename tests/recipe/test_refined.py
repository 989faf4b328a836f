"""The default fit releases the tables that ISSP alone refuses, and names what a table does not pin down."""

import json

import numpy as np
import pytest

from issp_spark import PrivacyBudget, Release, ReleaseRefused, UnidentifiedWarning, plan
from issp_spark.privacy.checker import check
from issp_spark.privacy.plan import Plan
from tests.fits import distance, fit, gaussian

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::issp_spark.errors.UnidentifiedWarning"
)


def typical(x, y, reference=None, **options):
    releases = [fit(x, y, insecure_seed=seed, **options) for seed in range(3)]
    return np.median([distance(release, *(reference or (x, y))) for release in releases])


@pytest.mark.parametrize(
    ("rows", "method", "start"),
    [(100_000, "auto", "issp"), (100_000, "gradual", "gradual"), (5000, "auto", "gradual")],
)
def test_either_start_gives_a_close_fit_and_a_ledger_that_passes(rows, method, start):
    release = fit(*gaussian(rows), method=method)
    published = json.loads(json.dumps(release.to_dict(), allow_nan=False))
    ledger = published["privacy"]["plan"]
    check(Plan.from_dict(ledger))
    assert Release.from_dict(published) == release and published["privacy"]["start"] == start
    assert ("release" in [step["kind"] for step in ledger["steps"]]) == (start == "issp")
    assert 0.999 < sum(step["cost"] for step in ledger["steps"]) / ledger["total"] <= 1
    assert distance(release, *gaussian(rows)) < 2.5 * plan(rows, 3, 1.0, 1e-6).noise_ratio
    assert (release.r2, release.rmse) == pytest.approx((14 / 15, 1), rel=8 / rows**0.5)


def year_and_square(x, y):
    year = 1990 + np.arange(len(x)) % 30
    return np.column_stack([year, year**2, x]), y + 0.01 * (year - 2000) ** 2


def rare_ones(x, y):
    return x, (np.arange(len(x)) % (len(x) // 200) == 0) * 1.0


def rare_category(x, y):
    member = np.arange(len(x)) < 400
    return np.column_stack([member, x]), y + 2 * member


AWKWARD = {
    "a lognormal feature": (lambda x, y: (np.exp(10 + x), y + np.exp(x[:, 0]) - x @ [1, 2, 3]), 2),
    "a lognormal label": (lambda x, y: (x, np.exp(10 + y - x @ [0.7, 2, 3])), 3),
    "a label with 200 ones": (rare_ones, 4),
    "a nearly perfect fit": (lambda x, y: (x, 1000 + x[:, 0] + 1e-6 * (y - x @ [1, 2, 3])), 1.5),
    "epoch seconds": (lambda x, y: (x * [3600, 1, 1] + [1.7e9, 0, 0], y), 1.5),
    "scales 1e120 apart": (lambda x, y: (x * [1e-60, 1, 1e60], y * 1e-40), 1.5),
    "year beside its square": (year_and_square, 1.5),
    "a category of 400 rows": (rare_category, 2),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_small_tables_fit(name):
    reshape, within = AWKWARD[name]
    x, y = reshape(*gaussian(15_000))
    assert typical(x, y) < within
    with pytest.raises(ReleaseRefused):  # the control
        fit(x, y, method="issp")


@pytest.mark.parametrize("rows", [10_000, 100_000])
def test_a_few_gross_rows_do_not_move_the_fit(rows):
    x, y = gaussian(rows)
    x[:4, 0], y[2:7] = [1e10, -1e30, 1e99, np.nan], [1e10, 1e200, -1e30, 1e99, np.inf]
    assert typical(x, y, gaussian(rows)) < 1.5


def dummies(x):
    return np.eye(3)[np.arange(len(x)) % 3]


UNIDENTIFIED = {
    "a copied column": (lambda x: x[:, :1], {"x0", "x3"}),
    "a sum of columns": (lambda x: x[:, :1] + 0.01 * x[:, 1:2], {"x0", "x1", "x3"}),
    "all levels of a category": (dummies, {"x3", "x4", "x5", "(intercept)"}),
    "a constant column": (lambda x: 0 * x[:, :1] + 7, {"x3", "(intercept)"}),
    "a zero column": (lambda x: 0 * x[:, :1], {"x3"}),
    "a category of five rows": (lambda x: (np.arange(len(x)) < 5)[:, None], {"x3"}),
    "an amount in five rows": (lambda x: 1e6 * (np.arange(len(x)) < 5)[:, None], {"x3"}),
}


@pytest.mark.parametrize("rows", [20_000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", UNIDENTIFIED)
def test_terms_that_are_not_pinned_down_are_named_and_cost_the_others_nothing(name, rows):
    extra, expected = UNIDENTIFIED[name]
    x, y = gaussian(rows)
    wider = np.column_stack([x, extra(x)])
    with pytest.warns(UnidentifiedWarning, match="x3"):
        release = fit(wider, y)
    # In 1 fit of 50 noise lends a constant column a large size. It is then left out, which pins the intercept down.
    assert set(release.unidentified) == expected or (name, *release.unidentified) == (
        "a constant column",
        "x3",
    )
    known = np.isfinite(release.standard_errors)
    truth = np.array([1, 2, 3, *[0] * (wider.shape[1] - 3), 1])
    assert (release.standard_errors[known] < 2 / rows**0.5).all()
    assert (np.abs(release.estimates - truth) < 4 * release.standard_errors).all()
    assert np.sqrt(np.mean((release.predict(wider) - 1 - x @ [1, 2, 3]) ** 2)) < 7 / rows**0.5


@pytest.mark.parametrize(
    "label", [lambda x: 0 * x[:, 0], lambda x: 0 * x[:, 0] + 3, lambda x: x @ [0.1, 2, 3]]
)
def test_a_label_with_no_error_is_fitted(label):
    x, _ = gaussian(20_000)
    assert fit(x, label(x)).predict(x) == pytest.approx(label(x), abs=1e-6)


@pytest.mark.parametrize("rows", [0, 1, 60])
def test_only_a_tiny_table_is_refused_and_that_spends_its_budget(rows):
    budget = PrivacyBudget(1.0, 1e-6)
    with pytest.raises(ReleaseRefused, match=r"(?s)too small.*issp-spark plan.*whole budget") as refusal:
        fit(*gaussian(rows), budget=budget)
    assert budget.spent == (refusal.value.epsilon_spent, refusal.value.delta_spent) == (1.0, 1e-6)


@pytest.mark.filterwarnings("ignore::issp_spark.errors.UnidentifiedWarning")
@pytest.mark.parametrize(("epsilon", "delta"), [(0.01, 0.5), (0.05, 1e-15), (100, 1e-15), (100, 0.5)])
def test_the_corners_of_the_budget(epsilon, delta):
    release = fit(*gaussian(40_000), epsilon=epsilon, delta=delta)
    assert release.estimates == pytest.approx([1, 2, 3, 1], abs=0.5)


@pytest.mark.parametrize("rows", [10_000, 100_000])
def test_no_intercept_and_add_remove(rows):
    x, y = gaussian(rows)
    assert typical(x + 5, y, fit_intercept=False) < 2.5
    sensitivities = [
        [
            step["sensitivity"]
            for step in fit(x, y, neighbors=kind).privacy["plan"]["steps"]
            if step["name"] == "gradient"
        ][-1]
        for kind in ("replace", "add_remove")
    ]
    assert 1.3 < sensitivities[0] / sensitivities[1] < 3


@pytest.mark.parametrize("rows", [10_000, 100_000])
@pytest.mark.parametrize("ridge", [0.01, 1.0, 1e6])
def test_ridge_shrinks_the_slopes_alone_and_fits_collinear_columns(rows, ridge):
    x, y = gaussian(rows)
    x = x[:, [0, 1, 2, 2]] + 10
    design = np.column_stack([x, np.ones(rows)])
    exact = np.linalg.solve(design.T @ design + np.diag([ridge * rows] * 4 + [0]), design.T @ y)
    release = fit(x, y, ridge=ridge * rows)
    assert np.std(design @ (release.estimates - exact)) < 0.05 * np.std(y)
    assert abs(np.mean(design @ (release.estimates - exact))) < 0.2 and not release.has_inference


@pytest.mark.parametrize("scale", [1e-40, 1.0, 1e40])
@pytest.mark.parametrize("rows", [20_000, 150_000])
def test_weights_give_weighted_least_squares_whatever_their_scale(rows, scale):
    x, y = gaussian(rows)
    weights = np.where(x[:, 0] > 0, 3.0, 1.0)
    y = y + x[:, 1] * (x[:, 0] > 0)
    root = np.sqrt(weights)
    exact = np.linalg.lstsq(np.column_stack([x, np.ones(rows)]) * root[:, None], y * root, rcond=None)[0]
    weighted, plain = fit(x, y, weights=scale * weights), fit(x, y)
    assert np.abs((weighted.estimates - exact) / weighted.standard_errors).max() < 3
    assert np.abs((plain.estimates - exact) / plain.standard_errors).max() > 10  # the control


@pytest.mark.parametrize(("people", "start"), [(8000, "gradual"), (120_000, "issp")])
def test_a_person_is_one_unit_with_no_cap_and_errors_are_clustered(people, start):
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(people), rng.integers(1, 8, people))
    x = rng.normal(size=(people, 1))[ids]
    y = x[:, 0] + rng.normal(size=people)[ids]
    rows = len(y)
    ids, x, y = (
        np.append(ids, [-5] * rows),
        np.vstack([x, x]),
        np.append(y, y + 50),
    )  # one person has half of it
    release = fit(x, y, privacy_ids=ids)
    published = release.to_dict()
    assert (published["privacy"]["start"], published["covariance_type"]) == (start, "robust")
    assert published["people"] == pytest.approx(people, abs=400) and release.rows == pytest.approx(
        rows, rel=0.2
    )
    clustered = np.sqrt(np.sum(np.bincount(ids[:rows]) ** 2.0)) / rows
    sampling = release.standard_errors * np.sqrt(1 - release.noise_shares)
    assert sampling == pytest.approx([clustered] * 2, rel=0.25) and clustered > 2 / rows**0.5
    assert release.estimates == pytest.approx([1, 0], abs=4 * release.standard_errors.max())
