"""A privacy budget across fits, and the parts that it splits into."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from issp_spark.common.parameters import documented
from issp_spark.errors import BudgetFileError
from issp_spark.privacy.budget.account import Account, exact, exact_shares
from issp_spark.privacy.budget.file import BudgetFile
from issp_spark.privacy.budget.protection import RELATIONS, Protection
from issp_spark.privacy.renyi import Terms


class Amount(NamedTuple):
    epsilon: float
    delta: float


@documented(
    epsilon="The total ε of all the fits that it may pay for.",
    delta="Their total δ.",
    path="A file that keeps the record. None keeps it in memory.",
)
class PrivacyBudget:
    """Adds up the ε and δ of fits, refused ones included, and stops a fit that would overspend.

    >>> budget = PrivacyBudget(epsilon=2.0, delta=1e-6)
    >>> budget.charge(1.5, 5e-7)
    >>> budget.remaining
    Amount(epsilon=0.5, delta=5e-07)

    It is safe across threads, and a copy is the same budget. Without a `path` it lives in one process and
    cannot be pickled. With one, its record is in that file, and holds across processes, runs and crashes. The
    file is made if there is none; one that exists must have the same totals.
    """

    def __init__(self, epsilon: float, delta: float, path: str | os.PathLike[str] | None = None) -> None:
        account = Account.new(exact(epsilon, delta))
        if path is None:
            self._keep_in(account)
            return
        file = BudgetFile(path)
        file.create(account)
        self._keep_in(file)
        if self._total != account.total:
            raise BudgetFileError(
                f"The budget in {file.path} is epsilon = {self.total.epsilon!r} and delta = "
                f"{self.total.delta!r}, not {epsilon} and {delta}. Its totals never change: give those."
            )

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> PrivacyBudget:
        """The budget in a file that exists. It never makes one, so a wrong path cannot reset the count."""
        budget = cls.__new__(cls)
        budget._keep_in(BudgetFile(path))
        return budget

    def _keep_in(self, store: Account | BudgetFile) -> None:
        self._store, self._lock, self._process = store, threading.Lock(), os.getpid()
        with self._account() as account:
            self._total = account.total

    @contextmanager
    def _account(self, *, to_change: bool = False) -> Iterator[Account]:
        """No other thread or process can spend while the block runs."""
        store = self._store
        if to_change and self.path is None and self._process != os.getpid():
            raise ValueError(
                "This process has a forked copy of the budget, so each process could spend the whole of it. "
                "To share a budget among processes, give it a path."
            )
        with self._lock:
            held = store.held(to_change=to_change) if isinstance(store, BudgetFile) else nullcontext(store)
            with held as account:
                yield account

    @property
    def path(self) -> str | None:
        return self._store.path if isinstance(self._store, BudgetFile) else None

    @property
    def total(self) -> Amount:
        return Amount(*map(float, self._total))

    @property
    def spent(self) -> Amount:
        return Amount(**self.to_dict()["spent"])

    @property
    def remaining(self) -> Amount:
        with self._account() as account:
            return Amount(*account.remaining)

    @property
    def parts(self) -> list[BudgetPart]:
        """Those that `split` made, in this or an earlier run, spent or not."""
        with self._account() as account:
            return [BudgetPart(self, number, terms) for number, terms in account.parts.items()]

    def guarantee(self) -> str:
        """In plain words, what the charges so far guarantee together. `to_dict` has it in figures."""
        with self._account() as account:
            return str(account.guarantee)

    def charge(
        self, epsilon: float, delta: float, *, neighbors: str | None = None, privacy_id: str | None = None
    ) -> None:
        """Record what was spent elsewhere, or raise BudgetExceeded and take nothing.

        Say what it protects as you would to a fit: `neighbors`, and `privacy_id` if it protects people and not
        rows. Without them the charge is of unknown kind.
        """
        if privacy_id is not None and not (isinstance(privacy_id, str) and privacy_id):
            raise ValueError("privacy_id must be the name of the column that says whose a row is.")
        protection = None
        if neighbors in RELATIONS:
            protection = Protection("row" if privacy_id is None else "person", str(neighbors), privacy_id)
        elif neighbors is not None or privacy_id is not None:
            raise ValueError(f"neighbors must be 'replace' or 'add_remove', but is {neighbors!r}.")
        with self._account(to_change=True) as account:
            account.charge(exact(epsilon, delta), protection)

    def split(self, parts: int | Sequence[float]) -> list[BudgetPart]:
        """Reserve all that remains for several fits: so many equal parts, or one for each share.

            first, second, third = budget.split([0.5, 0.25, 0.25])

        Pass a part to one fit as `budget=`, with no epsilon or delta. Each of k equal parts gives about √k
        times the noise of a single fit, where ε / k would give k times.
        """
        with self._account(to_change=True) as account:
            account.split(exact_shares(parts))
        return self.parts

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON: the totals, their guarantee, each charge that stands, and the parts."""
        with self._account() as account:
            return {"path": self.path, **account.statement()}

    def __copy__(self) -> PrivacyBudget:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> PrivacyBudget:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path is None:
            raise TypeError(
                "A PrivacyBudget cannot be pickled: each copy could spend the whole of it. "
                "To share one among processes, give it a path."
            )
        return PrivacyBudget.open, (self.path,)

    def __repr__(self) -> str:
        place = "" if self.path is None else f", path={self.path!r}"
        try:
            state = "spent {:g} and {:g}".format(*self.spent)
            with self._account() as account:
                guarantee = account.guarantee
            if guarantee.unit is not None:
                proviso = ", if the charges of unknown kind do too" if guarantee.unknown else ""
                state += f"; protects {guarantee.brief()}{proviso}"
        except BudgetFileError:
            state = "its file cannot be read"
        return f"PrivacyBudget(epsilon={self.total.epsilon:g}, delta={self.total.delta:g}{place}; {state})"


@dataclass(frozen=True, repr=False)
class BudgetPart:
    """Pays for one fit. Whether it is spent is in its budget's record, so a copy is the same part."""

    budget: PrivacyBudget
    number: int  # from 1
    terms: Terms

    @property
    def share(self) -> float:
        return self.terms.share

    @property
    def split_id(self) -> str:
        """The same for all the parts of one split. A split that has no id goes by its time."""
        with self.budget._account() as account:
            split = account.ledger or {}
        return str(split.get("id", split.get("at")))

    @property
    def spent(self) -> bool:
        with self.budget._account() as account:
            return self.number in account.parts_spent

    def __repr__(self) -> str:
        return (
            f"BudgetPart(number={self.number}, share={self.share:.4g} of "
            f"epsilon={self.terms.epsilon:g}, delta={self.terms.delta:g})"
        )
