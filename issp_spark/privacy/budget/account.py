"""The rules of a budget: a list of entries, what they add up to, and which entry may come next.

An entry is plain JSON, with its amounts as exact fractions. Its `kind` is one of:

    total    the budget itself; the first entry
    charge   a fit's own ε and δ, and what it protects if that is known
    split    all that remained, as one Rényi ledger with its terms and the parts' shares
    part     a fit paid with a part, and what that fit protects
    refund   takes back the charge or part at the place `of`
"""

from __future__ import annotations

import math
import uuid
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime, timezone
from fractions import Fraction
from numbers import Integral
from typing import Any

from issp_spark.common.options import check_budget, check_number
from issp_spark.errors import BudgetExceeded, MixedGuaranteeWarning
from issp_spark.privacy.budget.protection import Charge, Exact, Guarantee, Protection
from issp_spark.privacy.renyi import Terms
from issp_spark.privacy.renyi_ledger import terms_for

Entry = dict[str, Any]

MOST_PARTS, LEAST_SHARE = 10_000, 1e-6


def exact(epsilon: Any, delta: Any) -> Exact:
    """The numbers as they were written, so that three fits at 0.1 fill a budget of 0.3."""
    return (
        Fraction(repr(check_number("epsilon", epsilon, 0, math.inf))),
        Fraction(repr(check_number("delta", delta, 0, 1, closed=True))),
    )


def exact_shares(parts: Any) -> list[Fraction]:
    """Of a count of equal parts, or of a list of shares. They add up to at most 1."""
    if isinstance(parts, Integral) and not isinstance(parts, bool) and 1 <= int(parts) <= MOST_PARTS:
        return [Fraction(1, int(parts))] * int(parts)
    listed = list(parts) if isinstance(parts, Iterable) and not isinstance(parts, (str, bytes, dict)) else []
    if not 1 <= len(listed) <= MOST_PARTS:
        raise ValueError(
            f"Split a budget into a whole number of parts from 1 to {MOST_PARTS:,}, or by a list of as many "
            f"shares, such as [0.5, 0.25, 0.25]. This is neither: {parts!r:.60}."
        )
    shares = [Fraction(repr(check_number("A share", share, LEAST_SHARE, 1, closed=True))) for share in listed]
    whole = sum(shares, Fraction(0))
    if whole > 1 + 1e-12:  # [1 / 11] * 11 is over by its rounding alone, and is scaled down
        raise ValueError(f"The shares add up to {float(whole):.12g}. They must add up to at most 1.")
    return [share / max(whole, Fraction(1)) for share in shares]


def _entry(kind: str, amount: Exact | None = None, **details: Any) -> Entry:
    numbers = {} if amount is None else {"epsilon": str(amount[0]), "delta": str(amount[1])}
    return {
        "kind": kind,
        "at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        **numbers,
        **details,
    }


def _amount_of(entry: Entry) -> Exact:
    return Fraction(entry["epsilon"]), Fraction(entry["delta"])


def _protection_of(entry: Entry) -> Protection | None:
    return Protection(**entry["protects"]) if entry.get("protects") else None


def _at_most(amount: Fraction) -> float:
    near = float(amount)
    return near if Fraction(repr(near)) <= amount else math.nextafter(near, 0)


class Account:
    """A method that spends adds one entry and returns its place, or raises and adds nothing."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = [entries[0]]
        self.total = self.left = _amount_of(entries[0])
        self.ledger: Entry | None = None  # the split
        self.payments: dict[int, Entry] = {}  # by place, the charges, split and parts that stand
        for entry in entries[1:]:
            self._add(entry)

    @classmethod
    def new(cls, total: Exact) -> Account:
        return cls([_entry("total", total)])

    def _add(self, entry: Entry) -> int:
        place, kind = len(self.entries), entry["kind"]
        if kind == "refund":
            moved, sign = self.payments.pop(entry["of"]), 1
        else:
            moved, sign = self.payments.setdefault(place, entry), -1
        if moved["kind"] != "part":
            epsilon, delta = _amount_of(moved)
            self.left = self.left[0] + sign * epsilon, self.left[1] + sign * delta
        if kind == "split":
            self.ledger = entry
        self.entries.append(entry)
        return place

    @property
    def remaining(self) -> tuple[float, float]:
        """Rounded down, so that a fit may ask for exactly this."""
        return _at_most(self.left[0]), _at_most(self.left[1])

    @property
    def parts(self) -> dict[int, Terms]:
        """By number. A share is within 2⁻⁵³ of its exact value, which the slack in the total and δ_r covers."""
        if self.ledger is None:
            return {}
        whole, shares = Terms(**self.ledger["terms"]), self.ledger["shares"]
        return {
            number: replace(whole, share=float(Fraction(share))) for number, share in enumerate(shares, 1)
        }

    @property
    def parts_spent(self) -> dict[int, Entry]:
        return {entry["part"]: entry for entry in self.payments.values() if entry["kind"] == "part"}

    def charges(self) -> dict[int, Charge]:
        """By place, the charges and the split that stand. A split protects what its spent parts do."""
        parts = [Protection(**entry["protects"]) for entry in self.parts_spent.values()]
        of_split = max(parts, key=lambda part: part.id_column is not None, default=None)
        return {
            place: (_amount_of(entry), of_split if entry is self.ledger else _protection_of(entry))
            for place, entry in self.payments.items()
            if entry["kind"] != "part"
        }

    def _published(self, *, with_split: bool) -> list[Charge]:
        charges = self.charges().items()
        return [charge for place, charge in charges if with_split or self.entries[place] is not self.ledger]

    @property
    def guarantee(self) -> Guarantee:
        """A split counts in full once a part is spent. Until then it has released nothing."""
        return Guarantee(self._published(with_split=bool(self.parts_spent)))

    def _warn_if_mixed(self, earlier: Sequence[Charge], amount: Exact, protection: Protection | None) -> None:
        """It comes before the entry, so that nothing is spent where warnings are errors."""
        others = [other for _, other in earlier if other and protection and protection.differs_from(other)]
        if others:
            warnings.warn(
                f"This charge protects {protection}, but an earlier one on the same budget protects {others[0]}. "
                f"Together the charges protect {Guarantee([*earlier, (amount, protection)]).brief()}. For the "
                "total to hold as it is stated, give every fit the same privacy id and the same neighbors.",
                MixedGuaranteeWarning,
                stacklevel=4,
            )

    def require(self, amount: Exact, who: str = "This fit needs") -> None:
        if amount[0] > self.left[0] or amount[1] > self.left[1]:
            advice = "Ask for less, or stop here." if self.ledger is None else "It is split: pay with a part."
            epsilon, delta = self.remaining
            raise BudgetExceeded(
                f"{who} epsilon = {float(amount[0]):g} and delta = {float(amount[1]):g}, and the budget has "
                f"{epsilon:g} and {delta:g} left. No data was read. {advice}"
            )

    def charge(self, amount: Exact, protection: Protection | None) -> int:
        self.require(amount)
        self._warn_if_mixed(self.guarantee.charges, amount, protection)
        return self._add(_entry("charge", amount, protects=protection and asdict(protection)))

    def split(self, shares: Sequence[Fraction]) -> int:
        if self.ledger is not None:
            raise BudgetExceeded("The budget is split already, and that is final. Pay with the parts it has.")
        epsilon, delta = self.remaining
        if not (epsilon and delta):
            raise BudgetExceeded(
                f"Nothing can be split: epsilon = {epsilon:g} and delta = {delta:g} are left."
            )
        try:
            terms = terms_for(*check_budget(epsilon, delta), levels=True)
        except ValueError as error:
            raise ValueError(f"What remains of the budget cannot be split: its {error}") from None
        details = {"terms": asdict(terms), "shares": list(map(str, shares)), "id": uuid.uuid4().hex}
        return self._add(_entry("split", self.left, **details))

    def require_part(self, number: int, terms: Terms, protection: Protection | None = None) -> None:
        if self.parts.get(number) != terms:
            raise BudgetExceeded(
                f"The budget has no such part {number}: it is of another budget, or the file was replaced. "
                "No data was read. Take a part from this budget's `parts`."
            )
        spent = self.parts_spent
        if number in spent:
            raise BudgetExceeded(
                f"Part {number} of the budget is spent. A part pays for one fit, even a refused one. "
                "No data was read. Pay with another part, or stop here."
            )
        for earlier in (Protection(**entry["protects"]) for entry in spent.values()):
            if protection is not None and protection.differs_from(earlier):
                raise ValueError(
                    f"The parts of this budget protect {earlier}, but this fit would protect {protection}. "
                    "All the parts must agree on the privacy id and on neighbors. Nothing was spent."
                )

    def spend_part(self, number: int, terms: Terms, protection: Protection) -> int:
        self.require_part(number, terms, protection)
        self._warn_if_mixed(self._published(with_split=False), exact(terms.epsilon, terms.delta), protection)
        return self._add(_entry("part", part=number, protects=asdict(protection)))

    def refund(self, place: int) -> int:
        return self._add(_entry("refund", of=place))

    def statement(self) -> dict[str, Any]:
        def named(amount: Iterable[Any]) -> dict[str, float]:
            return dict(zip(("epsilon", "delta"), map(float, amount), strict=True))

        spent, shares = self.parts_spent, self.ledger["shares"] if self.ledger else []
        return {
            "total": named(self.total),
            "spent": named(total - left for total, left in zip(self.total, self.left, strict=True)),
            "remaining": named(self.remaining),
            "guarantee": self.guarantee.to_dict(),
            "charges": [
                {
                    "at": self.entries[place]["at"],
                    "kind": self.entries[place]["kind"],
                    **named(amount),
                    "protects": protection and asdict(protection),
                }
                for place, (amount, protection) in self.charges().items()
            ],
            "parts": [
                {
                    "number": number,
                    "share": float(Fraction(share)),
                    "spent_at": spent[number]["at"] if number in spent else None,
                    "protects": dict(spent[number]["protects"]) if number in spent else None,
                }
                for number, share in enumerate(shares, 1)
            ],
        }
