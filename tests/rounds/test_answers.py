"""A round answered from a summary, or on the driver, equals the pass."""

import numpy as np
import pytest

from issp_spark.filtering.scanner import Scanner
from issp_spark.rounds import answers, bulk, guesses
from issp_spark.rounds import terms as rounds
from issp_spark.rounds.answers import Answers
from issp_spark.rounds.held import Held
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Gradient, Gram, RoundSums, Spread, Squares, Tally
from issp_spark.rounds.views import View
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.factors import triangular
from issp_spark.scan.keys import Pilot, whiten
from issp_spark.scan.summary import summarize
from issp_spark.scan.units import Units

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS = 60_000
MARGIN = Margin(ROWS, True)


def scene(kind, centre=0.0):
    rng = np.random.default_rng(0)
    x = rng.standard_t(5, (ROWS, 3)) + centre
    y = x @ [1, 2, 3] + rng.standard_t(4, ROWS)
    factor = triangular(np.column_stack([np.ones(ROWS), x, y]))
    x[:5], y[5:9], x[9, 0] = 1e30, -1e60, 1e-120
    extra = {
        "weights": {"weights": rng.lognormal(0, 0.3, ROWS)},
        "people": {"people": np.arange(ROWS) // 2, "by_person": True},
    }
    table = ArrayTable(x, y, **extra.get(kind, {}))
    return table, Scanner(table, intercept=True).summary, factor


def questions(factor):
    """Views near the fit and far from it, with bounds from those that clip most units to those that clip few."""
    rng = np.random.default_rng(1)
    exact = np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
    for off in (0.0, 0.02, 0.3):
        root = np.triu(np.eye(4) + off * rng.normal(size=(4, 4))) @ factor[:-1, :-1]
        view = MARGIN.view(
            root, exact + off * factor[-1, -1] * np.linalg.solve(root, rng.normal(size=4)), factor[-1, -1]
        )
        for size in (2 / ROWS, 10 / ROWS, 40 / ROWS, 200 / ROWS):
            grid = size * 2.0 ** np.arange(4)
            asked = [
                Gram(size),
                Gram(4 * size, size),
                Gradient(4 * size, size),
                Squares(size),
            ]
            asked += [
                Tally(key, grid, 4 * size, 300) for key in (rounds.LEVERAGE, rounds.PULL, rounds.SQUARES)
            ]
            yield from ((view, each) for each in asked)
            yield view._replace(label=0.0), Squares(30 * size)


def parts_of(summary):
    return bulk.Bulk(summary, MARGIN), Held.of_extremes(summary, None)


def gaps(table, summary, factor):
    """By kind of round, the gap of each answer that the summary gives, as a part of the margin that it may use."""
    found, parts = {}, parts_of(summary)
    for view, asked in questions(factor):
        if answer := bulk.from_summary(*parts, view, [asked]):
            cap = getattr(asked, "cap", np.inf)
            gap = np.minimum(answer[0].ravel(), cap) - np.minimum(table.total(RoundSums(view, [asked])), cap)
            found.setdefault(type(asked), []).append(
                np.linalg.norm(gap) / (asked.sensitivity(1) * MARGIN.part / 4)
            )
    return found


@pytest.mark.parametrize(("kind", "centre"), [("rows", 0), ("rows", 1e4), ("weights", 0), ("people", 0)])
def test_the_summary_gives_what_a_pass_gives(kind, centre):
    table, summary, factor = scene(kind, centre)
    found = gaps(table, summary, factor)
    assert summary.bulk_units > ROWS / 4 and set(found) == {Gram, Gradient, Squares, Tally}
    assert max(map(max, found.values())) < 1e-3


def test_control_without_the_certificate_it_does_not(monkeypatch):
    monkeypatch.setattr(bulk.BulkSeen, "within", lambda *_: np.array(True))
    assert min(map(max, gaps(*scene("rows")).values())) > 1


def test_the_summary_declines_where_rounding_could_part_it_from_a_pass():
    table, summary, factor = scene("rows", centre=1e11)
    assert not {Gram, Gradient, Squares} & set(gaps(table, summary, factor))


@pytest.mark.parametrize("kind", ["rows", "people"])
def test_the_driver_and_a_pass_agree(monkeypatch, kind):
    table, summary, factor = scene(kind)
    view, size = next(questions(factor))[0], 3 / ROWS
    asked = [Gram(size), Gradient(size, size), Spread(size, size)]
    held = Answers(table, summary, MARGIN).sums(view, asked)
    monkeypatch.setattr(answers, "HELD_CELLS", 1)
    for some in (asked, asked[:2]):
        for one, other in zip(held, Answers(table, summary, MARGIN).sums(view, some), strict=False):
            np.testing.assert_allclose(one, other, rtol=0, atol=1e-9 * np.abs(one).max())


def test_the_scan_beside_a_gradient_serves_the_view_after_the_step(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 3))
    table = ArrayTable(x, y := rng.normal(size=ROWS))
    factor = triangular(np.column_stack([np.ones(ROWS), x, y]))
    far, near = (MARGIN.view(factor[:-1, :-1], np.full(4, off), factor[-1, -1]) for off in (1.0, 0.0))
    asked, passes = Gradient(100 / ROWS, 6 / ROWS), []
    monkeypatch.setattr(answers, "HELD_CELLS", 1)
    monkeypatch.setattr(
        table, "scan_and_total", lambda *both: (passes.append(1), ArrayTable.scan_and_total(table, *both))[1]
    )

    def passes_taken():
        passes.clear()
        source = Answers(table, Scanner(table, intercept=True).summary, MARGIN)
        for view in (far, near):
            np.testing.assert_allclose(
                source.sums(view, [asked])[0], table.total(RoundSums(view, [asked])), atol=1e-12
            )
        return len(passes)

    assert passes_taken() == 1
    monkeypatch.setattr(answers, "stepped", lambda bulk, extremes, view, asked: view)  # the control
    assert passes_taken() == 2


def test_a_table_that_fits_the_room_takes_one_pass_for_all_rounds(monkeypatch):
    table, _, factor = scene("people")
    view, size = next(questions(factor))[0], 3 / ROWS
    asked = [Spread(size, size), Gram(size), Gradient(size, size), Spread(size, size / 2)]
    expected = [table.total(RoundSums(view, [each])) for each in asked]
    source = Answers(table, table.scan(Pilot(view.matrix, True, 50)), MARGIN)
    monkeypatch.setattr(answers, "can_hold", lambda *_: False)
    monkeypatch.setattr(answers, "EXTREME_CELLS", 10**9)
    source._room = ROWS
    for each, total in zip(asked, expected, strict=True):
        np.testing.assert_allclose(
            source.sums(view, [each])[0].ravel(), total, rtol=0, atol=1e-9 * np.abs(total).max()
        )
        monkeypatch.setattr(table, "_blocks", None)  # so that a second pass would fail


@pytest.mark.parametrize("size", [1e-90, 1.0, 1e90])
def test_a_guessed_view_is_finite_however_wild_the_view_that_it_comes_from(size):
    _, summary, factor = scene("rows")
    view = MARGIN.view(size * factor[:-1, :-1], np.full(4, 1e60), size)
    assert np.isfinite(guesses.stepped(*parts_of(summary), view, Gradient(1e-3, 1e-3)).matrix).all()


def test_guessed_floors_keep_somewhat_more_units_than_the_last_scan_whatever_the_scale():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 40))
    table = ArrayTable(x, y := rng.normal(size=ROWS))
    factor = triangular(np.column_stack([np.ones(ROWS), x, y]))
    summary = table.scan(Pilot(np.linalg.inv(factor), True, 300))
    summary.extremes()
    view = MARGIN.view(7 * factor[:-1, :-1], np.full(41, 0.1), 0.01)
    keys = whiten(table.units(), Pilot(view.matrix, True, 0))[1]
    over = (keys > guesses.floors_under(summary, bulk.Bulk(summary, MARGIN), view)[:, None]).sum(axis=1)
    assert (over[[0, 1, 3]] > 300).all() and over.max() < 1800
    everything = table.scan(Pilot(np.linalg.inv(factor), True, ROWS))
    assert (
        guesses.floors_under(everything, bulk.Bulk(everything, MARGIN), view) is None
    )  # it has no bulk to go by


def test_rows_with_no_features_and_enormous_residuals_are_counted_alike_either_way():
    x, y = np.zeros((20_000, 1)), 1e98 * np.random.default_rng(0).uniform(1, 2, 20_000)
    x[:60], y[:60] = 1.0, 0.0
    table, margin = ArrayTable(x, y), Margin(len(y), False)
    view, asked = margin.view(np.array([[1e6]]), np.zeros(1), 1.0), Tally("pull", np.array([0.005]), 1e30)
    (answer,) = Answers(table, Scanner(table, intercept=False).summary, margin).sums(view, [asked])
    assert answer == table.total(RoundSums(view, [asked])) == 19_940


def test_a_summary_does_not_answer_for_residuals_that_a_pass_takes_as_zero():
    units, nothing = Units(np.random.default_rng(0).uniform(1, 1.1, (5000, 2))), Units(np.empty((0, 2)))
    summary, margin = summarize([units], Pilot(np.eye(2), False, 50)), Margin(6000, False)
    view, asked = margin.checked(View(np.array([[1e-96]]), np.zeros(1), 1e-105, False)), [Gradient(1.0, 1e10)]
    assert Held([units]).sums(view, asked)[0] == 0
    assert (
        bulk.from_summary(bulk.Bulk(summary, margin), Held.of_extremes(summary, nothing), view, asked) is None
    )
