"""Working tables, demeaned people and the rounds of a summary keep to their sensitivities on real neighbours."""

import numpy as np
import pytest

from issp_spark.rounds import fitted
from issp_spark.rounds.fitted import Clamped, FittedSample, Magnitudes, SlopeChange, Statistic
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import PULL, Gradient, Gram, RoundSums, Spread, Tally
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly import links, shape
from issp_spark.scan.factors import triangular

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS, BETA = 3001, np.array([-0.3, 0.5, -0.4, 0.2])
MARGIN, LIMIT, CLIP = Margin(ROWS + 100, True), 6 / ROWS, 2 / ROWS
ROUNDS = [Gram(LIMIT), Gradient(LIMIT, CLIP), Spread(LIMIT, CLIP), Tally(PULL, np.array([CLIP / 2]), LIMIT)]
NAMES = (
    fitted.WEIGHT,
    fitted.MEAN,
    fitted.SLOPE,
    fitted.NULL_MEAN,
    fitted.DEVIANCE,
    fitted.EXPLAINED,
    fitted.VARIANCE,
)
OF_SUMMARY = [
    *(Clamped(Statistic(name, 1.5, -0.2), 0.0, 0.05) for name in NAMES),
    *(Magnitudes(Statistic(name, 1.5, -0.2)) for name in (*NAMES[1:], fitted.SIZE)),
    Clamped(Statistic(fitted.SLOPE, 1.5, centre=0.1), 0.03, 0.05),
    SlopeChange(1.5, 1e-4),
]


def rows_of(collinear):
    """Three features, the offset, the label and the weight."""
    random = np.random.default_rng(0)
    rows = np.column_stack(
        [random.normal(size=(ROWS, 4)), random.random(ROWS) < 0.4, random.uniform(0.5, 2, ROWS)]
    )
    if collinear:
        rows[:, 2] = rows[:, 0] + 0.1 * rows[:, 1]
    return rows


def odd_units():
    """Each is the rows of one person; a table of rows takes the first."""
    plain = np.column_stack(
        [np.random.default_rng(1).normal(size=(60, 4)), np.arange(60) % 2, np.full(60, 2.0)]
    )
    for column, sign in ((0, 1), (0, -1), (1, 1)):  # far out, with the offset holding the mean in the middle
        far = np.zeros((4, 6))
        far[:, column], far[:, 4], far[:, 5] = sign * 1e4 * np.array([1, -1, 1, -1]), [1, 0, 1, 0], 2.0
        far[:, 3] = -far[:, :3] @ BETA[1:]
        yield far
    yield from (plain * [size, size, size, 1, 1, 1] for size in (1, 1e-99, 1e3, 1e50, 6e98))
    yield from (plain * [1, 1, 1, 0, 1, 1] + [0, 0, 0, offset, 0, 0] for offset in (-1e90, 40))
    yield from (plain * [1, 1, 1, 1, 1, weight] for weight in (1e-250, 1e190))
    yield from (plain + np.array([0, 0, 0, 0, label, 0]) for label in (-1, 1, 1e99))
    yield from (plain + np.outer(sign * 1e6 * plain[:, 0], np.eye(6)[4]) for sign in (1, -1))
    yield np.full((2, 6), np.nan)


def neighbours(rows, by_person, **model):
    """The table, and then the table with each odd unit in front and all of its rows shuffled."""
    people = 1 + np.sqrt(np.arange(ROWS) * 300.0).astype(int)
    for seed, unit in enumerate([rows[:0], *odd_units()]):
        unit = unit if by_person else unit[:1]
        order = np.random.default_rng(seed).permutation(ROWS + len(unit))
        values, ids = np.vstack([unit, rows])[order], np.append(np.zeros(len(unit), int), people)[order]
        named = {"offset": values[:, 3], "weights": values[:, 5], "people": ids if by_person else None}
        yield ArrayTable(values[:, :3], values[:, 4], by_person=by_person, **named, **model)


def moves(sums, rounds):
    """For each round, the largest change between neighbours as a part of its sensitivity, under each relation."""
    return np.array(
        [
            [
                max(np.linalg.norm(one[at] - other[at]) for one in sums[1:] for other in others)
                / each.sensitivity(sides)
                for at, each in enumerate(rounds)
            ]
            for sides, others in ((1, sums[:1]), (2, sums[1:]))
        ]
    )


def moves_of_rounds(model, by_person, collinear):
    """The view stretches a collinear direction until rounding fills it."""
    within = model == "within"
    tables = list(
        neighbours(rows_of(collinear), by_person, **({"within": True} if within else {"family": model}))
    )
    tables = tables if within else [table.linearised(BETA) for table in tables]
    factor = triangular(tables[0].units().design(not within))
    view = MARGIN.view(factor[:-1, :-1], BETA[within:], factor[-1, -1])._replace(intercept=not within)
    return moves([[table.total(RoundSums(view, [each])) for each in ROUNDS] for table in tables], ROUNDS)


MODELS = [("binomial", False), ("binomial", True), ("poisson", False), ("poisson", True), ("within", True)]


@pytest.mark.parametrize(("model", "by_person"), MODELS)
@pytest.mark.parametrize("collinear", [False, True])
def test_no_unit_moves_a_round_beyond_its_sensitivity(model, by_person, collinear):
    found = moves_of_rounds(model, by_person, collinear)
    assert found.max() <= 1 + MARGIN.part / 100, found
    assert collinear or found.min() > 0.65, found  # so a bound that is much too low would be caught


def test_control_an_exponential_that_rounds_by_place_is_caught(monkeypatch):
    def by_place(values):
        return np.exp(values) * (1 + 2.0**-52 * (np.arange(len(values)) % 2))

    monkeypatch.setattr(links, "exponential", by_place)
    assert moves_of_rounds("poisson", False, True).max() > 1 + MARGIN.part


def test_control_a_mean_that_is_not_the_persons_own_is_caught(monkeypatch):
    monkeypatch.setattr(
        shape, "demeaned", lambda people: people._replace(rows=people.rows - people.rows.mean(axis=0))
    )
    assert moves_of_rounds("within", True, False).max() > 10


@pytest.mark.parametrize(("family", "by_person"), MODELS[:4])
def test_no_unit_moves_a_round_of_the_summary_beyond_its_sensitivity(family, by_person):
    raws = [table.raw(1.0, 0, 8) for table in neighbours(rows_of(False), by_person, family=family)]
    root = np.tril(np.ones((4, 4))) / 30
    found = moves(
        [[FittedSample().total(raw, BETA, root, each) for each in OF_SUMMARY] for raw in raws], OF_SUMMARY
    )
    assert 0.7 < found.min() <= found.max() <= 1 + MARGIN.part / 100, found
    assert {raw.invalid - raws[0].invalid for raw in raws} == {0, 1}
