"""The factors of a formula: what each term multiplies. They are public, or released."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from issp_spark.cells.columns import BOOLEAN, NUMBER
from issp_spark.cells.levels import OTHERS, Levels
from issp_spark.formula.expressions import Tree, is_column, uses

LISTED, FOUND = "listed", "found"  # with NUMBER and BOOLEAN, the kinds of factor
TRUTHS = ("False", "True")


@dataclass(frozen=True)
class Factor:
    """A number, or a category whose levels are False and True, listed by the user, or found privately.

    The first level is the reference. A Coding saves the first four fields, and has a number for each function of
    a spline's `basis`.
    """

    name: str
    value: Tree
    kind: str = NUMBER
    levels: tuple[str, ...] = ()
    marked: bool = False  # written in C()
    reference: str | None = None  # named in Treatment()
    basis: tuple[Tree, ...] = ()
    whole: bool = False  # whether the basis sums to 1

    @property
    def by_key(self) -> bool:
        return self.kind in (LISTED, FOUND)

    @property
    def is_computed(self) -> bool:
        return not is_column(self.value)

    @property
    def column(self) -> str:
        """What a category's levels are those of: its column, or else the factor's own name."""
        return self.name if self.is_computed else self.value[1]

    @property
    def size(self) -> int | None:
        """The number of its levels or basis functions, and None for a plain number."""
        return len(self.levels) or len(self.basis) or None

    @property
    def spans_constant(self) -> bool:
        return self.kind != NUMBER or self.whole

    def place_of_reference(self, levels: Sequence[str]) -> int | None:
        if self.reference is None or self.reference in levels:
            return 0 if self.reference is None else levels.index(self.reference)
        return replace(Levels.of(levels), others=None).position(self.reference)

    def listing(self, levels: Sequence[str], kind: str = LISTED) -> Factor:
        """With these levels, its reference first. As in patsy, a whole number that is no level is a place."""
        first = self.place_of_reference(levels)
        if first is None and str(self.reference) in map(str, range(-len(levels), len(levels))):
            first = int(str(self.reference)) % len(levels)
        if first is None:
            raise ValueError(
                f"The reference {self.reference!r} is not among the levels of {self.column!r}, which are "
                f"{', '.join(levels)}. Name one of those."
            )
        ordered = (levels[first], *levels[:first], *levels[first + 1 :])
        return replace(self, kind=LISTED if first and kind == BOOLEAN else kind, levels=ordered)

    def fallback(self, *, scoring: bool) -> int | None:
        """The place of a value that is none of the levels. None makes the row missing.

        Where too few rows were left for a pool of their own, a fit skips them, so that they cannot bend the
        reference. They are scored as the reference.
        """
        if OTHERS in self.levels:
            return self.levels.index(OTHERS)
        return 0 if scoring and self.kind == FOUND else None

    def uses(self) -> Iterator[tuple[str, bool | None]]:
        return iter([(self.column, False)]) if self.by_key and not self.is_computed else uses(self.value)


def columns_of(factors: Iterable[Factor], *, numeric: bool | None = None) -> tuple[str, ...]:
    """The columns that they read: all, those read as numbers, or those read as text."""
    used = (use for factor in factors for use in factor.uses())
    return tuple(dict.fromkeys(name for name, as_number in used if numeric in (None, as_number)))


def listed_levels(factors: Iterable[Factor]) -> dict[str, tuple[str, ...]]:
    return {f.column: f.levels for f in factors if f.kind == LISTED and not f.is_computed}
