"""The array path gives the score, the weights and the fit of the plain reference."""

import math
from dataclasses import replace

import numpy as np
import pytest

from issp_spark.filtering import scanned
from issp_spark.filtering.scanned import Fit
from issp_spark.privacy.ladder import Rung
from issp_spark.recipe.alone.planner import Request, find_plan
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.keys import JOINT
from tests import reference
from tests.evidence.awkward import awkward_case
from tests.evidence.harness import CountedTable, Watched, assert_matches_reference, scanner_of
from tests.evidence.planted import PLANS, TABLES, shrink, with_outliers
from tests.evidence.scenes import LONG_RUN


def watch(rows):
    return Watched(ArrayTable(rows[:, :-1], rows[:, -1]))


def compare(rows, plan, **terms):
    table = reference.Table(rows, **{"intercept": True} | terms)
    source = watch(rows)
    return *assert_matches_reference(table, scanner_of(table, source), plan), source.scans


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("room", [2, 10_000])
def test_planted_tables(monkeypatch, name, plan, room):
    shrink(monkeypatch, room)
    score, lost, scans = compare(TABLES[name](), PLANS[plan])
    assert score > 0 and lost.sum() >= 3
    assert (scans > 1) == (room == 2)


@pytest.mark.parametrize("plan", PLANS)
def test_some_rows_keep_part_of_their_weight(plan):
    _, lost, _ = compare(with_outliers(), PLANS[plan])
    assert ((lost > 0.01) & (lost < 0.99)).any()


@pytest.mark.parametrize("plan", ["joint", "residual"])
@pytest.mark.parametrize("terms", [{"ridge": 800.0}, {"intercept": False}])
def test_ridge_and_no_intercept(monkeypatch, plan, terms):
    shrink(monkeypatch, 30)
    assert compare(with_outliers(), replace(PLANS[plan], group=2, test_levels=4), **terms)[1].sum() > 3


def test_a_residual_bound_is_the_residual_filter_with_a_floor(monkeypatch):
    shrink(monkeypatch, 30)
    plan = replace(PLANS["residual"], share=1e-14)
    assert compare(with_outliers(), plan, floor=4.5**2 / 1e-14)[1].sum() > 3


@pytest.mark.parametrize("plan", PLANS)
def test_singular_tables_have_the_top_score(monkeypatch, plan):
    shrink(monkeypatch, 30)
    rows = with_outliers()
    rows[:, 1] = 1e-101
    rows[:2, 1] = 1
    assert compare(rows, PLANS[plan])[1] is None


@pytest.mark.slow
@pytest.mark.parametrize("base", [Rung(6e-4, None), Rung(1e-4, 2e-4)])
def test_a_checked_plan_at_the_usual_room(base):
    rng = np.random.default_rng(3)
    rows = rng.uniform(-1, 1, (100_000 if base.share else 30_000, 2))
    rows[:30] *= rng.uniform(2, 9, (30, 2))
    plan = find_plan(Request(4.0, 1e-4, 2, 1, 2, base, allowance=45))
    assert 5 < compare(rows, plan)[1].sum() < plan.most_removed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(LONG_RUN or 60))
def test_awkward_tables_with_little_room_and_poor_pilots(monkeypatch, seed):
    case = awkward_case(seed)
    shrink(monkeypatch, case.room, case.sample)
    for plan in case.plans:
        assert_matches_reference(case.table, scanner_of(case.table, watch(case.rows)), plan)
    table = reference.Table(case.rows, intercept=case.table.intercept, ridge=case.table.ridge)
    scores = scanner_of(table, watch(case.rows)).certified(case.selection.scores)
    assert scores == reference.selection_scores(table, case.selection)


@pytest.mark.parametrize("kind", ["weights", "people", "people with weights"])
@pytest.mark.parametrize("seed", range(LONG_RUN or 12))
def test_awkward_people_and_weights(monkeypatch, seed, kind):
    case = awkward_case(seed, kind)
    shrink(monkeypatch, case.room, case.sample)
    for plan in case.plans:
        assert_matches_reference(case.table, scanner_of(case.table, Watched(CountedTable(case.table))), plan)
    # An ArrayTable folds a long person into other rows, so only the scores can be compared.
    table = reference.Table(
        case.rows, intercept=case.table.intercept, ridge=case.table.ridge, **case.grouping
    )
    source = ArrayTable(case.rows[:, :-1], case.rows[:, -1], **case.grouping, by_person="people" in kind)
    scores = scanner_of(table, Watched(source)).certified(case.selection.scores)
    assert scores == reference.selection_scores(table, case.selection)


def nearly_collinear(gap):
    rows = with_outliers()
    rows[:, 1] = 2 * rows[:, 0] + gap * np.nan_to_num(rows[:, 1], posinf=0)
    return rows


@pytest.mark.parametrize("plan", ["joint", "residual"])
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-8, 1e-6])
def test_damping_counts_where_columns_are_nearly_collinear(monkeypatch, plan, gap):
    shrink(monkeypatch, 30)
    _, lost, scans = compare(nearly_collinear(gap), replace(PLANS[plan], allowance=12))
    assert lost.sum() > 3 and scans <= 2


def test_control_keys_without_damping_give_wrong_weights(monkeypatch):
    monkeypatch.setattr(scanned, "DAMP", 0.0)
    with pytest.raises(AssertionError):
        compare(nearly_collinear(0), replace(PLANS["joint"], allowance=12))


@pytest.mark.parametrize("damped", [False, True])
@pytest.mark.parametrize("gap", [0, 3e-9, 1])
def test_the_bounds_on_the_bulk_include_its_damping(gap, damped):
    rows = nearly_collinear(gap)[500:]
    rows[:, 2] = rows[:, 0] + gap * rows[:, 2]
    table = reference.Table(rows, intercept=True)
    pilot = scanner_of(table).summary.pilot._replace(damped=damped)
    summary = watch(rows).scan(pilot._replace(floors=np.full(pilot.kinds, np.inf)))
    fit, plain = scanned.Scanned(summary).fit(np.empty(0)), table.fit(table.copies)
    bounds = fit.bulk_leverage(3), fit.bulk_leverage(4), fit.bulk_residual(np.eye(4)[-1]) * fit.residual_norm
    ratios = np.divide(bounds, [plain.leverages.max(), plain.joint_leverages.max(), plain.residuals.max()])
    assert ratios.min() > 1 - 1e-5 and (ratios.max() < 1.001) == (damped or gap == 1)
    assert (summary.bulk_peaks[JOINT] < 0.95 * plain.joint_leverages.max()) == (gap < 1)  # the control


@pytest.mark.parametrize("plan", PLANS)
def test_control_without_certificates_the_answers_are_wrong(monkeypatch, plan):
    shrink(monkeypatch, 2)
    monkeypatch.setattr(Fit, "bulk_leverage", lambda *_: 0.0)
    monkeypatch.setattr(Fit, "bulk_residual", lambda *_: 0.0)
    with pytest.raises(AssertionError):
        compare(with_outliers(), PLANS[plan])


def test_the_ladder_is_the_references():
    plan = replace(PLANS["residual"], group=2, leverage=1e-4)
    plain = reference.ladder(plan.leverage, plan.share, plan.allowance, plan.test_levels, plan.group, 16)
    assert all(map(math.isclose, np.ravel(plan.ladder()), np.ravel(plain))) and len(plain) == 16
