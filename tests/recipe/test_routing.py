"""Each way to thresholds and a filter, and what it spends."""

import math

import numpy as np
import pytest

from issp_spark import ReleaseRefused
from issp_spark.mechanism import sharp
from issp_spark.privacy.checker import check
from issp_spark.privacy.plan import Plan
from issp_spark.recipe.alone import routing
from tests.evidence.harness import fit_issp as fit
from tests.fits import CLOSE, distance, gaussian


@pytest.fixture(scope="module")
def experiment():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=(1_500_000, 1)).astype(float)
    return x, x[:, 0] + rng.lognormal(size=len(x))


@pytest.mark.parametrize(
    ("options", "selections", "outlier_filter"),
    [
        ({}, ["joint", "leverage", "residual"], "residual"),
        ({"outlier_filter": "joint"}, ["joint"], "joint"),
        ({"outlier_filter": "joint", "leverage_bound": 5e-4}, [], "joint"),
        ({"outlier_filter": "residual"}, ["leverage", "residual"], "residual"),
        ({"leverage_bound": 2e-6}, ["residual"], "residual"),
        ({"residual_bound": 80.0}, ["leverage"], "residual"),
        ({"leverage_bound": 2e-6, "residual_bound": 80.0, "max_outliers": 33}, [], "residual"),
    ],
    ids=str,
)
def test_a_route_selects_what_is_not_given_and_stays_in_budget(
    experiment, options, selections, outlier_filter
):
    release = fit(*experiment, **options, insecure_seed=2)  # one selection in ten lands high on this table
    steps, plan = release.privacy["steps"], release.privacy["plan"]
    names = ["count", *(f"select {kind} threshold" for kind in selections), "test and release"]
    assert [step["name"] for step in steps] == names
    assert 0.999 < sum(step["epsilon"] for step in steps) <= 1
    assert sum(step["delta"] for step in steps) <= 1e-6
    assert (plan["epsilon"], plan["delta"]) == (steps[-1]["epsilon"], steps[-1]["delta"])
    check(Plan.from_dict(plan))
    assert plan["filter"] == outlier_filter
    assert plan["L0"] == options.get("leverage_bound", plan["L0"])
    assert plan["K0"] == options.get("max_outliers", plan["K0"])
    assert distance(release, *experiment) < (CLOSE if outlier_filter == "residual" else 12)


def test_light_tails_stop_at_the_joint_filter():
    privacy = fit(*gaussian()).privacy
    assert (privacy["plan"]["filter"], len(privacy["steps"])) == ("joint", 3)


def test_a_selection_above_every_plan_steps_down(monkeypatch):
    monkeypatch.setattr(sharp, "select", lambda selection, *rest: selection.ladders[-1])
    assert distance(fit(*gaussian()), *gaussian()) < 100
    monkeypatch.setattr(routing.Router, "_lowered", lambda self, selected: selected)
    with pytest.raises(ReleaseRefused, match="No private plan"):
        fit(*gaussian())


def test_a_bound_that_is_too_tight_is_refused():
    with pytest.raises(ReleaseRefused, match="too tight"):
        fit(*gaussian(), outlier_filter="joint", leverage_bound=5e-5)


def test_add_remove_is_planned_as_such():
    release = fit(*gaussian(), neighbors="add_remove")
    assert (release.privacy["plan"]["r"], fit(*gaussian()).privacy["plan"]["r"]) == (1, 2)
    assert distance(release, *gaussian()) < CLOSE


def test_no_intercept():
    x, y = gaussian()
    release = fit(x, y, fit_intercept=False)
    assert (release.intercept, release.terms) == (0, ("x0", "x1", "x2"))
    assert distance(release, x, y) < CLOSE


def test_ridge_shrinks_the_slopes_alone_and_fits_collinear_columns():
    x, y = gaussian()
    x = x[:, [0, 1, 2, 2]]
    design = np.column_stack([x, np.ones(len(x))])
    exact = np.linalg.solve(design.T @ design + np.diag([1e5] * 4 + [0]), design.T @ (y + 50))
    assert fit(x, y + 50, ridge=1e5).estimates == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("epsilon", "delta"), [(0.05, 1e-15), (0.05, 0.1), (10, 1e-15), (10, 0.1)])
def test_the_corners_of_the_budget_release_or_are_refused(epsilon, delta):
    if epsilon < 1:
        with pytest.raises(ReleaseRefused, match="too small"):
            fit(*gaussian(20_000), epsilon=epsilon, delta=delta)
    else:
        assert math.isfinite(fit(*gaussian(20_000), epsilon=epsilon, delta=delta).rmse)
