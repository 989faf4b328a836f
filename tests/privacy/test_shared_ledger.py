"""Real fits that are paid with parts."""

import numpy as np
import pandas as pd
import pytest

from issp_spark import (
    BudgetExceeded,
    PrivacyBudget,
    ReleaseRefused,
    estimate_variance_arrays,
    fit_arrays,
    ols,
)
from issp_spark.privacy.checker import check
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.renyi_ledger import noise_for, terms_for
from tests.fits import distance, fit, gaussian


def nine_parts():
    return PrivacyBudget(1, 1e-6).split(9)


@pytest.mark.slow
def test_nine_fits_on_one_ledger_have_about_three_times_the_noise_of_one():
    x, y = gaussian(20_000)

    def noise(payments):
        fits = [fit_arrays(x, y, insecure_seed=seed, **payment) for seed, payment in enumerate(payments)]
        return np.median([distance(release, x, y) for release in fits])

    one = noise([{"epsilon": 1, "delta": 1e-6}] * 36)
    shared = noise([{"budget": part} for _ in range(4) for part in nine_parts()])
    control = noise([{"epsilon": 1 / 9, "delta": 1e-6 / 9}] * 36)
    # Each ratio of medians varies by 13% between seeds. The noise that a step can buy does not vary at all.
    assert 1.5 < shared / one < 4 and control / shared > 1.7
    whole, ninth = (noise_for(terms_for(1 / parts, 1e-6 / parts)) for parts in (1, 9))
    assert noise_for(nine_parts()[0].terms) / whole == pytest.approx(3, rel=0.03) and ninth / whole > 8


def test_the_ledgers_of_all_the_parts_fit_one_total():
    x, y = gaussian(20_000)
    parts = PrivacyBudget(1, 1e-6).split([0.5, 0.25, 0.25])
    published = [
        fit_arrays(x, y, budget=part, insecure_seed=part.number).to_dict()["privacy"] for part in parts
    ]
    assert [(p["epsilon"], p["delta"], p["share"]) for p in published] == [
        (1, 1e-6, s) for s in (0.5, 0.25, 0.25)
    ]
    plans = [privacy["plan"] for privacy in published]
    for plan in plans:
        check(Plan.from_dict(plan))
    [(_, total)] = {(plan["alpha"], plan["total"]) for plan in plans}
    assert 0.9 * total < sum(step["cost"] for plan in plans for step in plan["steps"]) <= total


def test_a_refused_fit_spends_its_part_and_says_so():
    part = nine_parts()[0]
    with pytest.raises(ReleaseRefused, match="Spent: its whole part"):
        fit_arrays(*gaussian(10), budget=part, insecure_seed=1)
    with pytest.raises(BudgetExceeded, match="Part 1 of the budget is spent"):
        fit_arrays(*gaussian(10), budget=part)


@pytest.mark.parametrize(
    ("options", "read"),
    [
        ({}, True),
        ({"method": "issp"}, True),
        ({"calibration": "paper", "epsilon": 0.5}, True),
        ({"calibration": "paper", "epsilon": 0.5, "leverage_bound": 0.5, "residual_bound": 1.0}, False),
    ],
)
def test_a_refusal_and_the_budget_agree_on_what_was_spent(options, read):
    budget = PrivacyBudget(2, 1e-5)
    with pytest.raises(ReleaseRefused) as refused:
        fit(*gaussian(10), budget=budget, **options)
    said = refused.value.epsilon_spent, refused.value.delta_spent
    assert budget.spent == said == ((options.get("epsilon", 1), 1e-6) if read else (0, 0))
    assert ("its whole budget" if read else "nothing was spent") in str(refused.value)


def test_the_entry_points_hold_a_part_to_its_rules():
    x, y = gaussian(5_000, 1)
    table = pd.DataFrame({"x": x[:, 0], "y": y, "person": range(5_000), "home": np.arange(5_000) // 2})
    first, second = PrivacyBudget(3, 1e-6).split(2)
    ols("y ~ x", table, privacy_id="person", budget=first, insecure_seed=1)
    for message, attempt in [
        ("must agree", lambda: ols("y ~ x", table, privacy_id="home", budget=second)),
        ("must agree", lambda: fit_arrays(x, y, budget=second)),
        ("leave epsilon and delta out", lambda: ols("y ~ x", table, epsilon=1, budget=second)),
        ("ISSP alone", lambda: fit_arrays(x, y, method="issp", budget=second)),
        ("estimate_variance", lambda: estimate_variance_arrays(x, y, epsilon=3, delta=1e-6, budget=second)),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
    assert not second.spent
