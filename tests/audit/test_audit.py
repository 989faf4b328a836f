"""The audit's statistics are sound, and its cases still fit the package. The audit itself is `make audit`."""

from dataclasses import replace

import numpy as np
import pytest

from issp_spark.privacy.randomness import Randomness
from tests.audit.bound import epsilon_lower_bound
from tests.audit.cases import CASES, Refusals
from tests.audit.refined import DEFAULT_FITS
from tests.evidence.claims import shift
from tests.evidence.harness import filtered, scanner_of


@pytest.mark.parametrize("epsilon", [0.0, 0.5, 2.0])
def test_the_bound_is_under_and_near_the_epsilon_of_laplace_noise(epsilon):
    rng = np.random.default_rng(0)
    found = [epsilon_lower_bound(*rng.laplace([[0], [epsilon]], 1, (2, 4000)), 0.0) for _ in range(40)]
    # Each bound holds 99 times in 100 or more, so one of the forty may miss.
    assert sorted(found)[-2] <= epsilon and np.median(found) >= 0.9 * epsilon - 0.1


def test_delta_excuses_a_rare_event():
    hidden = np.zeros(4000)
    exposed = np.random.default_rng(0).binomial(1, 0.05, 4000).astype(float)
    assert epsilon_lower_bound(hidden, exposed, 0.06) == 0 and epsilon_lower_bound(hidden, exposed, 1e-6) > 2


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_neighbours_press_on_the_plan_and_the_control_bites(case):
    plan = case.plan()
    tables = case.neighbours(plan)
    scores, _, fits = zip(*(filtered(table, scanner_of(table), plan) for table in tables), strict=True)
    assert np.abs(tables[0].copies - tables[1].copies).max() == case.options.group
    if isinstance(case, Refusals):
        assert scores[1] == scores[0] + 1
    elif not case.on_paper:
        squares = tables[1].floor + fits[1].residual_norm ** 2
        assert scores == (0, 0) and shift(*fits) > 0.8 * plan.bounds().coefficients * squares**0.5
    fits = 60 if isinstance(case, Refusals) else 2  # a weaker test changes only some of the verdicts
    honest = case.statistics(tables[1], fits, Randomness(1))
    with case.weakened(plan, case.cut):
        assert (case.statistics(tables[1], fits, Randomness(1)) != honest).any()


@pytest.mark.parametrize("case", DEFAULT_FITS, ids=lambda case: case.name)
def test_a_default_fit_takes_its_start_and_the_changed_unit_moves_it(case):
    with replace(case, cut=100).weakened():
        up, down = ([case.fit(table, Randomness(seed)) for seed in range(9)] for table in case.neighbours())
    assert np.mean([release.privacy["start"] == case.start for release in up]) > 0.7
    shift = np.median(
        [one.coefficients[0] - other.coefficients[0] for one, other in zip(up, down, strict=True)]
    )
    assert shift * case.units > 0.5  # a residual is at most 1, and the unit goes from one end to the other


@pytest.mark.slow
def test_a_short_audit_passes_the_package_and_catches_too_little_noise():
    """Of ISSP alone. The default fits take minutes each, and are left to `make audit`."""
    case = CASES[0]
    assert case.run(1000, seed=1) <= case.options.epsilon < case.run(1000, seed=1, weakened=True)
