"""The pilot affects how many scans a fit takes, and nothing else."""

import numpy as np
import pytest

from issp_spark.common.options import FitOptions
from issp_spark.filtering import scanned
from issp_spark.filtering.scanner import Scanner
from issp_spark.fitting.driver import fit_table
from issp_spark.mechanism.selection import Selection
from issp_spark.mechanism.sharp import stable_fit
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.keys import Pilot
from tests.evidence.harness import Watched, ladder_plan
from tests.fits import gaussian

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GRID = (0.0015, 0.002, 0.003, 0.004)
SELECTIONS = [Selection(kind, 0.1, GRID, 10, 100, 1, 0.003) for kind in ("joint", "leverage", "residual")]


class HeadTable(ArrayTable):
    """Samples its first rows, as a DataFrame does, and counts its scans."""

    def __init__(self, table, head=None):
        super().__init__(table[:, :-1], table[:, -1])
        self.table, self.head, self.scans = table, head, 0

    def sample(self, rows, intercept, room):
        first = self.table[: self.head or rows]
        return ArrayTable(first[:, :-1], first[:, -1]).sample(rows, intercept, room)

    def scan(self, pilot):
        self.scans += 1
        assert self.scans < 10
        return super().scan(pilot)


def rare_last(table):
    table[:, 1] = np.arange(len(table)) >= 0.97 * len(table)
    return table


def wild(table):
    table[::40_000, 0], table[7::50_000, -1] = 1e10, -1e30
    return table


@pytest.mark.parametrize(
    ("reshape", "most"),
    [
        (lambda table: table, 1),
        (lambda table: table[np.argsort(table[:, 0])], 3),
        (lambda table: table[np.argsort(table[:, -1])], 3),
        (rare_last, 3),
        (wild, 3),
    ],
    ids=["well behaved", "sorted by a feature", "sorted by the label", "a rare category", "gross outliers"],
)
def test_scans_are_few(reshape, most):
    table = HeadTable(reshape(np.column_stack(gaussian(400_000))))
    release = fit_table(table, "abc", FitOptions(1.0, 1e-6, method="issp"), Randomness(1), by_id=False)
    assert release.coefficients[2] == pytest.approx(3, abs=0.05)
    assert table.scans <= most


def misleading(seed):
    """Columns of wild scales, whose first half is unlike the rest, and copies of one wild row."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(6000, rng.integers(1, 4) + 1))
    table[:, -1] += table[:, 0]
    for column in table.T:
        kind = rng.integers(6)
        if kind == 0:
            column[:] = rng.random(len(column)) < 0.2
        elif kind <= 2:
            column[:3000] *= 0 if kind == 1 else 10.0 ** rng.choice([-100, -20, -8, 8])
        column *= 10.0 ** rng.choice([0, 0, 0, -130, -70, -20, 20, 80])
    copies, at = rng.choice([1, 1, 2, 30, 70, 200]), rng.choice([0, 4000])
    table[at : at + copies] = rng.choice([0, 1, 1e100, -1e100, 1e50, 1e12, 1e-200], size=table.shape[1])
    return table, bool(rng.integers(2))


def agrees(monkeypatch, rows, intercept, head=3000):
    """Whether the scores are those of a scan that keeps every row whole."""
    monkeypatch.setattr(Scanner, "first_room", staticmethod(lambda features, depth: 300))
    table = HeadTable(rows, head)
    scanner = Scanner(table, intercept=intercept)
    scores = [scanner.certified(selection.scores) for selection in SELECTIONS]
    everything = Pilot(np.eye(rows.shape[1] + intercept), intercept, len(rows))
    with np.errstate(all="ignore"):
        whole = scanned.Scanned(table.scan(everything))
        return scores == [selection.scores(whole) for selection in SELECTIONS]


@pytest.mark.parametrize("seed", [*range(20), 27, 50, 76, 113, 115, 130, 177, 237, 432])
def test_a_misleading_sample_changes_no_score(monkeypatch, seed):
    assert agrees(monkeypatch, *misleading(seed))


@pytest.mark.parametrize("certify", [True, False], ids=["certified", "control"])
def test_a_bulk_lost_to_underflow_changes_no_score(monkeypatch, certify):
    if not certify:
        monkeypatch.setattr(scanned, "UNDERFLOW", 0.0)
    table = np.random.default_rng(0).normal(size=(6000, 2)) * [1e-90, 1]
    table[:70, 0] = 1e90
    assert agrees(monkeypatch, table, True) == certify


@pytest.mark.parametrize("certify", [True, False], ids=["certified", "control"])
def test_one_row_that_dominates_a_small_sample_changes_no_score(monkeypatch, certify):
    if not certify:
        monkeypatch.setattr(scanned.Fit, "is_accurate", lambda *_: True)
        monkeypatch.setattr(scanned.Fit, "bulk_leverage", lambda *_: 0.0)
        monkeypatch.setattr(scanned.Fit, "bulk_residual", lambda *_: 0.0)
    table = np.column_stack(gaussian(6000)) * [1, 1, 1, 1e-12]

    def with_row(exponent):
        return np.vstack([np.array([1, 0, 0, 1]) * 10.0**exponent, table])

    assert all(agrees(monkeypatch, with_row(exponent), True, head=9) for exponent in (20, 30, 40)) == certify


def test_a_pilot_that_cancels_large_terms_is_not_trusted(monkeypatch):
    """The bulk is nearly white under this pilot, but its label is lost in terms 10¹⁷ times as large."""
    x, y = gaussian(5000, 1)
    whitener = np.array([[1, -0.7e9, -0.3e17], [0, 0.7e9, 0.3e17], [0, 0, 1]])
    table = ArrayTable(np.column_stack([x, x]), y)
    fit = scanned.Scanned(table.scan(Pilot(whitener, False, 1, np.full(4, np.inf)))).fit(np.empty(0))
    assert fit.residual_norm > 1.3 * np.linalg.norm(y - x[:, 0])
    assert not fit.is_accurate(3)
    monkeypatch.setattr(scanned, "MAX_CANCELLATION", np.inf)
    assert fit.is_accurate(3)


@pytest.mark.parametrize("size", [1e4, 1e30, 1e99])
def test_one_person_with_huge_values_is_set_aside_whole(size):
    x, y = gaussian(60_000)
    people = np.arange(len(y)) // 3
    people[:3000] = 0
    plan = ladder_plan(0.003, allowance=0)

    def stable(rows):
        table = ArrayTable(x[rows], y[rows], people=people[rows], by_person=True)
        return stable_fit(Scanner(Watched(table), intercept=True), plan, 19_000)

    x[:3000:7, :2] *= size / 5
    (score, fit), (score_without, without) = stable(slice(None)), stable(slice(3000, None))
    assert (score, score_without) == (1, 0)
    np.testing.assert_allclose(fit.factor, without.factor, rtol=0, atol=1e-9)
