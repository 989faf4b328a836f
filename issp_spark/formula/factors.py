"""The factors of a formula: what each term multiplies. They are public, or released."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from issp_spark.cells.columns import NUMBER
from issp_spark.cells.levels import OTHERS
from issp_spark.formula.expressions import Tree, uses

LISTED, FOUND = "listed", "found"  # with NUMBER and BOOLEAN, the kinds of factor
TRUTHS = ("False", "True")


@dataclass(frozen=True)
class Factor:
    """A number, or a category whose levels are False and True, listed by the user, or found privately.

    The first level is the reference. The value of a listed or found category is a plain column.
    """

    name: str
    value: Tree
    kind: str = NUMBER
    levels: tuple[str, ...] = ()
    marked: bool = False  # written in C()

    @property
    def by_key(self) -> bool:
        return self.kind in (LISTED, FOUND)

    @property
    def column(self) -> str:
        return self.value[1]

    def fallback(self, *, scoring: bool) -> int | None:
        """The place of a value that is none of the levels. None makes the row missing.

        Where too few rows were left for a pool of their own, a fit skips them, so that they cannot bend the
        reference. They are scored as the reference, the commonest level.
        """
        if OTHERS in self.levels:
            return self.levels.index(OTHERS)
        return 0 if scoring and self.kind == FOUND else None

    def uses(self) -> Iterator[tuple[str, bool]]:
        return iter([(self.column, False)]) if self.by_key else uses(self.value)


def columns_of(factors: Iterable[Factor], *, numeric: bool | None = None) -> tuple[str, ...]:
    """The columns that they read: all, those read as numbers, or those read as text."""
    used = (use for factor in factors for use in factor.uses())
    return tuple(dict.fromkeys(name for name, as_number in used if numeric in (None, as_number)))


def listed_levels(factors: Iterable[Factor]) -> dict[str, tuple[str, ...]]:
    return {factor.column: factor.levels for factor in factors if factor.kind == LISTED}
