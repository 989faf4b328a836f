"""Sparse rows are the rows that they stand for, and give the same summary."""

from fractions import Fraction

import numpy as np
import pytest

from issp_spark.filtering.scanner import Scanner
from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.shape import Shape, scaled, valid
from issp_spark.scan.blocks import batched
from issp_spark.scan.factors import invert
from issp_spark.scan.keys import LEVERAGE, Pilot, whiten
from issp_spark.scan.sparse.expansion import Expansion
from issp_spark.scan.sparse_sums import SparseWhitener, binned
from issp_spark.scan.summary import merge_equal, summarize
from issp_spark.scan.units import joined
from issp_spark.spark.scan import records, results
from tests.coded import EXPANSION, KINDS, PRODUCTS, extras, joint_factor, stored, tables

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 6000


def awkward():
    cells = stored(ROWS)
    odd = [np.nan, 1e120, 1e90, 1e-120, 1e-99, 0.0, -0.0]
    for at, value in enumerate(odd):
        for column in (2, 3, 4):
            cells[100 + 10 * at + column, column] = value
    cells[200, 0] = cells[201, 1] = np.nan
    return cells


def distinct(units):
    return merge_equal(units, np.ones(units.number))


@pytest.mark.parametrize("weighted", [False, True])
def test_expanded_factors_are_the_model_matrix_bit_for_bit(weighted):
    weights = np.append([0.0, -1.0, np.nan, np.inf, 1e250, 1e-250], np.linspace(0.1, 9, ROWS - 6))
    sparse, dense = (table.units() for table in tables(awkward(), weights=weights if weighted else None))
    assert sparse.is_sparse and sparse.rows.size < dense.rows.size / 5
    assert ROWS - 20 < sparse.number < ROWS - 5
    np.testing.assert_array_equal(sparse.design(True), dense.design(True))


def test_a_feature_that_is_there_twice_is_expanded_twice():
    rows = Expansion.of([[(0, 1)], [(0, 1)], [(1, None)], [(1, None)]], 2).rows(
        np.array([[1, 3, 7.0], [0, 4, 8]])
    )
    assert rows.dense().tolist() == [[1, 1, 3, 3, 7], [0, 0, 4, 4, 8]]


@pytest.mark.parametrize("cap", [None, 50])
@pytest.mark.parametrize("size", [7, 45, 1000])
def test_people_are_those_of_the_dense_way_wherever_the_stream_is_cut(size, cap):
    lengths = [3, 45, 46, 1, 200, 200, 2, 44, 60]
    cells, person = stored(sum(lengths)), np.repeat(np.arange(len(lengths), dtype=np.uint64), lengths)
    found = []
    for sparse in (True, False):
        shape = Shape(len(PRODUCTS), True, True, True, cap, expansion=EXPANSION, sparse=sparse)
        whole = valid(Grouped(scaled(shape.expanded(cells), np.linspace(1, 2, len(cells))), person, person))
        blocks = list(shape.people(whole.take(slice(at, at + size)) for at in range(0, len(cells), size)))
        assert sum(units.number for units in blocks if units.is_sparse) == 5 * sparse
        found.append(distinct(joined(blocks))[0])
    for one, other in zip(*found, strict=True):
        np.testing.assert_array_equal(one, other)


def gap(gram, other):
    norms = np.maximum(np.sqrt(np.diag(other)), 1e-100)
    return np.abs((gram - other) / norms / norms[:, None]).max()


def pilot_of(table, intercept=True):
    pilot = Pilot(invert(joint_factor(table, intercept)), intercept, ROWS)
    return pilot._replace(floors=np.quantile(whiten(table.units().dense(), pilot)[1], 0.97, axis=1) * 1.0001)


def assert_same(sparse, dense):
    for one, other in zip(
        distinct(sparse.extremes()[0])[0].rows, distinct(dense.extremes()[0])[0].rows, strict=True
    ):
        np.testing.assert_allclose(np.abs(one), np.abs(other), rtol=1e-6, atol=1e-9)
    np.testing.assert_array_equal(sparse.occupied, dense.occupied)
    np.testing.assert_allclose(sparse.peaks, dense.peaks, rtol=1e-7)
    assert sparse.bulk_units == dense.bulk_units > 0 and gap(sparse.gram, dense.gram) < 1e-9


@pytest.mark.parametrize(("intercept", "centre"), [(True, 0), (False, 0), (True, 1e5)])
@pytest.mark.parametrize("kind", ["rows", "weights"])
def test_the_summary_is_that_of_the_dense_rows(kind, intercept, centre):
    cells = awkward() + np.array([0, 0, 0, centre, 0])
    pilot = pilot_of(tables(stored(ROWS, centre), **extras(kind, ROWS))[1], intercept)
    sparse, dense = (table.scan(pilot) for table in tables(cells, **extras(kind, ROWS)))
    assert_same(sparse, dense)
    assert sparse.is_sparse and sparse.gross > 0 == dense.gross
    assert (
        gap(tables(cells[:3000], **extras(kind, 3000))[0].scan(pilot).gram, dense.gram) > 0.1
    )  # the control


def test_so_is_that_of_people():
    units = list(tables(stored(ROWS), **extras("people", ROWS))[0]._blocks())
    pilot = pilot_of(tables(stored(ROWS), **extras("people", ROWS))[1])
    assert {block.is_sparse for block in units} == {True, False}
    assert_same(summarize(units, pilot), summarize([block.dense() for block in units], pilot))


def test_a_leverage_is_never_understated_however_much_cancels(monkeypatch):
    monkeypatch.setattr("issp_spark.scan.sparse_sums.MILD", np.inf)
    sparse, dense = tables(stored(ROWS, 1e7))
    summary = dense.scan(pilot_of(dense))
    plain = summary.keys(dense.units())[LEVERAGE]
    assert (summary.keys(sparse.units())[LEVERAGE] >= plain).all()
    monkeypatch.setattr("issp_spark.scan.keys.ROUNDOFF", 0.0)  # the control: rounding is plain to see
    assert np.abs(summary.keys(sparse.units())[LEVERAGE] / plain - 1).max() > 1e-4


def test_only_a_column_far_from_zero_is_direct():
    for centre, direct in ((0, []), (2000, [len(PRODUCTS)])):
        whitener = invert(joint_factor(tables(stored(ROWS, centre))[1]))[:-1, :-1]
        assert SparseWhitener(whitener, True).direct.tolist() == direct


def test_a_long_binned_sum_is_rounded_once():
    terms = np.full(2**18, 0.1)
    exact, places = Fraction(0.1) * len(terms), np.zeros(len(terms), int)
    assert abs(Fraction(binned(places, terms, 1)[0]) / exact - 1) <= 2**-53
    assert abs(Fraction(np.bincount(places, terms)[0]) / exact - 1) > 2**-43  # the control


def test_a_scan_with_damped_keys_expands_every_row():
    sparse, dense = tables(stored(ROWS))
    pilot = pilot_of(dense)._replace(damped=True, room=50)
    assert_same(summary := sparse.scan(pilot), dense.scan(pilot))
    assert not summary.is_sparse and not summary.gross


def test_sparse_units_get_more_room_and_issp_sees_the_usual():
    sparse, dense = tables(stored(ROWS))
    pilot = pilot_of(dense)._replace(floors=None, room=50)
    wide = sparse.scan(pilot)
    assert_same(wide.narrowed(), dense.scan(pilot))
    assert wide.extremes()[0].number > 5 * wide.narrowed().extremes()[0].number and wide.count == ROWS


@pytest.mark.parametrize("centre", [0, 1e7])
def test_the_pilot_keeps_a_rare_level_and_drops_gross_outliers(centre):
    cells = stored(ROWS, centre)
    cells[np.flatnonzero(cells[:, 0] == 29)[3:], 0] = 0
    factor = joint_factor(tables(cells)[1])
    cells[:4, 2], cells[4:10, 4] = [1e30, 1e9, 1e4, -1e4], 1e6
    carry = factor @ Scanner(tables(cells)[0], intercept=True).summary.pilot.whitener
    np.testing.assert_allclose(np.linalg.svd(carry)[1], 1, atol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_units_and_summaries_come_whole_through_records(kind):
    table = tables(stored(ROWS), **extras(kind, ROWS))[0]
    for units in batched(table._blocks()):
        again = results.unpacked(results.packed(units), table._shape)
        assert again.is_sparse == units.is_sparse
        for one, other in zip(again.dense(), units.dense(), strict=True):
            np.testing.assert_array_equal(one, other)
    summary = table.scan(pilot_of(table))
    again = records.decode(results.records_of(records.encode(summary, wrong_size=False)), summary.pilot)[0]
    assert_same(again, summary)
    assert again.gross == summary.gross and again.is_sparse
