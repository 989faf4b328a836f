import itertools
import json
import math
import pickle
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from issp_spark import MixedGuaranteeWarning, PrivacyBudget, ReleaseRefused, estimate_variance_arrays, ols
from issp_spark.job.budgets import describe
from issp_spark.privacy.budget.protection import Guarantee, Protection
from tests.privacy.test_budget_parts import pay

ROW, ROW_ADDED = {"neighbors": "replace"}, {"neighbors": "add_remove"}
PERSON, PERSON_ADDED = ROW | {"privacy_id": "pid"}, ROW_ADDED | {"privacy_id": "pid"}
ONCE, TWICE = np.array([1, 1e-7]), np.array([2, (1 + math.e) * 1e-7])


@pytest.fixture(params=["memory", "file"])
def budget(request, tmp_path):
    return PrivacyBudget(10, 1e-5, path=tmp_path / "budget" if request.param == "file" else None)


def mixed_warnings(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught if each.category is MixedGuaranteeWarning]


@pytest.mark.parametrize(
    ("kinds", "mixed", "unit", "added", "replaced"),
    [
        ([ROW, ROW], False, "row", 2 * ONCE, 2 * ONCE),
        ([PERSON, PERSON | {"privacy_id": "PID"}], False, "person", 2 * ONCE, 2 * ONCE),
        ([PERSON_ADDED, PERSON_ADDED], False, "person", 2 * ONCE, 2 * TWICE),
        ([PERSON, ROW], True, "row", 2 * ONCE, 2 * ONCE),
        ([PERSON, PERSON | {"privacy_id": "household"}], True, "row", 2 * ONCE, 2 * ONCE),
        ([ROW, ROW_ADDED], True, "row", 2 * ONCE, ONCE + TWICE),
        ([PERSON_ADDED, PERSON], True, "person", 2 * ONCE, ONCE + TWICE),
        ([ROW, PERSON_ADDED], True, "row", ONCE + TWICE, ONCE + TWICE),
    ],
)
def test_the_total_is_for_what_every_charge_protects(budget, kinds, mixed, unit, added, replaced):
    said = mixed_warnings(lambda: [budget.charge(*ONCE, **kind) for kind in kinds])
    found = json.loads(json.dumps(budget.to_dict()))["guarantee"]
    assert (len(said), found["mixed"], found["unit"], budget.spent) == (mixed, mixed, unit, (2, 2e-7))
    assert list(found["add_remove"].values()) == pytest.approx(added, rel=1e-9, abs=0)
    assert list(found["replace"].values()) == pytest.approx(replaced, rel=1e-9, abs=0)
    for text in [*said, repr(budget), budget.guarantee(), " ".join(describe(budget.to_dict()).split())]:
        assert f"each {unit}" in text and f"epsilon = {replaced[0]:g}" in text
        assert ("and not people" in text) == (unit == "row" and any("privacy_id" in kind for kind in kinds))


def test_taking_a_row_from_a_person_can_cost_two_steps():
    """A person adds +1 to a sum if they have two rows, and −1 if one. Laplace noise hides a person at ε = 1."""
    sums = {rows: [0, -1, 1][rows] for rows in range(3)}
    loss = {pair: abs(sums[pair[0]] - sums[pair[1]]) for pair in itertools.combinations(sums, 2)}
    assert loss[0, 1] == loss[0, 2] == 1
    charges = [((Fraction(1), Fraction(0)), Protection("person", "add_remove"))]
    charges.append(((Fraction(0), Fraction(0)), Protection("row", "add_remove")))
    assert Guarantee(charges).amount("add_remove") == (loss[1, 2], 0)


def test_fits_and_the_variance_say_what_they_protect(budget):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(4_000, 2)), columns=["x", "y"]).assign(pid=np.arange(4_000) // 2)
    paid = {"epsilon": 3, "delta": 1e-6, "budget": budget, "insecure_seed": 0}
    ols("y ~ x", table, privacy_id="pid", **paid)
    with pytest.warns(MixedGuaranteeWarning, match="each row, and not people"):
        ols("y ~ x", table, neighbors="add_remove", **paid)
    with pytest.warns(MixedGuaranteeWarning), pytest.raises(ReleaseRefused):
        estimate_variance_arrays(table[["x"]].head(3), table.y.head(3), **paid)
    assert [tuple(charge["protects"].values()) for charge in budget.to_dict()["charges"]] == [
        ("person", "replace", "pid"),
        ("row", "add_remove", None),
        ("row", "replace", None),
    ]


def test_a_split_protects_what_its_parts_do(budget):
    budget.charge(1, 1e-6, **ROW)
    parts = budget.split(2)
    assert budget.to_dict()["guarantee"]["replace"] == {"epsilon": 1, "delta": 1e-6}
    assert mixed_warnings(lambda: pay(parts[0], by_id=True))
    assert mixed_warnings(lambda: pay(parts[1], by_id=True, id_column="pid"))
    found = budget.to_dict()
    assert found["charges"][1]["protects"]["id_column"] == "pid"
    assert (found["guarantee"]["unit"], found["guarantee"]["replace"]) == ("row", found["total"])


def test_a_warning_that_is_an_error_and_a_bad_kind_spend_nothing(budget):
    budget.charge(1, 0, **PERSON)
    with warnings.catch_warnings(), pytest.raises(MixedGuaranteeWarning):
        warnings.simplefilter("error")
        budget.charge(1, 0, **ROW)
    for kind in [{"privacy_id": "pid"}, {"neighbors": "swap"}, ROW | {"privacy_id": 3}]:
        with pytest.raises(ValueError, match="must be"):
            budget.charge(1, 0, **kind)
    assert budget.spent == (1, 0)


def test_a_charge_of_unknown_kind_makes_the_guarantee_conditional(tmp_path):
    path = tmp_path / "old"
    path.write_bytes(stored := Path(__file__).with_name("format-1.budget").read_bytes())
    budget = PrivacyBudget.open(path)
    assert [charge["protects"] is None for charge in budget.to_dict()["charges"]] == [True, False]
    assert "only if the 1 charge of unknown kind" in budget.guarantee() and "unknown kind" in repr(budget)
    assert path.read_bytes() == stored
    assert not mixed_warnings(lambda: pay(budget.parts[1], by_id=True))
    assert budget.parts[0].split_id == budget.parts[1].split_id

    budget = PrivacyBudget(1, 0)
    budget.charge(1, 0)
    assert budget.to_dict()["guarantee"]["replace"] is None and "protects" not in repr(budget)


def test_a_pickle_of_version_0_2_finds_its_class():
    assert pickle.loads(b"cissp_spark.privacy.privacy_budget\nPrivacyBudget\n.") is PrivacyBudget
