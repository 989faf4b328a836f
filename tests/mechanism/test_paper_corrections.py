"""For each correction in docs/issp.md: the printed version fails, and the package's holds."""

import math
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from issp_spark.filtering.downdating import Downdater
from issp_spark.privacy.paper import PaperPlan, printed_levels
from tests import reference
from tests.evidence.harness import filtered, scanner_of
from tests.evidence.neighbours import Row, Scene, build


def least_delta(chances, epsilon):
    """The δ at `epsilon` of a test that fails with these chances at successive steps."""
    pairs = [(a, b) for low, high in pairwise(chances) for a, b in ((high, low), (1 - low, 1 - high))]
    return max(a - math.exp(epsilon) * b for a, b in pairs)


def test_1_a_row_of_seven_times_the_printed_leverage_bound_keeps_weight():
    plan = PaperPlan(0.99, 0.09, 1e-7, 5.0)
    table = build(Scene(plan, chain=[Row(7, 0)]))[0]
    score, weights, _ = filtered(table, scanner_of(table), plan)
    largest = table.fit(weights).leverages.max()
    assert score == 1
    assert largest > 4 * plan.leverage  # the printed proof has every weighted row within 4 L_0
    assert largest <= plan.leverage_limit == pytest.approx(2 * math.e**2 * plan.leverage)


def test_1_the_larger_bound_enters_the_entry_condition_and_the_ladder():
    plan = PaperPlan(0.99, 0.09, 1e-7, 5.0)
    k, limit = plan.levels, 2 * math.e**2
    edge = 1 / (96 * k * limit)
    assert (
        replace(plan, leverage=0.999 * edge).admissible
        and not replace(plan, leverage=1.001 * edge).admissible
    )
    assert plan.residual_thresholds()[1] == pytest.approx(5 * math.exp(108 * k * limit * 1e-7), rel=1e-12)


@pytest.mark.parametrize(("epsilon", "delta"), [(1.0, 1e-6), (0.5, 1e-9), (0.1, 1e-6)])
def test_2_no_private_test_fails_for_sure_at_the_printed_k(epsilon, delta):
    plan, printed = PaperPlan(epsilon, delta, 1e-12, 1.0), printed_levels(epsilon, delta)
    chances = plan.fail_chances
    assert plan.fail_chance(0) == 0 and plan.fail_chance(plan.levels) == 1
    assert least_delta(chances, epsilon / 3) <= delta / 3 * (1 + 1e-6)
    # No step can be raised, so no private test that passes at 0 is ahead of this one anywhere.
    for low, high in pairwise(chances[:-1]):
        assert least_delta([low, high * (1 + 1e-9)], epsilon / 3) > delta / 3
    assert plan.fail_chance(printed) < 0.999
    assert least_delta([*chances[: math.ceil(printed / 4)], 1.0], epsilon / 3) > 1000 * delta


def test_2_k_is_the_larger_of_the_two():
    assert (PaperPlan(1.0, 1e-6, 1e-12, 1.0).levels, printed_levels(1.0, 1e-6)) == (320, 187)
    assert PaperPlan(0.99, 0.09, 1e-12, 1.0).levels >= printed_levels(0.99, 0.09)


@pytest.mark.parametrize("weight", [1.0, 0.4])
def test_3_the_printed_update_moves_the_fit_the_wrong_way(weight):
    table = reference.Table(np.random.default_rng(0).normal(size=(30, 3)))
    scanned, weights = scanner_of(table).scanned, np.append(weight, np.ones(29))
    assert (scanned.rows == table.rows).all()
    before, after = table.fit(weights), table.fit(np.append(0.0, weights[1:]))
    residual = table.rows[0] @ np.append(-before.coefficients, 1)
    step = weight * np.linalg.solve(before.gram, table.rows[0, :-1]) * residual
    step /= 1 - weight * before.leverages[0]
    assert not np.allclose(before.coefficients + step, after.coefficients, atol=1e-3)
    np.testing.assert_allclose(before.coefficients - step, after.coefficients)

    state = Downdater(scanned, scanned.copies, weights, use_label=True)
    start = state.fit
    state.remove(0)
    assert state.fit is start  # it was an update, not a fresh fit
    moved = -(start.inverse @ state.stretch)[:-1, -1] * state.residual_norm
    np.testing.assert_allclose(moved, after.coefficients)
    worst = after.residuals.argmax()
    assert state.largest_residual() == (worst, pytest.approx(after.residuals[worst] ** 2 / after.squares))


def test_4_the_printed_entry_condition_is_too_weak_for_the_claim_on_covariances():
    for epsilon, part in product([0.05, 0.5, 0.99], [1e-9, 1e-3, 0.099]):
        delta = part * epsilon
        printed, needed = 3 * epsilon / (56 * math.log(12 / delta)), epsilon / (9 * math.log(12 / delta))
        assert 56 * printed == pytest.approx(27 * needed)
        plans = [PaperPlan(epsilon, delta, leverage, 1e-99) for leverage in np.geomspace(1e-14, printed, 200)]
        admitted = [plan.leverage_limit for plan in plans if plan.admissible]
        assert 56 * max(admitted) <= needed
