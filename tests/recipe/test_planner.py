import json
from pathlib import Path

import pytest

from issp_spark.privacy.accounting import ReleaseCurve
from issp_spark.privacy.checker import check
from issp_spark.privacy.ladder import Rung, climb, most_removed, sensitivities
from issp_spark.privacy.plan import Plan
from issp_spark.recipe.alone.planner import Request, find_plan, least_epsilon_c, pass_chances

VALUES = json.loads((Path(__file__).parent / "calibration-values.json").read_text())


@pytest.mark.parametrize("case", VALUES["ladders"])
def test_ladders_match_the_independent_values(case):
    given, expect = case["given"], case["expect"]
    k0, k, m, g = given["K0"], given["K"], given["M"], given["g"]
    terms = {"group": g, "slack": 1e-6}  # the η that the values were worked out for
    top = climb(Rung(given["L0"], given["rho0"]), allowance=k0, test_levels=k, rungs=k + m, **terms)[-1]
    bounds = sensitivities(top, most=most_removed(k0, k, g), averaging_levels=m, sides=given["r"], **terms)
    found = [*top, bounds.weights, bounds.gram, bounds.squares, bounds.coefficients]
    expected = [expect[name] for name in ("L_J", "rho_J", "a", "gamma", "kappa", "Delta")]
    assert found == [value and pytest.approx(value, rel=1e-6, abs=0) for value in expected]
    epsilon_c, _ = least_epsilon_c(bounds, given["d"], given["nu"], given["delta_c"])
    assert epsilon_c == pytest.approx(expect["least_epsilon_c"], rel=1e-4)


@pytest.mark.parametrize("case", VALUES["pass_curves"])
def test_pass_curves_match_the_independent_values(case):
    given, expect = case["given"], dict(case["expect"])
    curve = ReleaseCurve(given["mu"], given["epsilon_c"], given["delta_c"])
    chances = pass_chances(given["epsilon"], given["delta"], curve)
    assert len(chances) - 1 == expect.pop("K")
    for name, value in expect.items():
        assert chances[int(name[2:])] == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("epsilon", [0.05, 1.0, 10.0])
@pytest.mark.parametrize("delta", [1e-15, 1e-6, 0.1])
def test_every_budget_gets_a_plan_on_a_large_table_and_none_on_a_tiny_one(epsilon, delta):
    def request(leverage):
        return Request(epsilon, delta, 11, 1, 2, Rung(leverage, None), allowance=int(100 / epsilon))

    plan = find_plan(request(1e-7))
    check(Plan.from_dict(json.loads(json.dumps(plan.to_dict()))))
    assert (plan.epsilon, plan.delta) == (epsilon, delta)
    assert find_plan(request(0.2)) is None


def test_a_weaker_relation_needs_less_noise_and_a_larger_group_more():
    def scale(group, sides):
        return find_plan(Request(1.0, 1e-6, 4, group, sides, Rung(1e-6, 1e-5), allowance=90 * group)).scale

    assert scale(1, 1) < 0.8 * scale(1, 2) < 0.4 * scale(3, 2)
