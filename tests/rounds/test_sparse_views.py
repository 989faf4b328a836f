"""Rounds on sparse rows stay within the margin of the fixed order, and within their sensitivity on neighbours."""

from itertools import product

import numpy as np
import pytest

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import answers, bulk, sparse_views, terms
from issp_spark.rounds.held import Held
from issp_spark.rounds.histograms import Sizes
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Gradient, Gram, JointGram, Spread, Squares, Tally
from issp_spark.rounds.views import Seen
from issp_spark.scan import sparse_sums
from issp_spark.scan.keys import Pilot
from issp_spark.spark.scan import records, results
from tests.coded import KINDS, PRODUCTS, extras, joint_factor, stored, tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS, WIDTH = 3000, len(PRODUCTS) + 1
MARGIN = Margin(ROWS + 100, True)
LIMIT, CLIP = 1.5 * WIDTH / ROWS, 8 / ROWS
SUMS = [
    Gram(LIMIT),
    Gram(LIMIT, CLIP),
    JointGram(LIMIT),
    Gradient(LIMIT, CLIP),
    Spread(LIMIT, CLIP),
    Squares(3 / ROWS),
]
KEYS = (terms.LEVERAGE, terms.PULL, terms.SQUARES)
TALLIES = [Tally(key, 2.0 ** np.arange(-22, 0, 0.25), LIMIT) for key in KEYS]


def view_of(table):
    factor = joint_factor(table)
    return MARGIN.view(factor[:-1, :-1], np.linalg.solve(factor[:-1, :-1], factor[:-1, -1]), factor[-1, -1])


def scene(shape, kind):
    """In "cancelling" no column is direct though one should be, and people's residuals all but cancel."""
    cells = stored(ROWS, {"far": 1e6, "cancelling": 1e6}.get(shape, 0.0))
    view = view_of(tables(cells, **extras(kind, ROWS))[1])
    if shape == "huge":
        cells[::7, 2:] *= 10.0 ** np.random.default_rng(0).integers(-99, 99, (len(cells[::7]), 3))
    if shape == "opposed":
        cells[1::2] = cells[::2]
        cells[:, -1] += 1e12 * (-1) ** np.arange(ROWS)
    if shape == "out of range":
        view = MARGIN.checked(
            view._replace(whitener=view.whitener * np.append(1e-70, np.ones(WIDTH - 1))[:, None])
        )
    return cells, view


def gaps(shape, kind):
    """From the fixed order on dense rows, as a part of what the margin allows the largest table."""
    cells, view = scene(shape, kind)
    blocks = list(tables(cells, **extras(kind, ROWS))[0]._blocks())
    centred = np.eye(WIDTH + 1)
    centred[0, -2] = -3.0
    floors = np.zeros(WIDTH + 1)
    asked = [
        *SUMS,
        Sizes(centred, floors, relative=True),
        Sizes(3 * centred[:, [5, 2, 2, -1, -4]], floors[:5] + 2),
    ]
    quick = Held(blocks).sums(view, asked + TALLIES)
    plain = Held([units.dense() for units in blocks]).sums(view._replace(rounding=0.0), asked + TALLIES)
    allowed = [
        each.sensitivity(1) * Margin(1e9, True).per_unit * sum(u.number for u in blocks) for each in asked
    ]
    return [
        np.linalg.norm(a - b) / most
        for a, b, most in zip(quick, plain, [*allowed, 1e-9, 1e-9, 1e-9], strict=True)
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["plain", "far", "huge", "opposed", "cancelling", "out of range"])
def test_sums_are_those_of_the_fixed_order_and_counts_are_exact(shape, kind, monkeypatch):
    if shape == "cancelling":
        monkeypatch.setattr(sparse_sums, "MILD", np.inf)
    assert max(gaps(shape, kind)) < 0.01


def test_control_without_the_limits_on_cancellation_they_are_not(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sparse_sums, "MILD", np.inf)
        patch.setattr(sparse_views, "most_gross", lambda *_: np.inf)
        assert max(gaps("cancelling", "rows")) > 1
    monkeypatch.setattr(sparse_views, "MOST_PULL_GROSS", np.inf)
    monkeypatch.setattr(sparse_views, "ROUNDOFF", 1e-300)
    assert max(gaps("opposed", "people")) > 1


@pytest.mark.parametrize("shape", ["plain", "far"])
@pytest.mark.parametrize("kind", KINDS)
def test_nearly_all_units_of_an_ordinary_table_take_the_quick_way(shape, kind):
    cells, view = scene(shape, kind)
    units = max(tables(cells, **extras(kind, ROWS))[0]._blocks(), key=lambda units: units.number)
    with np.errstate(all="ignore"):
        seen = sparse_views.see(units, view)
        assert len((seen._person_norms if kind == "people" else seen._measured)[1]) < units.number / 50


def test_threads_give_the_same_bits(monkeypatch):
    cells, view = scene("huge", "rows")
    units = tables(cells)[0].units()
    blocks = [units.take(slice(at, at + 500)) for at in range(0, units.number, 500)]
    alone = Held(blocks).sums(view, SUMS + TALLIES)
    monkeypatch.setattr("issp_spark.rounds.held.THREADS_FROM", 0)
    for one, other in zip(alone, Held(blocks).sums(view, SUMS + TALLIES), strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("spare", [1.1, 0.9])
def test_sparse_people_are_held_only_if_the_scan_finds_them_small(spare, monkeypatch):
    cells, view = scene("plain", "people")
    table = tables(cells, **extras("people", ROWS))[0]
    summary, size = table.scan(Pilot(view.matrix, True, 5)), sum(units.cells for units in table.blocks())
    sent = records.decode(results.records_of(records.encode(summary, wrong_size=False)), summary.pilot)[0]
    monkeypatch.setattr(answers, "HELD_CELLS", 1)
    monkeypatch.setattr(answers, "MEASURED_CELLS", spare * size)
    source = answers.Answers(table, sent, MARGIN)
    for one, other in zip(source.sums(view, SUMS), Held([table.units()]).sums(view, SUMS), strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-9 * np.abs(other).max())
    assert (source._held is not None) == (spare > 1)


def test_every_margin_leaves_room_for_the_quick_way():
    assert all(Margin(units, True).per_unit >= 32 * sparse_views.ROUNDING for units in 10.0 ** np.arange(13))
    for size, slots in product(range(16, 1003), (0, 1, 5, 10, 30, 64)):  # the inequalities of the proof
        most = sparse_sums.most_gross(size, slots)
        gap = sparse_sums.form_depth(size, slots) * most + 2 * (slots + 1) * most**0.5 + 4 * size + 80
        assert gap * 2**-53 <= 2 * sparse_views.ROUNDING and 600 < most < 3200
        assert sparse_sums.gram_depth(size) * (most**0.5 + 1) ** 2 * 2**-53 < 2.4e-10


@pytest.mark.parametrize("key", KEYS[:2])
@pytest.mark.parametrize("kind", ["rows", "people"])
def test_keys_on_points_of_the_grid_are_counted_as_the_fixed_order_has_them(kind, key, monkeypatch):
    cells, view = scene("plain", kind)
    units = max(tables(cells, **extras(kind, ROWS))[0]._blocks(), key=lambda units: units.number)
    with np.errstate(all="ignore"):
        exact = Seen(units.dense(), view._replace(rounding=0.0))
        asked = Tally(key, np.unique(exact.leverages if key == terms.LEVERAGE else exact.pulls(LIMIT)), LIMIT)
        np.testing.assert_array_equal(asked.total(sparse_views.see(units, view)), asked.total(exact))
        unchecked = sparse_views.see(units, view)  # the control
        monkeypatch.setattr(unchecked, "rounding", 0.0)
        assert (asked.total(unchecked) != asked.total(exact)).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["plain", "far", "huge"])
def test_no_unit_moves_a_round_beyond_its_sensitivity(shape, kind):
    """The added unit goes in front, and the other rows are shuffled."""
    (cells, view), rng = scene(shape, kind), np.random.default_rng(1)

    def sums(unit):
        unit = unit if kind == "people" else unit[:1]
        order = rng.permutation(len(unit) + ROWS)
        more = {
            name: np.append(np.full(len(unit), 9999 if name == "people" else 2.0), values)[order]
            for name, values in extras(kind, ROWS).items()
            if name != "by_person"
        }
        table = tables(np.vstack([unit, cells])[order], by_person=kind == "people", **more)[0]
        return Held(list(table._blocks())).sums(view, SUMS + TALLIES)

    without = sums(cells[:0])
    sizes = [
        [1, 1, 30, 1, 1e6],
        [1, 1, 1e50, 1, -1e60],
        [1, 1, 9e98, 1, 1e-99],
        [1, 1, 1e-99, 0, 1e99],
        [np.nan] * 5,
    ]
    moves = []
    for added in (sums(cells[2001 : 2001 + rows] * size) for size in sizes for rows in (3, 70)):
        pairs = list(zip(added, without, strict=True))
        moves.append(
            [np.linalg.norm(a - b) / each.sensitivity(1) for each, (a, b) in zip(SUMS, pairs, strict=False)]
        )
        assert max(np.abs(a - b).max() for a, b in pairs[len(SUMS) :]) <= 1
    assert np.max(moves) <= 1 + MARGIN.part / 100
    assert np.delete(np.max(moves, axis=0), 1).min() > 0.6  # so a lower bound would be caught


@pytest.mark.parametrize("kind", ["rows", "weights"])
def test_the_summary_of_sparse_rows_gives_what_a_pass_gives(kind):
    rows, margin = 100_000, Margin(100_000, True)
    sparse, dense = tables(stored(rows, 2000.0), **extras(kind, rows))
    view, summary = view_of(dense), Scanner(sparse, intercept=True).summary
    asked = [
        Gram(300 / rows),
        Gram(300 / rows, 40 / rows),
        Gradient(300 / rows, 40 / rows),
        Squares(20 / rows),
    ]
    known = bulk.from_summary(bulk.Bulk(summary, margin), Held.of_extremes(summary, None), view, asked)
    assert summary.bulk_units > rows / 2
    for each, one, other in zip(asked, known, Held([dense.units()]).sums(view, asked), strict=True):
        assert np.linalg.norm(one - other) < 1e-3 * each.sensitivity(1) * margin.part / 4
    summary.gross *= 1e6  # as if much had cancelled in the scan
    assert not bulk.from_summary(bulk.Bulk(summary, margin), Held.of_extremes(summary, None), view, asked[:1])
