"""The checker accepts the planner's plans, and no plan with one quantity moved the unsafe way."""

import json
import math
from dataclasses import fields, replace
from pathlib import Path

import pytest

from issp_spark.privacy.checker import UnsafePlan, check
from issp_spark.privacy.ladder import Rung
from issp_spark.privacy.plan import Plan
from issp_spark.recipe.alone.planner import Request, find_plan

BASES = {"joint": Rung(1e-4, None), "residual": Rung(1e-5, 2e-5)}
# Each step is as small as the planner's own slack allows.
NUDGES = {
    "slack": lambda value: value / 1000,
    "margin": lambda value: -0.01,
    "epsilon": lambda x: x * 0.999,
    "delta": lambda x: x * 0.999,
    "dimension": lambda x: x * 100,
    "group": lambda x: x + 1,
    "sides": lambda x: x + 1,
    "filter": {"joint": "residual", "residual": "joint"}.get,
    "leverage": lambda x: x * 1.001,
    "share": lambda x: x * 1.001 if x else 1e-4,
    "allowance": lambda x: x + 1,
    "test_levels": lambda x: x - 1,
    "averaging_levels": lambda x: x // 2,
    "scale": lambda x: x * 0.999,
    "draws": lambda x: x * 2,
    "sigma_q": lambda x: x * 0.99,
    "sigma_t": lambda x: x * 0.99,
    "epsilon_c": lambda x: x * 0.95,
    "delta_c": lambda x: x * 0.5,
    "order": lambda x: x * 0.8,
    "pass_chances": lambda p: (*p[:-2], 0.0, 0.0),
}


@pytest.fixture(params=BASES)
def plan(request):
    plan = find_plan(Request(1.0, 1e-6, 3, 1, 1, BASES[request.param], allowance=20))
    check(plan)
    return plan


def rejects(plan, **changes):
    try:
        check(replace(plan, **changes))
    except UnsafePlan:
        return True
    return False


def with_chance(plan, level, chance):
    return (*plan.pass_chances[:level], chance, *plan.pass_chances[level + 1 :])


@pytest.mark.parametrize("name", [field.name for field in fields(Plan)])
def test_a_nudge_or_nan_in_any_field_is_rejected(plan, name):
    assert rejects(plan, **{name: NUDGES[name](getattr(plan, name))})
    if name != "pass_chances":
        assert all(rejects(plan, **{name: value}) for value in (math.nan, math.inf, -math.inf, -1))


@pytest.mark.parametrize(
    ("name", "factor"), [("epsilon_c", 1.01), ("delta_c", 1.01), ("order", 1.5), ("averaging_levels", 3)]
)
def test_some_quantities_are_unsafe_in_the_other_direction_too(plan, name, factor):
    assert rejects(plan, **{name: getattr(plan, name) * factor})


def test_no_pass_chance_can_fall_rise_or_be_nan(plan):
    for level, chance in enumerate(plan.pass_chances):
        # Near 1 it is the chance of a refusal that binds.
        step = 0.01 * min(chance, 1 - chance) or 1e-9
        wrong = [math.nan, chance - step] + [chance + step] * (level != plan.test_levels - 1)
        assert all(rejects(plan, pass_chances=with_chance(plan, level, value)) for value in wrong), level
    assert rejects(plan, pass_chances=with_chance(plan, plan.test_levels - 1, plan.delta * 1.001))


@pytest.mark.parametrize(
    "name", ["dimension", "group", "allowance", "test_levels", "averaging_levels", "draws"]
)
def test_counts_must_be_whole(plan, name):
    assert rejects(plan, **{name: getattr(plan, name) - 0.5})


@pytest.mark.parametrize("leverage", [1e-3, 0.01, 0.5, 1.0])
def test_a_ladder_that_breaks_off_is_rejected(plan, leverage):
    assert rejects(plan, leverage=leverage * 3, scale=1e100)


def test_a_plan_states_its_slack_and_margin_and_one_saved_without_them_still_passes(plan):
    assert (plan.to_dict()["eta"], plan.to_dict()["margin"]) == (3e-4, 0.01)
    assert rejects(plan, slack=3.1e-4) and rejects(plan, margin=0.011)
    saved = json.loads((Path(__file__).parents[1] / "job/format-1/output/release.json").read_text())
    old = Plan.from_dict(saved["privacy"]["plan"])
    check(old)
    assert old.slack == 1e-6 and rejects(old, slack=3e-4)


def test_control_a_nudge_the_safe_way_is_accepted(plan):
    safe = {
        "epsilon": plan.epsilon * 1.1,
        "delta": plan.delta * 2,
        "dimension": 1,
        "leverage": plan.leverage / 2,
        "allowance": 0,
        "scale": plan.scale * 2,
        "draws": 0,
        "sigma_q": None,
        "sigma_t": plan.sigma_t * 2,
    }
    assert [name for name, value in safe.items() if rejects(plan, **{name: value})] == []
