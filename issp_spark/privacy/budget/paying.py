"""How a fit pays: every entry point states its amounts and is charged through here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from issp_spark.common.options import FitOptions
from issp_spark.errors import BudgetExceeded, ReleaseRefused, SchemaError
from issp_spark.privacy.budget.account import exact
from issp_spark.privacy.budget.keeper import BudgetPart, PrivacyBudget
from issp_spark.privacy.budget.protection import Protection
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for

Budget = PrivacyBudget | BudgetPart


def amounts(budget: Budget | None, epsilon: Any, delta: Any) -> tuple[Any, Any]:
    """The ε and δ that a fit states. With a part, they are those of all the parts together."""
    _check_kind(budget)
    if not isinstance(budget, BudgetPart):
        return epsilon, delta
    if epsilon is not None or delta is not None:
        raise ValueError(
            "A part of a split budget sets the fit's privacy itself, so leave epsilon and delta out. "
            "(estimate_variance needs them, and cannot be paid with a part.)"
        )
    return budget.terms.epsilon, budget.terms.delta


def require_room(
    budget: Budget, fits: Sequence[FitOptions], *, by_id: bool | None = None, id_column: str | None = None
) -> None:
    """Raise now if `budget` cannot pay for all of these fits. It charges nothing; each fit does that."""
    if isinstance(budget, PrivacyBudget):
        costs = [exact(options.epsilon, options.delta) for options in fits]
        total = sum((cost[0] for cost in costs), Fraction(0)), sum((cost[1] for cost in costs), Fraction(0))
        with budget._account(to_change=True) as account:
            account.require(total, "This fit needs" if len(fits) == 1 else f"These {len(fits)} fits need")
        return
    if len(fits) > 1:
        raise BudgetExceeded(
            f"A part of a split budget pays for one fit, and these are {len(fits)}. None of them was started. "
            "Fit each model with a part of its own."
        )
    for options in fits:
        _check_part(budget, options)
        protection = None if by_id is None else _protection(options, by_id, id_column)
        with budget.budget._account(to_change=True) as account:
            account.require_part(budget.number, budget.terms, protection)


@contextmanager
def charged(
    budget: Budget | None,
    options: FitOptions,
    random: Randomness,
    *,
    by_id: bool = False,
    finds_levels: bool = False,
    id_column: str | None = None,
) -> Iterator[RenyiLedger | None]:
    """Charge a fit before it starts, and yield its ledger if it is a refined one.

    It is paid back only if it drew no noise, and stopped at a broken schema or was refused without reading.
    """
    _check_kind(budget)
    payer = budget.budget if isinstance(budget, BudgetPart) else budget
    if isinstance(budget, BudgetPart):
        _check_part(budget, options)
        ledger: RenyiLedger | None = RenyiLedger(budget.terms, random)
    elif options.refined:
        ledger = RenyiLedger(terms_for(options.epsilon, options.delta, levels=finds_levels), random)
    else:
        ledger = None
    if payer is None:
        yield ledger
        return
    protection = _protection(options, by_id, id_column)
    with payer._account(to_change=True) as account:
        if isinstance(budget, BudgetPart):
            receipt = account.spend_part(budget.number, budget.terms, protection)
        else:
            receipt = account.charge(exact(options.epsilon, options.delta), protection)
    try:
        yield ledger
    except (SchemaError, ReleaseRefused) as error:
        if not random.drawn and (isinstance(error, SchemaError) or error.epsilon_spent == 0):
            with payer._account(to_change=True) as account:
                account.refund(receipt)
        raise


def _protection(options: FitOptions, by_id: bool, id_column: str | None) -> Protection:
    return Protection("person" if by_id else "row", options.neighbors, id_column)


def _check_kind(budget: Any) -> None:
    if budget is not None and not isinstance(budget, (PrivacyBudget, BudgetPart)):
        raise ValueError(
            f"budget must be a PrivacyBudget, one part of a split one, or None, but is a {type(budget).__name__}."
        )


def _check_part(part: BudgetPart, options: FitOptions) -> None:
    if not options.refined:
        raise ValueError(
            "A part of a split budget cannot pay for ISSP alone (method='issp', or an option that selects it) "
            "or for estimate_variance. Run those before the split. Nothing was spent."
        )
    if (options.epsilon, options.delta) != (part.terms.epsilon, part.terms.delta):
        raise ValueError(
            "A part of a split budget sets the fit's privacy itself. Leave epsilon and delta out."
        )
