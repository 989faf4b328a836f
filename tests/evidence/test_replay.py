"""Given the same released values, the fits of two neighbours do and say the same. replay.py has the method.

To cover another model or option, add a line to CASES or to ON_SPARK.
"""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

from issp_spark import logit, ols, poisson
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism.gate import Gate
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.recipe import refined
from issp_spark.rounds import answers, linearising
from tests.evidence.replay import Diverged, Run


def table(rows):
    """The last row stands out, and so do all the rows of the last person."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "person": np.arange(rows) // 3,
            "a": rng.normal(size=rows),
            "b": rng.uniform(1990, 2020, rows),
            "w": rng.uniform(0.5, 2, rows),
            "kind": rng.choice(["common", "fair", "scarce"], rows, p=[0.6, 0.3, 0.1]).astype(object),
        }
    )
    data["y"] = data.a + 0.1 * data.b + (data.kind == "fair") + rng.normal(size=rows)
    data.loc[rows - 3 :, ["a", "y"]] = 8.0, 260.0
    return data


def events(rows):
    data = table(rows)
    linear = (data.a + 0.05 * (data.b - 2005)).clip(-3, 3) / 2
    data["count"] = np.random.default_rng(1).poisson(data.w * np.exp(linear)).astype(float)
    return data.assign(event=np.minimum(data["count"], 1), log_w=np.log(data.w))


@dataclass(frozen=True)
class Case:
    """`options` go to `fit`. `start` is the start that the case is there for, if any."""

    formula: str = "y ~ a + b"
    options: dict = field(default_factory=dict)
    start: str | None = None
    fit: Callable = ols
    table: Callable = table
    rows: int = 30_000
    large: bool = False  # too large for the driver, whose limits are shrunk
    refused: bool = False
    # What the last unit's cells become: in one neighbour it pulls the other way, and in one it is far out.
    changes: tuple = (
        {"y": 140.0, "kind": "fair"},
        {"a": -1e9, "b": 0.0, "y": 1e14, "w": 1e6, "kind": "alone"},
    )

    def neighbours(self, data):
        rows = (data.person == data.person.iloc[-1]).sum() if "privacy_id" in self.options else 1
        rest, unit = data.iloc[:-rows], data.iloc[-rows:]
        if self.options.get("neighbors") != "add_remove":
            for change in self.changes:
                yield pd.concat([rest, unit.assign(**change)], ignore_index=True)
        yield rest


GRADUAL, ALONE, PEOPLE, WEIGHTS = (
    {"method": "gradual"},
    {"method": "issp"},
    {"privacy_id": "person"},
    {"weights": "w"},
)
LEVELS = "y ~ a + C(kind)"
OF_EVENTS = {
    "table": events,
    "changes": (
        {"event": 0.0, "count": 500.0, "a": -8.0},
        {"a": -1e9, "b": 0.0, "event": 1.0, "count": 1e14, "w": 1e6, "log_w": 1e50},
        {"event": 2.0, "count": -9.0},
    ),
}
LOGIT = Case("event ~ a + b", fit=logit, rows=9000, **OF_EVENTS)
POISSON = Case("count ~ a + b", {"offset": "log_w"}, fit=poisson, rows=9000, **OF_EVENTS)
CASES = {
    "ISSP's start": Case(start="issp"),
    "gradual start": Case(options=GRADUAL, start="gradual"),
    "robust errors, add_remove": Case(options={"covariance_type": "robust", "neighbors": "add_remove"}),
    "ridge": Case(options={"ridge": 100.0}, rows=9000),
    "weights": Case(options=WEIGHTS, start="issp"),
    "people": Case(options=PEOPLE, start="issp", rows=90_000),
    "people, weights, a cap": Case(options=PEOPLE | WEIGHTS | GRADUAL | {"max_rows_per_id": 2}, rows=9000),
    "levels": Case(LEVELS, rows=9000),
    "levels of people": Case(LEVELS, PEOPLE, rows=9000),
    "collinear": Case("y ~ a + I(2 * a)", rows=9000),
    "large, ISSP's start": Case(start="issp", large=True),
    "large, gradual start": Case(LEVELS, GRADUAL | WEIGHTS, "gradual", large=True),
    "large, people": Case(options=PEOPLE | GRADUAL, large=True),
    "ISSP alone": Case(options=ALONE),
    "ISSP alone, residual filter": Case(options=ALONE | {"outlier_filter": "residual"}, rows=90_000),
    "too small": Case(rows=30, refused=True),
    "fixed effects, weights": Case(
        "y ~ a + b | person", PEOPLE | WEIGHTS, rows=9000, changes=({"y": [0, 900, -900]},)
    ),
    "logit": LOGIT,
    "logit, people, weights": replace(LOGIT, options=PEOPLE | WEIGHTS),
    "Poisson, an offset": POISSON,
    "large, logit": replace(LOGIT, rows=30_000, large=True),
    "large, Poisson, people": replace(POISSON, options=POISSON.options | PEOPLE, rows=30_000, large=True),
    "labels coded 1 and 2": replace(LOGIT, formula="I(event + 1) ~ a", refused=True),
}
ON_SPARK = {
    "rows": Case(options=WEIGHTS, start="issp", large=True),
    "people": Case(LEVELS, PEOPLE | GRADUAL, large=True, rows=15_000),
}


def shrink_the_driver(monkeypatch):
    monkeypatch.setattr(Scanner, "sample_rows", staticmethod(lambda _: 2000))
    monkeypatch.setattr(answers, "HELD_CELLS", 50_000)
    monkeypatch.setattr(linearising, "RAW_CELLS", 20_000)


def replays(case, monkeypatch, as_input=lambda data: data):
    """The Run of the case's table, and then the replay on each of its neighbours."""

    def run(data, seed, recorded=None):
        options = {"epsilon": 4.0, "delta": 1e-6, "insecure_seed": seed, "progress": False} | case.options
        return Run(lambda: case.fit(case.formula, as_input(data), **options), recorded)

    def is_as_meant(release):
        return case.refused if release is None else case.start in (None, release.privacy["start"])

    if case.large:
        shrink_the_driver(monkeypatch)
    data = case.table(case.rows)
    # ISSP refuses a good table now and then, and the case would no longer cover what it is there for.
    first = next(filter(lambda each: is_as_meant(each.release), (run(data, seed) for seed in range(4))))
    assert (first.release is None) == case.refused
    return first, [run(neighbour, 100, first) for neighbour in case.neighbours(data)]


def assert_replays(case, *arguments):
    first, others = replays(case, *arguments)
    assert first.said["log"] and first.steps
    # The neighbours are far enough apart for a sensitivity that is much too low to show.
    assert (
        case.refused or max(move for run in others for name, move in run.moves if "count" not in name) > 0.4
    )


@pytest.mark.parametrize("name", CASES)
def test_a_neighbour_replays_the_fit(name, monkeypatch):
    assert_replays(CASES[name], monkeypatch)


@pytest.mark.slow
@pytest.mark.once
@pytest.mark.parametrize("name", ON_SPARK)
def test_a_neighbour_replays_the_fit_on_spark(name, monkeypatch, spark, tmp_path_factory):
    def as_input(data):
        """Two files of fixed sizes, so that the other units keep their places and with them their coins."""
        folder, cut = tmp_path_factory.mktemp("replay"), ON_SPARK[name].rows * 2 // 3
        data.iloc[:cut].to_parquet(folder / "0.parquet", index=False)
        data.iloc[cut:].to_parquet(folder / "1.parquet", index=False)
        return spark.read.parquet(str(folder))

    assert_replays(replace(ON_SPARK[name], changes=ON_SPARK[name].changes[1:]), monkeypatch, as_input)


SMALL = Case(options=GRADUAL, rows=3000)


@pytest.mark.parametrize("leak", ["steps", "log", "warnings", "release"])
def test_control_a_recipe_that_peeks_at_an_exact_sum(leak, monkeypatch):
    exact, sums, ask_all, honest = [], Gate._sums, Gate.ask_all, refined.fit_refined

    def peek(gate, *arguments):
        answer = sums(gate, *arguments)
        exact.append(float(np.sum(answer[0])))
        return answer

    def ask_by_the_peek(gate, view, steps):
        nudge = 1 - 1e-9 * (sum(exact) % 1)
        return ask_all(gate, view, [(name, asked, nudge * part) for name, asked, part in steps])

    def recipe(*arguments, **named):
        exact.clear()
        outcome = honest(*arguments, **named)
        if leak == "log":
            logging.getLogger("issp_spark").debug("The sums came to %r", sum(exact))
        if leak == "warnings":
            warnings.warn(f"The sums came to {sum(exact)!r}", stacklevel=1)
        return replace(outcome, rmse=1 + sum(exact) % 1) if leak == "release" else outcome

    monkeypatch.setattr(Gate, "_sums", peek)
    monkeypatch.setattr(Gate, "ask_all", ask_by_the_peek if leak == "steps" else ask_all)
    monkeypatch.setattr(refined, "fit_refined", recipe)
    with pytest.raises(Diverged, match=f"^{leak}:"):
        replays(SMALL, monkeypatch)


def test_control_a_sensitivity_that_is_a_third_too_low(monkeypatch):
    stated = Gate._sensitivity
    monkeypatch.setattr(Gate, "_sensitivity", lambda *arguments: stated(*arguments) * 2 / 3)
    with pytest.raises(Diverged, match=r"^sensitivity:"):
        replays(SMALL, monkeypatch)


def test_control_noise_that_the_ledger_does_not_know_of(monkeypatch):
    monkeypatch.setattr(
        RenyiLedger, "symmetric", lambda ledger, name, total, *_: total + ledger.random.normal(1)
    )
    with pytest.raises(AssertionError, match="outside of any known step"):
        replays(SMALL, monkeypatch)
