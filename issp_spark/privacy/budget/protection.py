"""What a charge protects, and what charges of different kinds guarantee together (docs/proof.md)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

Exact = tuple[Fraction, Fraction]

RELATIONS = ("add_remove", "replace")


@dataclass(frozen=True)
class Protection:
    """The neighbouring tables that a charge cannot tell apart. The parts of one split must agree on it."""

    unit: str  # "row" or "person"
    neighbors: str
    id_column: str | None = None  # None also where the ids came without a name

    def differs_from(self, other: Protection) -> bool:
        return (self.unit, self.neighbors) != (other.unit, other.neighbors) or len(_ids([self, other])) > 1

    def __str__(self) -> str:
        return f"{_each(self.unit, self.id_column)} with neighbors={self.neighbors!r}"


Charge = tuple[Exact, Protection | None]  # None: what it protects was not recorded


def _each(unit: str, id_column: str | None) -> str:
    return f"each {unit}" + ("" if id_column is None else f" (by {id_column!r})")


def _ids(protections: Iterable[Protection]) -> list[str]:
    """The distinct id columns. Spark ignores the letter case of a name."""
    names = (protection.id_column for protection in protections)
    return list({str(name).casefold(): name for name in names if name is not None}.values())


def _two_steps(amount: Exact) -> Exact:
    """The guarantee for a removal followed by an addition."""
    epsilon, delta = amount
    growth = Fraction(math.exp(min(float(epsilon), 700)) * (1 + 1e-12))
    return 2 * epsilon, (1 + growth) * delta if epsilon <= 700 else Fraction(delta > 0)


def _cost(charge: Charge, unit: str, neighbors: str) -> Exact:
    amount, protection = charge
    if protection is None or protection.neighbors == "replace":
        return amount
    # To take one row from a person who has more is to replace that person.
    return amount if (protection.unit, neighbors) == (unit, "add_remove") else _two_steps(amount)


@dataclass(frozen=True)
class Guarantee:
    """What some charges guarantee together, for the largest unit that all of them protect."""

    charges: Sequence[Charge]

    @property
    def _known(self) -> list[Protection]:
        return list(dict.fromkeys(protection for _, protection in self.charges if protection is not None))

    @property
    def unknown(self) -> int:
        return sum(protection is None for _, protection in self.charges)

    @property
    def mixed(self) -> bool:
        known = self._known
        return len({(each.unit, each.neighbors) for each in known}) > 1 or len(_ids(known)) > 1

    @property
    def unit(self) -> str | None:
        """None if no charge says what it protects."""
        known = self._known
        if not known:
            return None
        return "person" if {each.unit for each in known} == {"person"} and len(_ids(known)) < 2 else "row"

    @property
    def id_column(self) -> str | None:
        return next(iter(_ids(self._known)), None) if self.unit == "person" else None

    def amount(self, neighbors: str) -> tuple[float, float]:
        """ε and δ under that relation. A δ of 1 promises nothing."""
        costs = [_cost(charge, self.unit or "row", neighbors) for charge in self.charges]
        return float(sum(cost[0] for cost in costs)), float(min(sum(cost[1] for cost in costs), 1))

    def brief(self) -> str:
        """It completes "The charges protect"."""
        if self.unit is None:
            return "an unknown unit"
        added, replaced = ("epsilon = {:g} and delta = {:g}".format(*self.amount(name)) for name in RELATIONS)
        who = _each(self.unit, self.id_column)
        if self._rows_alone:
            who += ", and not people,"
        if added == replaced:
            return f"{who} against being added, removed or replaced, at {added}"
        return f"{who} against being added or removed at {added}, and against being replaced at {replaced}"

    @property
    def _rows_alone(self) -> bool:
        """Some charges were meant for people, and the total is not."""
        return self.unit == "row" and any(each.unit == "person" for each in self._known)

    def conditions(self, noun: str = "charge") -> list[str]:
        """What `brief` takes for granted."""
        found = ["A row that is replaced must keep its privacy id."] if self._rows_alone else []
        unnamed = any(each is not None and each.id_column is None for _, each in self.charges)
        if self.unit == "person" and unnamed and len(self.charges) > 1:
            found.append(f"Some ids have no name, so this holds only if every {noun} means the same people.")
        if self.unknown:
            found.append(
                f"This holds only if the {self.unknown} {noun}{'s' * (self.unknown > 1)} of unknown kind "
                f"{'give' if self.unknown > 1 else 'gives'} the same protection."
            )
        return found

    def __str__(self) -> str:
        if not self.charges:
            return "Nothing is spent."
        if self.unit is None:
            return "No charge says what it protects, so the sum holds only for what all of them protect."
        differ = [f"The charges differ: they protect {'; '.join(map(str, self._known))}."] * self.mixed
        return " ".join([*differ, f"Together the charges protect {self.brief()}.", *self.conditions()])

    def to_dict(self) -> dict[str, Any]:
        amounts = {
            name: dict(zip(("epsilon", "delta"), self.amount(name), strict=True)) if self.unit else None
            for name in RELATIONS
        }
        facts = {"mixed": self.mixed, "unknown_charges": self.unknown, "text": str(self)}
        return {"unit": self.unit, "id_column": self.id_column, **amounts, **facts}
