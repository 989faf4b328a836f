"""The paper's calibration: its filter, its output on good data, and what a user sees."""

import json
import math

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from issp_spark import NotAvailable, Release, ReleaseRefused, fit_arrays
from issp_spark.common.options import FitOptions
from issp_spark.filtering.paper import leverage_filtering
from issp_spark.fitting.driver import fit_table
from issp_spark.mechanism.paper import release_under
from issp_spark.privacy.paper import PaperPlan, default_leverage, default_residual, rows_needed
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.array_table import ArrayTable
from tests import reference
from tests.evidence.harness import (
    CountedTable,
    assert_matches_reference,
    filtered,
    scanner_of,
    short_paper_plan,
)
from tests.evidence.neighbours import Row, Scene, build
from tests.evidence.planted import shrink
from tests.evidence.statistics import has_frequencies, is_normal
from tests.fits import first_released

BUDGET = {"epsilon": 0.99, "delta": 0.09, "calibration": "paper"}
PLAN = PaperPlan(0.99, 0.09, 1e-8, 5.0)


def good_table(condition=1.0):
    """2·10^9 rows, 40 of them distinct, in which XᵀX has about the given condition number."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 3))
    y = x @ [1, 2, 3] + rng.normal(size=40)
    x = x * np.geomspace(1, condition**0.5, 3) @ special_ortho_group.rvs(3, random_state=1)
    return reference.Table(np.column_stack([x, y]), np.full(40, 5e7))


def fit_counted(table, seed, **options):
    options = FitOptions(
        **BUDGET, **{"fit_intercept": False, "leverage_bound": 1e-8, "residual_bound": 5.0} | options
    )
    return fit_table(CountedTable(table), "abc", options, Randomness(seed), by_id=False)


def signs(rows):
    rng = np.random.default_rng(0)
    x = rng.choice(np.array([-1, 1], dtype=np.int8), (rows, 1))
    return x, 2 * x[:, 0] + rng.standard_normal(rows, dtype=np.float32)


def test_the_efficient_filter_equals_the_plain_one(monkeypatch):
    shrink(monkeypatch, 25)
    plan, seen = short_paper_plan(0.03, 3.0, levels=12, step=1.06), set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows = rng.standard_t(rng.choice([3, 5]), (400, 3))
        rows[0] *= 5 / np.abs(rows[0]) * [1.6, 0.1, rng.uniform(0.5, 3)]  # loses weight in both filters
        table = reference.Table(rows)
        scanner = scanner_of(table, ArrayTable(rows[:, :-1], rows[:, -1]))
        score, lost = assert_matches_reference(table, scanner, plan)
        seen.add("refused" if lost is None else "whole score" if score == int(score) else "fractional score")
        if lost is not None and not np.allclose(12 * lost, np.round(12 * lost)):
            seen.add("fractions of fractions")
    assert seen == {"refused", "whole score", "fractional score", "fractions of fractions"}


def test_the_efficient_filter_equals_the_plain_one_at_the_real_k():
    k = PLAN.levels
    chain = [
        Row(1, 1, level=level, sign=(-1) ** level, hairs=1000) for level in (3, k - 1, k + 2, k + 9, 2 * k)
    ]
    chain += [Row(0.1, 1, level=level, axis=1, copies=2, hairs=1000) for level in (0, k + 5)]
    table = build(Scene(PLAN, chain=chain))[0]
    score, lost = assert_matches_reference(table, scanner_of(table), PLAN)
    assert 0 < score < k and np.count_nonzero(lost % 1) >= 3


@pytest.mark.slow
def test_good_data_gives_exactly_the_normal_around_ols():
    table = good_table()
    score, weights, _ = filtered(table, scanner_of(table), PLAN)
    assert score == 0 and (weights == table.copies).all()
    releases = [fit_counted(table, seed) for seed in range(500)]
    sample, ols = np.array([release.coefficients for release in releases]), table.fit(table.copies)
    limit, k = 2 * math.e**2 * 1e-8, releases[0].privacy["plan"]["K"]
    c = math.sqrt(56448 * math.exp(432 * k**2 * limit) * limit * 5**2 * math.log(12 / 0.09)) / 0.99
    assert releases[0].privacy["plan"]["c"] == pytest.approx(c)
    root = np.linalg.cholesky(ols.gram).T
    assert [is_normal(sample, ols.coefficients, root / (c * s)) for s in (0.7, 1, 1.3)] == [
        False,
        True,
        False,
    ]


def test_the_error_does_not_change_with_the_condition_number():
    def errors(condition):
        table = good_table(condition)
        ols = table.fit(table.copies)
        root = ols.root[:, :-1]
        assert 0.3 * condition < np.linalg.cond(root) ** 2 < 3 * condition
        return [
            np.linalg.norm(root @ (fit_counted(table, s).coefficients - ols.coefficients)) for s in range(5)
        ]

    base = errors(1.0)
    assert min(base) > 0.1 * PLAN.scale
    for condition in (1e4, 1e8):
        np.testing.assert_allclose(errors(condition), base, rtol=1e-3)
    with pytest.raises(ReleaseRefused):  # at this many rows, rounding would rival the effect of one
        errors(1e14)


def test_the_test_fails_with_the_chance_planned_for_the_score(monkeypatch):
    table = build(Scene(PLAN, chain=[Row(0, 1, copies=21, enormous=1e30)]))[0]
    scanner, random = scanner_of(table), Randomness(1)
    score, _, fit = filtered(table, scanner, PLAN)
    monkeypatch.setattr(scanner, "certified", lambda _: (score, fit))  # the filter draws nothing, and is slow
    failed = sum(release_under(scanner, PLAN, random) is None for _ in range(1000))
    verdicts = [has_frequencies([failed, 1000 - failed], [q, 1 - q]) for q in PLAN.fail_chances[5:8]]
    assert verdicts == [False, True, False]


def test_a_singular_level_counts_as_empty_and_does_not_send_the_score_to_k():
    """Ten rows share a column. With one of them gone, the lowest level removes the other nine."""
    plan = short_paper_plan(0.105, 5.0, levels=12)

    def score(rare):
        table = reference.Table(np.array([[1.0, 0, 0], [0, 1, 0]]), [1000, rare])
        found = leverage_filtering(scanner_of(table).scanned, plan.leverage_thresholds())[0]
        assert found == reference.stable_leverage_filtering(table, plan.leverage, plan.levels)[0]
        return found

    assert [score(rare) for rare in (10, 9, 8, 0)] == [0, 1, 3, 12]


def test_collinear_columns_are_refused():
    table = good_table()
    rows = table.rows[:, [0, 1, 0, 3]]
    with pytest.raises(ReleaseRefused, match="collinear"):
        fit_counted(reference.Table(rows, table.copies), 1)


@pytest.mark.parametrize("bound", [5.0, None])
def test_a_fit_of_arrays(bound):
    x, y = signs(1_500_000)
    y[:2] = 1e30, np.nan
    options = {"fit_intercept": False, "leverage_bound": 7e-7, "residual_bound": bound}
    release = first_released(lambda seed: fit_arrays(x, y, **BUDGET, **options, insecure_seed=seed))
    plan, steps = release.privacy["plan"], release.privacy["steps"]
    assert abs(release.coefficients[0] - 2) < 5 * plan["c"] / len(y) ** 0.5
    assert [step["name"] for step in steps] == ["count", "error variance"] * (not bound) + [
        "test and release"
    ]
    assert all(
        0.99 * BUDGET[key] < sum(step[key] for step in steps) <= BUDGET[key] for key in ("epsilon", "delta")
    )
    assert 5 <= plan["R0"] < 7.5
    assert Release.from_dict(json.loads(json.dumps(release.to_dict()))) == release
    with pytest.raises(NotAvailable, match="sharp"):
        release.confidence_intervals()


def test_the_default_leverage_comes_from_the_noisy_count():
    releases = [fit_counted(good_table(), seed, leverage_bound=None) for seed in range(3)]
    assert any(release.rows != 2e9 for release in releases)  # one count in 200 gets no noise
    assert all(release.privacy["plan"]["L0"] == default_leverage(release.rows, 3) for release in releases)


def test_the_default_thresholds_hold_a_gaussian_table_without_much_to_spare():
    rows = np.random.default_rng(0).normal(size=(50_000, 4))
    fit = (table := reference.Table(rows)).fit(table.copies)
    assert 0.5 < fit.leverages.max() / default_leverage(50_000, 3) < 1
    assert 0.6 < np.abs(fit.residuals).max() / default_residual(50_000, 1.0) < 1


@pytest.mark.parametrize(
    ("budget", "leverage"),
    [(BUDGET, 1e-3), (BUDGET | {"delta": 1e-9}, 1e-6)],
    ids=["entry conditions", "overflow"],
)
def test_a_hopeless_bound_is_refused_before_any_row_is_read(monkeypatch, budget, leverage):
    monkeypatch.delattr(ArrayTable, "_blocks")
    with pytest.raises(
        ReleaseRefused, match=r"(?s)needs about \S+ rows.*'sharp'.*nothing was spent"
    ) as refusal:
        fit_arrays(*signs(100), **budget, leverage_bound=leverage)
    assert refusal.value.epsilon_spent == 0


@pytest.mark.parametrize("rows", [0, 5000])
def test_a_small_table_is_refused_after_the_count_and_states_its_whole_budget(rows):
    with pytest.raises(ReleaseRefused, match=r"needs about \S+ rows") as refusal:
        fit_arrays(*signs(rows), **BUDGET)
    assert (refusal.value.epsilon_spent, refusal.value.delta_spent) == (0.99, 0.09)


def test_the_rows_said_to_be_needed_are_needed_and_enough():
    def plan(rows):
        return PaperPlan(0.9, 1e-6, default_leverage(rows, 11), default_residual(rows, 1.0))

    runs, useful = rows_needed(0.9, 1e-6, 11)
    assert plan(runs).admissible and not plan(0.9 * runs).admissible
    assert plan(useful).scale <= 1 < plan(0.9 * useful).scale


@pytest.mark.parametrize(
    "option",
    [{"epsilon": 1.0}, {"delta": 0.1}, {"ridge": 1.0}, {"outlier_filter": "joint"}, {"max_rows_per_id": 2}],
)
def test_what_the_papers_proof_does_not_cover_is_an_error(option):
    with pytest.raises(ValueError, match="paper's proof needs"):
        fit_arrays(*signs(10), **BUDGET | option)
