"""The recipe reaches the table through a gate that pays, and in no other way.

`make lint` keeps the data's modules out of its imports. Here its source is searched for ways around a gate, and the
gates are offered what the proof does not cover.
"""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import issp_spark.recipe
from issp_spark.common.options import FitOptions
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.selection import Selection
from issp_spark.mechanism.sharp import SharpGate
from issp_spark.privacy.ladder import Rung
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.recipe.alone.tuning import Tuning
from issp_spark.recipe.start.issp import StartRecipe
from issp_spark.rounds.terms import PULL, Gradient, Gram, Tally
from issp_spark.rounds.views import View
from issp_spark.scan.array_table import ArrayTable

LIBRARIES = {"__future__", "collections", "dataclasses", "functools", "issp_spark", "logging", "math"}
LIBRARIES |= {"numpy", "scipy", "typing"}
REFLECTION = {"getattr", "setattr", "vars", "globals", "locals", "eval", "exec", "open", "__import__"}
OF_NAMED_TUPLES = {"_replace", "_asdict"}
OPTIONS = FitOptions(1.0, 1e-6)
VIEW = View(np.eye(3) / 300, np.zeros(3), 300.0, True)


def breaches(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            own = isinstance(node.value, ast.Name) and node.value.id == "self"
            private = node.attr.startswith("_") and node.attr not in OF_NAMED_TUPLES
            on_a_gate = ast.unparse(node.value).endswith("gate")
            if (private and not own) or (on_a_gate and not isinstance(node.ctx, ast.Load)):
                yield ast.unparse(node)
        elif isinstance(node, ast.Name) and node.id in REFLECTION:
            yield node.id
        elif isinstance(node, ast.Import | ast.ImportFrom):
            modules = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            yield from (name for name in modules if name.partition(".")[0] not in LIBRARIES)


def test_the_recipe_touches_nothing_private():
    files = list(Path(issp_spark.recipe.__file__).parent.rglob("*.py"))
    assert len(files) > 5
    assert [(file.name, found) for file in files for found in breaches(file.read_text())] == []


@pytest.mark.parametrize(
    "source", ["gate._sums(view, asked)", "self._gate._table", "vars(gate)", "import gc", "gate.sides = 1"]
)
def test_control_a_way_around_the_gate_is_found(source):
    assert list(breaches(source))


@pytest.fixture(scope="module")
def table():
    values = np.random.default_rng(0).normal(size=(100_000, 3))
    return ArrayTable(values[:, :2], values[:, 2])


@pytest.fixture
def gate(table):
    return Gate(table, OPTIONS, RenyiLedger(terms_for(1.0, 1e-6), Randomness(1)), 100)


def test_a_gate_shows_plain_numbers_alone(gate, table):
    for each in (gate, SharpGate(table, OPTIONS, Ledger(1.0, 1e-6), Randomness(1), 100)):
        shown = [value for name, value in vars(each).items() if not name.startswith("_")]
        assert all(value is gate.terms or isinstance(value, int | float | str) for value in shown)


def test_each_answer_is_paid_for(gate):
    grid = 2.0 ** np.arange(-20, 0)
    for ask in (
        lambda: gate.ask(VIEW, "gradient", Gradient(1.0, 1.0), 0.1),
        lambda: gate.draw_threshold(VIEW, Tally(PULL, grid, 1.0, 200), 100, np.ones(20), 0.1),
        lambda: gate.count_over(VIEW, PULL, 1.0, 100, 0.1, 1.0),
    ):
        before = gate.left
        ask()
        assert before - gate.left == pytest.approx(0.1)


def test_a_gate_runs_no_round_of_the_recipes_making(gate):
    class Understated(Gradient):
        def sensitivity(self, sides):
            return 1e-9

    with pytest.raises(RuntimeError, match="does not cover"):
        gate.ask(VIEW, "gradient", Understated(1.0, 1.0), 0.1)


def test_a_gate_takes_no_bound_near_the_ends_of_floating_point(gate):
    for ask in (
        lambda: gate.ask(VIEW, "gradient", Gradient(1e-310, 1.0), 0.1),
        lambda: gate.ask(VIEW, "hessian", Gram(1.0, 1e-310), 0.1),
        lambda: gate.ask(VIEW, "hessian", Gram(1.0, 1.0, np.nan), 0.1),
        lambda: gate.count_over(VIEW, PULL, 1e-310, 100, 0.1, 1.0),
        lambda: gate.count_over(VIEW, PULL, 1.0, 100, 0.1, np.inf),
    ):
        before = gate.left
        with pytest.raises(RuntimeError, match="so far out"):
            ask()
        assert gate.left == before


@pytest.mark.parametrize("change", [{"sides": 1}, {"dimension": 2}, {"margin": 1e-4}, {"slack": 1e-6}])
def test_a_gate_takes_no_plan_for_another_fit(gate, change):
    recipe = StartRecipe(gate.terms, gate.dimension, gate.sides, gate.units)
    plan = recipe.plan(3e-4)
    with pytest.raises(RuntimeError, match="not one for this fit"):
        gate.test_and_release(recipe.chances, replace(plan, **change))
    assert gate.test_and_release(recipe.chances, plan) is not None


def test_the_gate_of_issp_alone_takes_no_plan_or_selection_for_other_groups(table):
    gate = SharpGate(
        table, replace(OPTIONS, method="issp", max_rows_per_id=2), Ledger(1, 1e-6), Randomness(1), 9
    )
    with pytest.raises(RuntimeError, match="does not cover"):
        gate.select(Selection("joint", 0.1, (1e-4,), 10, 20, 1))
    with pytest.raises(RuntimeError, match="not one for this fit"):
        gate.test_and_release(Tuning(OPTIONS, 3, gate.rows).plan(Rung(3e-4, None), 0.9))


def test_the_auditors_list_gives_true_sizes():
    package = Path(issp_spark.__file__).parent
    page = (Path(__file__).parents[2] / "docs" / "privacy.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([\w/]+)/` \| \d+ \| ([\d,]+) \|", page, re.MULTILINE)
    assert {"privacy", "mechanism", "rounds", "filtering", "scan"} <= {folder for folder, _ in listed}
    for folder, lines in listed:
        found = sum(file.read_bytes().count(b"\n") for file in (package / folder).rglob("*.py"))
        assert int(lines.replace(",", "")) == pytest.approx(found, rel=0.15)
