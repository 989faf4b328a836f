"""What an array's units are: weights, people, the cap, sums and samples."""

import math

import numpy as np
import pytest

from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly import ordering
from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summation import Sum
from issp_spark.scan.units import joined
from tests.evidence.statistics import has_frequencies
from tests.panels import SIZES, gram, panel, unit_bytes

pytestmark = pytest.mark.filterwarnings("error")


def by_person(x, y, people, **options):
    return ArrayTable(x, y, people=people, by_person=True, **options)


def test_a_row_is_scaled_by_its_own_weight_before_it_is_judged():
    weights = np.array([4, 0, -1, np.nan, np.inf, 1e-200, 1e120, 1e-120, 1e220])
    x = np.array([[3, 1, 1, 1, 1, 1e150, 1e60, 1e-60, 0]]).T
    units = ArrayTable(x, np.zeros(9), weights=weights).units()
    np.testing.assert_allclose(units.design(True), [[2, 6, 0], [1e-100, 1e50, 0], [1e-60, 0, 0]])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("people_count", [False, True])
def test_every_way_of_reading_sees_the_same_units(weighted, people_count):
    x, y, people = panel()
    weights = 1.0 + people % 3 if weighted else None
    x[3, 0], y[40], x[50, 1] = np.nan, 1e200, 1e-130
    table = ArrayTable(x, y, weights=weights, people=people if people_count else None, by_person=people_count)
    design = np.column_stack([np.ones(len(y)), x, y]) * np.sqrt(1 if weights is None else weights[:, None])
    design = np.delete(design, [3, 40], axis=0)
    summary, total = table.scan_and_total(Pilot(np.eye(4), True, 10, np.full(3, np.inf)), gram)
    extremes = summary.extremes()[0]
    for found in (total, table.total(gram), gram(table.units()), summary.gram.ravel() + gram(extremes)):
        np.testing.assert_allclose(found, (design.T @ design).ravel(), rtol=1e-10)
    assert (table.weighted, table.by_person) == (weighted, people_count)


def test_long_people_are_folded_and_keep_their_sizes():
    units = by_person(*panel()).units()
    assert units.sizes.tolist() == SIZES
    assert units.lengths.tolist() == [min(size, 4) for size in SIZES]


@pytest.mark.parametrize("hash_bits", [40, 2], ids=["hashed", "colliding"])
def test_a_person_follows_from_their_own_rows_bit_for_bit(monkeypatch, hash_bits):
    monkeypatch.setattr(ordering, "HASH_BITS", np.uint64(hash_bits))
    x, y, people = panel()
    expected = unit_bytes(by_person(x, y, people).units())
    order = np.random.default_rng(1).permutation(np.flatnonzero(people != 2))
    signed = np.where(x == 0, -0.0, x)
    found = unit_bytes(by_person(signed[order], y[order], 99 - people[order]).units())
    assert found < expected and len(found) == len(expected) - 1
    monkeypatch.setattr(ordering, "_by_value", lambda design, person: np.arange(len(person)))  # the control
    assert not unit_bytes(by_person(x[order], y[order], people[order]).units()) < expected


@pytest.mark.parametrize("cap", [None, 1, 7, 1500])
def test_it_does_not_matter_where_the_stream_is_cut(cap):
    x, y, people = panel()
    stream = Grouped(np.column_stack([np.ones(len(y)), x, y]), people, people.astype(np.uint64))

    def read(step):
        blocks = (stream.take(slice(start, start + step)) for start in range(0, len(y), step))
        return joined(list(Shape(2, by_person=True, cap=cap).people(blocks)))

    assert read(len(y)).sizes.tolist() == [min(size, cap or size) for size in SIZES]
    assert all(unit_bytes(read(step)) == unit_bytes(read(len(y))) for step in (7, 1024, 1025, 3001))


def test_the_cap_keeps_valid_rows_and_equal_rows_as_often_as_any():
    y = np.tile([0, 0, 0, 1, np.nan], 4000)
    people = np.where(np.arange(len(y)) < 50, -1, np.arange(len(y)) // 5)
    units = ArrayTable(np.ones((len(y), 1)), y, people=people, cap=1, secret=5).units()
    counts = np.bincount(units.rows[:, 1].astype(int))
    assert units.starts is None and counts.sum() == 3990
    assert has_frequencies(counts, [3, 1]) and not has_frequencies(counts, [1, 1])


@pytest.mark.parametrize("people", [None, np.arange(20_000) // 2], ids=["equal rows", "people"])
def test_each_unit_has_a_coin_of_its_own(people):
    table = ArrayTable(np.ones((20_000, 1)), np.ones(20_000), people=people, by_person=people is not None)
    taken, everyone = table.units(0.3, secret=1), table.units().number
    counts = [taken.number, everyone - taken.number]
    assert has_frequencies(counts, [0.3, 0.7]) and not has_frequencies(counts, [0.35, 0.65])
    assert set(taken.lengths) == {1 if people is None else 2}
    assert table.units(0.3, secret=2).number != taken.number


@pytest.mark.parametrize("people", [None, np.full(3, -1)])
def test_a_table_with_no_valid_row_has_no_units(people):
    table = ArrayTable(np.ones((3, 2)), np.full(3, np.nan), people=people, by_person=people is not None)
    assert table.units().rows.shape == (0, 3) and table.total(gram).tolist() == [0] * 16
    assert table.sample(10, True, 5).extremes()[0].number == 0


def test_a_long_sum_is_rounded_once():
    terms = np.random.default_rng(0).lognormal(size=(5000, 1))
    terms[0], terms[-1] = 1e9, -1e9  # so that plain addition is sure to lose digits
    total = Sum(1)
    for term in terms:
        total.add(term)
    assert total.value[0] == math.fsum(terms[:, 0]) != np.cumsum(terms)[-1]


def test_no_value_raises_a_warning():
    wild = np.array([np.inf, -np.inf, np.nan, 1e308, 1e99, 1e-99, 5e-324, 0, 1], dtype=np.longdouble)
    wild[3] *= 1e10 if np.finfo(np.longdouble).max > 1e308 else 1
    x, y, weights = (each.ravel() for each in np.meshgrid(wild, wild, wild))
    with np.errstate(all="warn"):
        for people in (None, np.arange(len(y)) % 2):
            table = ArrayTable(x[:, None], y, weights=weights, people=people, by_person=people is not None)
            table.total(lambda units: (units.rows**4).sum(axis=0))
        assert ArrayTable(x[:, None], y, weights=weights).group_variances(3, 1, True)
        with pytest.raises(RuntimeWarning):  # the control
            x * np.sqrt(weights)
