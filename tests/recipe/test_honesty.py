"""A fit is right, or says that it does not know."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from issp_spark import ols
from issp_spark.recipe import clipping, hessian, solver
from issp_spark.recipe.design import Design
from tests.fits import fit, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::issp_spark.errors.UnidentifiedWarning")


def plain(x, y, weights=1.0):
    roots = np.sqrt(weights + 0 * y)
    return np.linalg.lstsq(np.column_stack([x, np.ones(len(y))]) * roots[:, None], y * roots, rcond=None)[0]


def worst(release, truth):
    return np.max(np.abs(release.estimates - truth) / release.standard_errors)


def skewed(rows=40_000):
    x, y = gaussian(rows)
    return x, y + np.random.default_rng(1).lognormal(0, 1, rows)


def test_a_bound_drawn_far_too_low_is_caught_by_the_last_check(monkeypatch):
    x, y = skewed()
    found = clipping.find_bound

    def too_low(*arguments):
        bound, tail = found(*arguments)
        return bound / 30, tail

    monkeypatch.setattr(clipping, "find_bound", too_low)
    release = fit(x, y)
    assert release.clipping_mattered and worst(release, plain(x, y)) < 5
    monkeypatch.setattr(
        clipping, "check", lambda gate, view, bound, tail, spare: clipping.Clipping(bound, 0.0)
    )
    assert worst(fit(x, y), plain(x, y)) > 5  # the control


def test_steps_that_have_not_arrived_widen_the_errors(monkeypatch):
    x, y = gaussian(40_000)
    usual, move = fit(x, y), solver.Solver._move
    approach = solver.Solver.approach

    def astray(self):
        found = approach(self)
        self.view = self.view._replace(coefficients=self.view.coefficients + 0.5)
        monkeypatch.setattr(solver.Solver, "_move", lambda self, gradient, gain: move(self, gradient, 0.0))
        return found

    monkeypatch.setattr(solver.Solver, "approach", astray)
    release = fit(x, y)
    assert worst(release, plain(x, y)) < 5 and (release.standard_errors > 10 * usual.standard_errors).all()


def test_the_kind_of_errors_leaves_the_estimates_alone():
    x, y = skewed(20_000)
    robust, classical = (fit(x, y, covariance_type=kind) for kind in ("robust", "classical"))
    assert (robust.estimates == classical.estimates).all()
    assert (robust.standard_errors != classical.standard_errors).all()


def test_a_label_that_is_nearly_always_zero_is_flagged_and_explains_nothing():
    x, _ = gaussian(8700)
    releases = [fit(x, 22.0 * (np.arange(len(x)) < 44), insecure_seed=seed) for seed in range(7)]
    assert all(each.clipping_mattered or each.standard_errors[-1] > 0.02 for each in releases)
    assert np.median([each.r2 for each in releases]) < 0.05


def test_a_group_is_not_left_behind_by_an_exact_fit_of_all_the_others():
    x, _ = gaussian(15_000)
    y = x @ [1, 2, 3] + 3.0 * (np.arange(len(x)) < 300)
    assert np.median([worst(fit(x, y, insecure_seed=seed), plain(x, y)) for seed in range(5)]) < 5
    assert abs(plain(x, y)[-1]) > 0.05  # the control: the exact fit of the others has an intercept of 0


@pytest.mark.parametrize(("share", "weight"), [(0.005, 500), (0.002, 3000), (0.02, 100)])
def test_uneven_weights_are_fitted_or_flagged(share, weight):
    x, y = gaussian(20_000, 2)
    thin = np.arange(len(y)) < share * 40_000
    y, weights = y + thin * (2 + 2 * x[:, 0]), np.where(thin, weight, 1.0)
    for seed in range(4):
        release = fit(x, y, weights=weights, epsilon=5.0, insecure_seed=seed)
        assert release.clipping_mattered or worst(release, plain(x, y, weights)) < 5
    assert worst(fit(x, y, epsilon=5.0), plain(x, y, weights)) > 20  # the control


def test_few_people_with_many_rows_are_counted_whole():
    x, y = gaussian(36_000, 1)
    releases = [
        fit(x, y, privacy_ids=np.arange(len(y)) % 300, epsilon=5.0, insecure_seed=seed) for seed in range(9)
    ]
    assert np.median([(each.rows / len(y), each.rmse) for each in releases], axis=0) == pytest.approx(
        [1, 1], abs=0.2
    )


def test_r2_does_not_count_noise_as_explained():
    x, y = gaussian(2500, 10)
    releases = [fit(x, y - x @ np.arange(1, 11), insecure_seed=seed) for seed in range(9)]
    from_noise = np.median([np.var(each.predict(x)) for each in releases])
    assert np.median([each.r2 for each in releases]) < from_noise / 2 > 0.005


def test_r2_is_centred_where_the_terms_span_a_constant():
    x, y = gaussian(20_000, 1)
    data = pd.DataFrame({"g": np.where(x[:, 0] > 0, "a", "b"), "y": y + 10})
    release = ols("y ~ g - 1", data, epsilon=5.0, delta=1e-6, insecure_seed=1)
    assert release.r2 == pytest.approx(1 / np.pi, abs=0.04)


def test_the_counts_of_levels_spare_the_whitening_its_rounds(monkeypatch):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"g": random.integers(30, size=40_000), "x": random.normal(size=40_000)})
    data["y"] = data.x + random.normal(size=len(data))

    def spent_on_the_start():
        plan = ols("y ~ x + C(g)", data, epsilon=1.0, delta=1e-6, insecure_seed=1).privacy["plan"]
        return (
            sum(step["cost"] for step in plan["steps"] if step["name"] in ("sizes", "whitening"))
            / plan["total"]
        )

    informed = spent_on_the_start()
    monkeypatch.setattr(Design, "of", lambda *_: Design())
    assert informed < 0.8 * spent_on_the_start()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_term_that_separates_the_outcome_is_unidentified(family):
    random = np.random.default_rng(0)
    x = np.column_stack([random.random(20_000) < 0.1, random.normal(size=20_000)])
    y = (
        random.random(len(x)) < expit(x[:, 1] / 2 - 1)
        if family == "binomial"
        else random.poisson(np.exp(x[:, 1] / 3))
    )
    for label, expected in ((y * (1 - x[:, 0]), ("x0",)), (y, ())):
        found = [fit(x, label, family=family, insecure_seed=seed).unidentified for seed in range(4)]
        assert found.count(expected) >= 3


def test_a_poisson_fit_finds_its_intercept_under_a_large_offset():
    random = np.random.default_rng(0)
    x, offset = random.normal(size=(20_000, 1)), 11 + random.normal(size=20_000)
    release = fit(x, random.poisson(np.exp(offset - 10 + 0.3 * x[:, 0])), family="poisson", offset=offset)
    assert worst(release, [0.3, -10]) < 5 and (release.standard_errors < 0.03).all()


@pytest.mark.slow
@pytest.mark.parametrize(("family", "intercept"), [("binomial", -3.3), ("poisson", 0.0)])
def test_the_intervals_of_a_rare_outcome_and_of_a_long_tail_cover(family, intercept):
    truth, gaps = np.array([0.6, -0.4, intercept]), []
    for seed in range(80):
        random = np.random.default_rng(seed)
        x = np.column_stack([random.normal(size=12_000), random.random(12_000) < 0.4])
        eta = x @ truth[:-1] + intercept
        y = (
            random.random(len(x)) < expit(eta)
            if family == "binomial"
            else random.poisson(np.exp(eta) * random.exponential(size=len(x)))
        )
        release = fit(x, y, family=family, insecure_seed=seed)
        gaps.append(np.abs(release.estimates - truth) / np.diff(release.confidence_intervals())[:, 0] * 2)
    assert np.mean(np.less(gaps, 1)) > 0.88 and np.max(gaps) < 3
    assert np.mean(np.less(gaps, 0.5)) < 0.88  # the control: intervals half as wide


def test_a_doubtful_count_in_the_last_check_can_be_taken_again_on_a_huge_table(monkeypatch):
    """There the Hessian needs next to nothing, and the second count is paid from its part."""
    monkeypatch.setattr(hessian, "hessian_part", lambda *_: hessian.COUNT_PART)
    count = clipping.far_units

    def doubtful(gate, view, bound, part):
        count(gate, view, bound, part)
        return hessian.SURE * gate.sigma(part), False

    monkeypatch.setattr(clipping, "far_units", doubtful)
    x, y = gaussian(40_000)
    assert worst(fit(x, y), plain(x, y)) < 5
