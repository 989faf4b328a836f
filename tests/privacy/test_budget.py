import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from issp_spark import BudgetExceeded, PrivacyBudget, ReleaseRefused, ScanFailed, SchemaError
from issp_spark.common.options import FitOptions
from issp_spark.privacy.budget import charged
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.array_table import ArrayTable
from tests.fits import fit, gaussian


def test_releases_and_refusals_add_up_and_the_next_fit_reads_nothing(monkeypatch):
    budget = PrivacyBudget(2.5, 1e-5)
    fit(*gaussian(), budget=budget)
    with pytest.raises(ReleaseRefused):
        fit(*gaussian(10), budget=budget)
    monkeypatch.delattr(ArrayTable, "_blocks")
    with pytest.raises(BudgetExceeded, match=r"has 0\.5 and 8e-06 left"):
        fit(*gaussian(), budget=budget)
    assert (budget.spent, budget.remaining) == ((2, 2e-6), (0.5, 8e-6))


@pytest.mark.parametrize("extra", [(1e-9, 0), (0.1, 1e-12)], ids=["epsilon", "delta"])
def test_amounts_add_up_as_written(extra):
    budget = PrivacyBudget(0.3 if extra[1] == 0 else 1, 3e-7)
    for _ in range(3):
        budget.charge(0.1, 1e-7)
    with pytest.raises(BudgetExceeded):
        budget.charge(*extra)


def test_threads_cannot_overspend():
    budget = PrivacyBudget(1, 0)
    with ThreadPoolExecutor(16) as pool:
        charges = [pool.submit(budget.charge, 0.001, 0) for _ in range(3000)]
    assert sum(charge.exception() is None for charge in charges) == 1000


def test_a_budget_cannot_be_doubled_or_refilled():
    budget = PrivacyBudget(1, 1e-6)
    assert copy.copy(budget) is copy.deepcopy(budget) is budget
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(budget)
    with pytest.raises(ValueError, match="epsilon must be"):
        budget.charge(-1, 0)


@pytest.mark.parametrize("split", [False, True], ids=["whole", "part"])
@pytest.mark.parametrize(
    ("error", "drawn", "paid_back"),
    [
        (SchemaError("a vector of another length"), False, True),
        (SchemaError("a vector of another length"), True, False),
        (ReleaseRefused("nothing was spent"), False, True),
        (ReleaseRefused("nothing was spent"), True, False),
        (ReleaseRefused("too small", 1, 1e-6), False, False),
        (ScanFailed("lost an executor"), False, False),
        (KeyboardInterrupt(), False, False),
    ],
)
def test_only_a_fit_that_drew_no_noise_can_be_paid_back(error, drawn, paid_back, split, tmp_path):
    budget, random = PrivacyBudget(1, 1e-6, path=tmp_path / "budget"), Randomness()
    payer = budget.split(1)[0] if split else budget

    def is_spent():
        again = PrivacyBudget.open(budget.path)
        return again.parts[0].spent if split else again.remaining == (0, 0)

    with pytest.raises(type(error)), charged(payer, FitOptions(1, 1e-6), random):
        assert is_spent()
        if drawn:
            random.normal(1)
        raise error
    assert is_spent() != paid_back


def test_all_that_remains_can_be_asked_for():
    budget = PrivacyBudget(1, 1e-6)
    budget.charge(1e-17, 1e-30)
    budget.charge(*budget.remaining)
    assert 0 <= budget.remaining.epsilon < 1e-15
