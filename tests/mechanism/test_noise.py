"""What the sharp calibration draws has the planned distribution, and the same tests reject a scale 30% off."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import stats

from issp_spark import fit_arrays
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism.count import noisy_count
from issp_spark.mechanism.noise import draw_release, to_grid, wishart_root
from issp_spark.mechanism.selection import Selection, select
from issp_spark.mechanism.sharp import release_under
from issp_spark.privacy.checker import UnsafePlan
from issp_spark.privacy.ladder import Rung
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi import StartPlan
from issp_spark.recipe.alone.planner import Request, find_plan
from issp_spark.scan.array_table import ArrayTable
from tests import reference
from tests.evidence.harness import scanner_of
from tests.evidence.statistics import follows, has_frequencies, is_normal, is_standard_normal

SCALES = [0.7, 1, 1.3]
ONLY_THE_TRUE_SCALE = [False, True, False]


def tame_rows(count=3000):
    """Correlated columns of unlike sizes, and no outliers."""
    rng = np.random.default_rng(0)
    x = rng.choice([-1, 1], (count, 2)) @ [[1, 90], [0, 30]] + [5, 0]
    return np.column_stack([x, 4 + x @ [2, -0.1] + 3 * rng.choice([-1, 1], count)])


def plain_fit(rows, **terms):
    table = reference.Table(rows, intercept=True, **terms)
    return table.fit(table.copies)


@pytest.fixture(scope="module")
def plan():
    return find_plan(Request(4.0, 1e-3, 3, 1, 2, Rung(2e-3, None), allowance=0))


@pytest.fixture(scope="module")
def fit():
    rows = tame_rows()
    scanned = Scanner(ArrayTable(rows[:, :-1], rows[:, -1]), intercept=True).scanned
    return scanned.fit(scanned.copies)


@pytest.fixture(scope="module")
def releases(fit, plan):
    random = Randomness(1)
    return [draw_release(fit, plan, 0.0, True, random) for _ in range(2000)]


def standardized(releases, plan):
    """β̃, ln Q̃, ln T̃ and one entry of W, each carried to N(0, 1) by the plan and the reference's fit."""
    rows = tame_rows()
    plain = plain_fit(rows)
    root = np.linalg.cholesky(plain.gram) / (plan.scale * math.sqrt(plain.squares))
    total = rows[:, -1].var() * len(rows)
    spread = np.linalg.inv(plain.gram)[1, 1] / plan.draws
    coefficients, _, squares, totals = (np.array(each) for each in zip(*map(astuple, releases), strict=True))
    entries = np.array([noisy.spreads[1] for noisy in releases]) ** 2
    return np.column_stack(
        [
            (coefficients - plain.coefficients) @ root,
            np.log(squares / plain.squares) / plan.sigma_q,
            np.log(totals / total) / plan.sigma_t,
            stats.norm.ppf(stats.chi2.cdf(entries / spread, plan.draws)),
        ]
    )


def test_the_four_values_have_the_planned_noise_and_are_independent(releases, plan):
    assert is_standard_normal(standardized(releases, plan))


@pytest.mark.parametrize("name", ["scale", "sigma_q", "sigma_t"])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_control_a_scale_30_percent_off_is_rejected(releases, plan, name, factor):
    assert not is_standard_normal(
        standardized(releases, replace(plan, **{name: factor * getattr(plan, name)}))
    )


def test_control_noise_of_the_right_size_but_not_the_right_shape_is_rejected(releases, plan):
    plain = plain_fit(tame_rows())
    errors = plan.scale * np.sqrt(plain.squares * np.diag(np.linalg.inv(plain.gram)))
    assert not is_normal(
        np.array([r.coefficients for r in releases]), plain.coefficients, np.diag(1 / errors)
    )


@pytest.mark.parametrize("direction", [[1, 0, 0], [0, 0, 1], [1, -5, 300]])
def test_w_is_the_mean_of_nu_squared_draws(fit, direction):
    random, draws = Randomness(2), 4
    spread = direction @ np.linalg.inv(plain_fit(tame_rows()).gram) @ direction
    sample = np.array([np.square(direction @ wishart_root(fit, draws, random)).sum() for _ in range(1500)])
    law = stats.chi2(draws, scale=spread / draws)
    assert [follows(sample * s, law.cdf) for s in SCALES] == ONLY_THE_TRUE_SCALE


@pytest.mark.parametrize("centre", [0, 1e7])
@pytest.mark.parametrize("draws", [30, 10**7])
def test_a_starts_rounded_root_whitens_as_well_as_its_draws_allow(centre, draws):
    rows = tame_rows() + np.array([centre, 0, 0])
    scanned = Scanner(ArrayTable(rows[:, :-1], rows[:, -1]), intercept=True).scanned
    fit, random = scanned.fit(scanned.copies), Randomness(8)
    plan = StartPlan(3, 2, 2e-3, 0, 5, 5, 3e-4, 0.01, scale=0.01, draws=draws)
    drawn = [draw_release(fit, plan, 0.0, True, random) for _ in range(600)]
    roots = np.array([noisy.root for noisy in drawn])
    assert (roots == np.triu(roots)).all() and not (roots.view(np.int64) % 2**12).any()
    assert drawn[0].squares is None and drawn[0].total is None
    traces = draws * np.square(plain_fit(rows).root[:, :-1] @ roots).sum(axis=(1, 2))
    sample = stats.norm.ppf(stats.chi2.cdf(traces, 3 * draws))[:, None]
    assert [is_standard_normal(sample * s) for s in SCALES] == ONLY_THE_TRUE_SCALE


def test_under_a_residual_bound_the_noise_follows_the_floor(fit):
    plan = find_plan(Request(4.0, 1e-3, 3, 1, 2, Rung(1e-4, 1e-14), 0, with_r2=False, label_units=True))
    plain, random, offset = plain_fit(tame_rows()), Randomness(3), 4e7
    drawn = [draw_release(fit, plan, offset, True, random) for _ in range(600)]
    root = np.linalg.cholesky(plain.gram) / (plan.scale * offset)
    coefficients = np.array([(noisy.coefficients - plain.coefficients) @ root for noisy in drawn])
    squares = np.array([[(noisy.squares - plain.squares) / (plan.sigma_q * offset**2)] for noisy in drawn])
    for sample in (coefficients, squares):
        assert [is_standard_normal(sample * s) for s in SCALES] == ONLY_THE_TRUE_SCALE


@pytest.mark.slow
@pytest.mark.parametrize("ridge", [0.0, 2000.0])
def test_whole_fits_have_the_covariance_of_their_published_plan(ridge):
    rows = tame_rows()
    plain = plain_fit(rows, ridge=ridge)
    options = {"outlier_filter": "joint", "leverage_bound": 2e-3, "max_outliers": 0, "ridge": ridge}
    sample = []
    for seed in range(250):
        release = fit_arrays(rows[:, :-1], rows[:, -1], epsilon=4, delta=1e-3, insecure_seed=seed, **options)
        noise = release.privacy["plan"]["c"] * math.sqrt(plain.squares)
        sample.append(
            (np.roll(release.estimates, 1) - plain.coefficients) @ np.linalg.cholesky(plain.gram) / noise
        )
    assert is_standard_normal(np.array(sample))
    assert [is_standard_normal(np.reshape(sample, (-1, 1)) * s) for s in SCALES] == ONLY_THE_TRUE_SCALE


def test_the_test_passes_with_the_chance_planned_for_the_score(plan):
    score = next(s for s, chance in enumerate(plan.pass_chances) if chance < 0.7)
    table = reference.Table(np.vstack([tame_rows(), [[5, 0, 1e6]] * score]), intercept=True)
    assert reference.sharp(table, plan)[0] == score
    scanner, random = scanner_of(table), Randomness(4)
    passed = sum(release_under(scanner, plan, 0.0, True, random) is not None for _ in range(400))
    chances = plan.pass_chances[score - 1 : score + 2]
    assert [has_frequencies([passed, 400 - passed], [p, 1 - p]) for p in chances] == [False, True, False]


def test_an_unchecked_plan_never_meets_the_data(plan):
    with pytest.raises(UnsafePlan):
        release_under(None, replace(plan, scale=plan.scale / 2), 0.0, True, Randomness(5))


@pytest.mark.parametrize("group", [1, 4])
def test_the_count_has_noise_of_scale_g_over_its_epsilon(group):
    random, sample = Randomness(6), []
    for _ in range(5000):
        sample.append(noisy_count(1000, group, ledger := Ledger(0.5, 1e-6), random))
    scale = group / ledger.steps[0]["epsilon"]
    assert [follows(sample, stats.laplace(1000, scale * s).cdf) for s in SCALES] == ONLY_THE_TRUE_SCALE


def test_a_selection_is_the_exponential_mechanism_at_the_epsilon_it_pays(monkeypatch):
    selection, scores = Selection("joint", 0.5, (1e-4, 2e-4, 4e-4, 8e-4), 5, 12, 1), [12, 9, 0, 0]
    monkeypatch.setattr(Selection, "scores", lambda *_: scores)
    scanner, random, drawn = scanner_of(reference.Table(tame_rows())), Randomness(7), []
    for _ in range(4000):
        drawn.append(select(selection, scanner, ledger := Ledger(1, 1e-6), random)[0].leverage)
    counts = [drawn.count(x) for x in selection.grid]
    rate, misses = ledger.steps[0]["epsilon"] / 2, np.array([7, 4, 0, 5])
    verdicts = [has_frequencies(counts, np.exp(-s * rate * misses) / selection.grid) for s in SCALES]
    assert verdicts == ONLY_THE_TRUE_SCALE


def test_rounding_is_far_below_the_noise_and_hides_the_last_bits():
    values = np.random.default_rng(0).normal(size=100) * 1e-3
    rounded = to_grid(values, 1e-3)
    assert 0 < np.abs(rounded - values).max() < 1e-3 / 2**15
    assert (to_grid(np.nextafter(values, 1), 1e-3) == rounded).all()
    assert not np.signbit(to_grid(-1e-30, 1.0))
