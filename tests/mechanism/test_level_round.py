"""The levels round on neighbouring tables. Each check has a control that must fail it."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from issp_spark.cells.levels import level_key
from issp_spark.mechanism import level_round
from issp_spark.mechanism.level_round import find_levels
from issp_spark.privacy.checker import check
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.rounds.marks import Marks, Pair, count_marks
from tests.evidence.statistics import has_frequencies


def counter(rows, by_person=True, secret=0):
    """Each row is a person, then a cell for each column."""
    people, *columns = zip(*rows, strict=True)
    distinct = [np.unique(cells, return_inverse=True) for cells in columns]
    coded = [(codes, [level_key(cell) for cell in cells]) for cells, codes in distinct]
    return partial(
        count_marks, coded, np.ones(len(rows), bool), np.array(people) if by_person else None, secret
    )


def run(count, columns=1, seed=0, *, epsilon=1.0, delta=1e-6, by_person=False, sides=2, terms=None):
    ledger = RenyiLedger(terms or terms_for(epsilon, delta, levels=True), Randomness(seed))
    found = find_levels(count, columns, ledger, by_person=by_person, sides=sides)
    return found, {step["name"]: step for step in ledger.steps}, ledger


def given(**counts):
    pairs = sorted(
        (Pair(0, level, count, count) for level, count in counts.items()), key=lambda pair: -pair.marks
    )
    return lambda marks, most: Marks(sum(counts.values()), pairs[:most])


# Each has both of b0 and b1, or neither, so that no lot of theirs bears on the sums that are compared.
CROWD = [(person, f"a{person % 3}", f"b{person % 2 * 2 + row}") for person in range(600) for row in range(2)]
ODD_PEOPLE = {
    "many levels": [(999, f"own{row}", f"b{row}") for row in range(500)],
    "many rows": [(999, "a0", "b0")] * 400 + [(999, "a1", "b2")] * 100,
    "many spellings": [(999, spelling, "b1") for spelling in ("a1", "A1", " a1", "a1\xa0", "Ａ１")],
    "long texts": [(999, "x" * (300 + row), "*") for row in range(9)],
}


def moves(first, second, by_person, marks=6):
    """How far the sums of the pairs, the units, and the marks outside a list of levels move."""
    sums, units, others = [], [], []
    for rows in (first, second):
        counted = counter(rows, by_person)(marks, 10**6)
        sums.append(Counter({pair[:2]: pair.marks for pair in counted.pairs}))
        units.append(counted.units)
        firsts = Counter({pair[:2]: pair.firsts for pair in counted.pairs})
        others.append(counted.units - np.array([firsts[0, "a0"], firsts[1, "b0"] + firsts[1, "b1"]]))
    gaps = [sums[0][pair] - sums[1][pair] for pair in sums[0] | sums[1]]
    return (
        math.hypot(*gaps) / math.sqrt(marks),
        abs(units[0] - units[1]),
        np.linalg.norm(others[0] - others[1]),
    )


@pytest.mark.parametrize("odd", ODD_PEOPLE)
def test_one_person_moves_no_sum_by_more_than_the_ledger_states(odd):
    table = CROWD + ODD_PEOPLE[odd]
    for sides, neighbours in ((1, [CROWD]), (2, [CROWD + other for other in ODD_PEOPLE.values()])):
        _, steps, _ = run(counter(table), 2, by_person=True, sides=sides)
        stated = [steps[name]["sensitivity"] for name in ("levels", "count for the levels", "pooled levels")]
        assert steps["levels"]["k"] == 6
        for neighbour in neighbours:
            assert np.less_equal(moves(table, neighbour, by_person=True), stated).all()
    assert not np.less_equal(moves(table, CROWD, by_person=False), stated).all()


def test_the_marks_of_a_person_are_distinct_and_spread_over_the_columns():
    assert [pair.marks for pair in counter(ODD_PEOPLE["many spellings"])(6, 99).pairs] == [1, 1]
    for rows, expected in (
        (ODD_PEOPLE["many levels"], [3, 3]),
        ([(0, "a", f"b{n}") for n in range(50)], [1, 5]),
    ):
        pairs = counter(rows)(6, 99).pairs
        assert np.bincount([pair.column for pair in pairs]).tolist() == expected
        assert sorted(pair.column for pair in pairs if pair.firsts) == [0, 1]
    months = counter([(person, f"m{month}") for person in range(1200) for month in range(12)])(3, 99)
    assert [pair.marks for pair in months.pairs] == pytest.approx([300] * 12, abs=60)


def test_a_level_that_one_person_has_never_appears():
    rows = [row[:2] for row in CROWD] + [(999, "jane")] * 3000

    def shown(by_person):
        counted = counter(rows, by_person)(3 if by_person else 1, 99)
        runs = (
            run(lambda *_: counted, 1, seed, epsilon=50.0, delta=0.5, by_person=by_person)
            for seed in range(200)
        )
        return Counter(level.level for found, _, _ in runs for level in found.levels)

    assert shown(by_person=True) == {"a0": 200, "a1": 200, "a2": 200}
    assert shown(by_person=False)["jane"] == 200


def test_a_level_at_the_floor_in_one_neighbour_alone_is_released_at_most_delta_of_the_time(monkeypatch):
    delta_l = 0.03  # far more than a fit would take, so that the releases can be counted
    terms = replace(terms_for(1.0, 0.07), delta=0.1, delta_l=delta_l)

    def shown(count):
        runs = [run(given(common=500, edge=count), seed=seed, terms=terms) for seed in range(1000)]
        return sum(len(found.levels) == 2 for found, _, _ in runs), runs[0][1]["levels"]

    def is_as_planned(times, step):
        chance = stats.norm.sf(step["threshold"], 2, step["sigma"])
        return chance <= delta_l and has_frequencies([times, 1000 - times], [chance, 1 - chance])

    assert shown(1)[0] == 0 and is_as_planned(*shown(2))
    released = RenyiLedger.levels

    def ten_over(self, marked, **numbers):
        return released(self, marked + 10, **numbers)

    monkeypatch.setattr(RenyiLedger, "levels", ten_over)
    assert not is_as_planned(*shown(2))


def test_the_noise_is_as_large_as_the_ledger_states():
    runs = [run(given(a=900, b=100), seed=seed) for seed in range(1000)]
    scaled = [(found.levels[0].noisy_sum - 900) / steps["levels"]["sigma"] for found, steps, _ in runs]
    assert np.std(scaled) == pytest.approx(1, abs=0.1) != np.std(scaled) * 0.7
    check(Plan.from_dict(runs[0][2].to_dict()))


def test_near_ties_are_ordered_by_the_noise_and_not_by_the_true_counts():
    firsts = Counter(run(given(a=901, b=900), seed=seed)[0].levels[0].level for seed in range(200))
    assert 70 < firsts["b"] < 130


@pytest.mark.parametrize(("units", "part"), [(1000, 0.15), (10**6, 0.02)])
def test_a_small_table_gives_the_round_a_larger_part(units, part):
    _, steps, ledger = run(given(a=units))
    assert steps["levels"]["cost"] / ledger.allowance == pytest.approx(part, rel=0.01)


def test_a_pool_is_called_for_only_by_many_other_marks():
    rare = {f"rare{index}": 1 for index in range(400)}
    assert run(given(a=900, b=700, **rare))[0].pooled == [True]
    assert sum(run(given(a=900, b=700, rare=1), seed=seed)[0].pooled[0] for seed in range(20)) <= 2


def test_the_list_is_short_yet_holds_every_pair_that_reaches_the_floor(monkeypatch):
    monkeypatch.setattr(level_round, "FETCHED", 10)
    asked = []

    def count(marks, most, units):
        asked.append(most)
        return given(**{f"level{index}": 5000 for index in range(25)})(marks, most)._replace(units=units)

    found, steps, _ = run(partial(count, units=125_000))
    assert asked == [10] and steps["levels"]["floor"] > 12_500 and not found.levels
    found, _, _ = run(partial(count, units=0))  # as if the count's noise were far out in its tail
    assert asked == [10, 10, 100] and len(found.levels) == 25
