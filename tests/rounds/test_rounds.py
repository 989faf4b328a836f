"""Each round keeps to its sensitivity on real neighbours, wherever the other rows have moved."""

import numpy as np
import pytest

from issp_spark.rounds import histograms, views
from issp_spark.rounds import terms as rounds
from issp_spark.rounds.histograms import Places, Sizes
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Count, Gradient, Gram, JointGram, RoundSums, Spread, Squares, Tally
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.factors import triangular

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS, WIDTH = 6001, 8
MARGIN = Margin(ROWS + 100, True)
LIMIT, CLIP, BOUND = 1.5 * WIDTH / ROWS, 4 / ROWS, 3 / ROWS
GRID = 2.0 ** np.arange(-22, 0, 0.25)
ROUNDS = {
    "count": Count(),
    "rows": Count(3),
    "Gram": Gram(LIMIT),
    "slope": Gram(LIMIT, CLIP),
    "joint Gram": JointGram(LIMIT),
    "gradient": Gradient(LIMIT, CLIP),
    "hessian": Gram(LIMIT, CLIP, 3 * LIMIT),
    "spread": Spread(LIMIT, CLIP),
    "squares": Squares(BOUND),
    "sizes": Sizes(np.eye(WIDTH + 1), np.zeros(WIDTH + 1), relative=True),
    "centres": Places(np.arange(WIDTH), np.full(WIDTH, -(2**63)), 52, 4096, np.zeros(WIDTH, dtype=np.int64)),
}
TALLIES = [Tally(key, GRID, LIMIT) for key in (rounds.LEVERAGE, rounds.PULL, rounds.SQUARES)]
KINDS = ["rows", "weights", "people"]


def table_of(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(ROWS, WIDTH))
    if shape == "collinear":
        rows[:, 2] = rows[:, 0] + 0.1 * rows[:, 1]
    view = view_for(rows)
    if shape == "huge":
        rows[::7] *= 10.0 ** rng.integers(-99, 99, (len(rows[::7]), WIDTH))
    return rows, view


def view_for(rows):
    """It stretches a collinear direction until rounding fills it."""
    factor = triangular(np.column_stack([np.ones(len(rows)), rows]))
    return MARGIN.view(factor[:-1, :-1], np.zeros(WIDTH), factor[-1, -1])


def odd_units():
    """Each is some rows of one person; other kinds of unit take the first."""
    rng = np.random.default_rng(1)
    plain, label = rng.normal(size=(40, WIDTH)), np.eye(WIDTH)[-1]
    plain[:, 2] = plain[:, 0] + 0.1 * plain[:, 1]
    yield from (3 * plain * (1 - label) + sign * 1e6 * label for sign in (1, -1))
    yield from (plain[:3] * size for size in (0, 1e-99, 1e50, 9e98))
    yield plain[:2] * 1e-99 + 1e99 * label
    yield from (np.eye(WIDTH)[[column] * 5] * 1e9 + 1e15 * label for column in (3, 4))
    yield np.full((2, WIDTH), np.nan)


def sums(rows, view, kind, asked, unit=None, seed=0):
    """With `unit` in front, and all rows shuffled if there is a seed."""
    unit = np.empty((0, WIDTH)) if unit is None else unit if kind == "people" else unit[:1]
    people = np.append(np.zeros(len(unit), dtype=int), 1 + np.sqrt(np.arange(len(rows)) * 300.0).astype(int))
    weights = np.append(np.full(len(unit), 2.0), np.linspace(0.5, 1.5, len(rows)))
    rows = np.vstack([unit, rows])
    order = np.random.default_rng(seed).permutation(len(rows)) if seed else np.arange(len(rows))
    extra = {"weights": {"weights": weights[order]}, "people": {"people": people[order], "by_person": True}}
    table = ArrayTable(rows[order, :-1], rows[order, -1], **extra.get(kind, {}))
    with np.errstate(all="ignore"):
        sizes = [each.total(views.Seen(table.units().take(np.arange(0)), view)).size for each in asked]
    return np.split(table.total(RoundSums(view, asked)), np.cumsum(sizes)[:-1])


def moves(shape, kind):
    """For each round and relation, the largest change between neighbours as a part of its sensitivity."""
    rows, view = table_of(shape)
    asked = [*ROUNDS.values(), *TALLIES]
    without = sums(rows, view, kind, asked)
    added = [sums(rows, view, kind, asked, unit, seed) for seed, unit in enumerate(odd_units())]
    found = {}
    for sides, others in ((1, [without]), (2, added)):
        for place, (name, each) in enumerate(ROUNDS.items()):
            gap = max(np.linalg.norm(one[place] - other[place]) for one in added for other in others)
            found[name, sides] = gap / each.sensitivity(sides)
        gaps = [np.abs(one[-k] - other[-k]).max() for one in added for other in others for k in (1, 2, 3)]
        found["tallies", sides] = max(gaps)
    return found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["plain", "collinear", "huge"])
def test_no_unit_moves_a_round_beyond_its_sensitivity(shape, kind):
    found = moves(shape, kind)
    assert max(found.values()) <= 1 + MARGIN.part / 100, found
    if shape == "plain":  # the neighbours press on the bounds, so a bound 30% too low would be caught
        assert (
            min(share for (name, _), share in found.items() if name not in ("slope", "hessian", "rows")) > 0.7
        ), found


def test_control_a_product_that_rounds_by_place_is_caught(monkeypatch):
    """BLAS does this on some machines. Here every other row is summed from the other end."""
    ordered = views.ordered_product

    def by_place(matrix, columns):
        return np.where(
            np.arange(columns.shape[1]) % 2, ordered(matrix[::-1], columns[::-1]), ordered(matrix, columns)
        )

    monkeypatch.setattr(views, "ordered_product", by_place)
    found = moves("collinear", "rows")
    assert found["Gram", 1] > 1 + MARGIN.part and found["tallies", 1] > 1


def test_blas_is_used_only_where_its_rounding_is_inside_the_margin():
    assert table_of("plain")[1].rounding > 0 == table_of("collinear")[1].rounding
    assert MARGIN.view(np.eye(3) + np.diag([1e154] * 2, 1), np.zeros(3), 1.0).rounding == 0


@pytest.mark.parametrize("recheck", [True, False], ids=["rechecked", "control"])
def test_equal_rows_on_a_point_of_the_grid_are_counted_alike(monkeypatch, recheck):
    rows, view = table_of("plain")
    units = ArrayTable(np.tile(rows[0, :-1], (100, 1)), np.zeros(100)).units()
    seen = views.Seen(units, view)
    key = seen.exactly(np.arange(1)).leverages[0]
    vars(seen)["_whitened"] = seen._whitened[0], key * (1 + view.rounding / 2 * (-1) ** np.arange(100))
    if not recheck:
        monkeypatch.setattr(views.Seen, "exactly", lambda self, chosen: self)
    over = Tally(rounds.LEVERAGE, np.array([key])).total(seen)
    assert over == ([0] if recheck else [50])


def test_ranks_keep_the_order_of_doubles():
    values = np.array([-1e100, -2.5, -1e-100, -0.0, 0.0, 1e-100, 1.0, np.nextafter(1, 2), 1e100])
    found = histograms.ranks(values)
    assert list(np.sign(np.diff(found))) == [1, 1, 1, 0, 1, 1, 1, 1] and found[7] - found[6] == 1
    assert [histograms.from_rank(int(rank)) for rank in found] == list(values)


@pytest.mark.parametrize("shape", [np.triu, np.tril, np.array])
@pytest.mark.parametrize("size", [3, 128, 300])
def test_the_quick_product_is_the_ordered_one_but_for_rounding(size, shape):
    rng = np.random.default_rng(0)
    matrix, columns = shape(rng.normal(size=(size, size))), rng.normal(size=(size, 20))
    ordered = views.ordered_product(matrix, columns)
    np.testing.assert_allclose(views.quick_product(matrix, columns), ordered, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(views.ordered_product(matrix[:, 1:2], columns), ordered[1:2])
