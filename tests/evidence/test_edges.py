"""No edge of rank, precision or size parts two neighbours, and rounding stays within what plans allow for."""

import math
from contextlib import suppress

import numpy as np
import pytest

from issp_spark import ReleaseRefused
from issp_spark.common.options import FitOptions
from issp_spark.filtering.scanned import Fit
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism import precision, sharp
from issp_spark.privacy.ladder import BOUNDED_SHARE, ROUNDING_SLACK, Rung
from issp_spark.recipe.alone.tuning import Tuning
from issp_spark.scan import blocks
from issp_spark.scan.array_table import ArrayTable
from tests import reference
from tests.evidence import rounding
from tests.evidence.chains import CHAINS, ROWS, crossing, table_at
from tests.evidence.harness import fit_issp, ladder_plan, scanner_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIONS = {"outlier_filter": "joint", "leverage_bound": 3e-4}
# Under hard tests of rank and precision, the table at this step was never released and the next one always.
PARTED = {"rank": 1_332_661, "precision": 1_439_716, "tiny column": 2_485_090}


def scanner_at(chain, step):
    return Scanner(ArrayTable(*table_at(chain, step)), intercept=True)


def recipe_for(chain, **options):
    return Tuning(FitOptions(1.0, 1e-6, **options), table_at(chain, 0)[0].shape[1] + 1, ROWS)


def scores_along(chain, bound=None):
    """K, and score′ as a function of the step."""
    options = {"leverage_bound": 1.1e-4, "residual_bound": bound} if bound else OPTIONS
    plan = recipe_for(chain, **options).plan(Rung(options["leverage_bound"], bound and BOUNDED_SHARE), 0.99)
    offset = (bound or 0) / math.sqrt(BOUNDED_SHARE)
    return plan.test_levels, lambda step: sharp.stable_fit(scanner_at(chain, step), plan, ROWS, offset)[0]


def with_hard_tests(monkeypatch):
    """The control: a set is singular beyond some cond, tiny values count, and precision is not in the score."""
    singular = Fit.is_singular
    monkeypatch.setattr(
        Fit, "is_singular", lambda fit, size: singular(fit, size) or fit.condition(size) > 1e8
    )
    monkeypatch.setattr(blocks, "SMALLEST", 0.0)
    monkeypatch.setattr(sharp, "precision_score", lambda *_: 0)


@pytest.mark.parametrize("chain", CHAINS)
def test_the_pairs_that_hard_tests_parted_are_both_refused(chain):
    top, score = scores_along(chain)
    for step in (PARTED[chain], PARTED[chain] + 1):
        assert score(step) == top
        with pytest.raises(ReleaseRefused):
            fit_issp(*table_at(chain, step), **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS)
def test_the_score_crosses_each_edge_one_level_at_a_time(chain):
    top, score = scores_along(chain)
    for level in (top, 1):
        step = crossing(chain, lambda step, level=level: score(step) < level)
        assert (score(step), score(step + 1)) == (level, level - 1)
    fit_issp(*table_at(chain, step + 1), **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS)
def test_control_hard_tests_part_two_neighbours(monkeypatch, chain):
    top, score = scores_along(chain)
    with monkeypatch.context() as patch:
        with_hard_tests(patch)
        step = crossing(chain, lambda step: score(step) < top)
        assert (score(step), score(step + 1)) == (top, 0)
    assert abs(score(step) - score(step + 1)) <= 1


def test_the_score_under_a_residual_bound_has_no_edge_either():
    top, score = scores_along("rank", bound=3.0)
    step = crossing("rank", lambda step: score(step) < top // 2)
    assert score(step) - score(step + 1) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["joint", "leverage", "residual"])
def test_a_selections_scores_do_not_jump_at_the_edge_of_rank(monkeypatch, kind):
    selection = recipe_for("rank").selection(kind, 3e-4)

    def jump(step):
        pair = [scanner_at("rank", at).certified(selection.scores) for at in (step, step + 1)]
        assert min(pair[1]) == 0
        return np.abs(np.subtract(*pair)).max()

    def regular(step):
        scanned = scanner_at("rank", step).scanned
        return not scanned.fit(scanned.copies).is_singular(4 + (kind != "leverage"))

    with monkeypatch.context() as patch:
        with_hard_tests(patch)
        step = crossing("rank", regular)
        assert jump(step) > 100
    assert jump(step) <= 1 and jump(PARTED["rank"]) <= 1


@pytest.mark.parametrize("floor", [0.0, 4 / BOUNDED_SHARE])
def test_the_precise_score_is_the_references(floor):
    plan = ladder_plan(0.002, BOUNDED_SHARE if floor else None, test_levels=12, averaging_levels=1)
    signs, found = np.random.default_rng(0).choice([-1.0, 1.0], (4000, 2)), set()
    for centre in np.geomspace(1e6, 1e9, 40):
        table = reference.Table(signs + np.array([0, centre]), intercept=True, floor=floor)
        score, fit = sharp.stable_fit(scanner_of(table), plan, 4000, math.sqrt(floor))
        assert score == reference.precise_score(table, plan, 4000) and (fit is None) == (score == 12)
        found.add(score)
    assert {0, 12} < found and len(found) > 4


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
@pytest.mark.parametrize("kind", rounding.KINDS)
def test_rounding_is_within_what_the_plans_allow_for(kind):
    found = rounding.worst((kind, 12_000, 3, gap) for gap in (1e-3, 1e-7, 1e-13))
    assert 1e-17 < max(ratio for ratio, _ in found.values()) < precision.ROUNDING
    assert max(found["leverage"][1], found["residual"][1]) < ROUNDING_SLACK / 10


@pytest.mark.parametrize("options", [{}, {"residual_bound": 2e-100}, {"outlier_filter": "residual"}], ids=str)
def test_no_numpy_warning_or_error_escapes(options):
    rng = np.random.default_rng(0)
    for scales in ([1e-99, 1e99, 1e-99], [1e99, 1e-99, 1e99], [1e-99, 0, 1e-99], [1, 1e-200, 5e-324]):
        table = rng.uniform(1, 2, (60_000, 3)) * scales
        table[[0, 1, 2, -1, -2], [0, 1, 2, 0, 2]] = 1e100
        with np.errstate(all="raise"), suppress(ReleaseRefused):
            release = fit_issp(table[:, :-1], table[:, -1], epsilon=4.0, **options)
            assert np.isfinite(release.estimates).all()
