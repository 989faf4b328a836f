"""The warning that much of a scored column matches none of the model's levels. It holds no value and no count."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from issp_spark.cells.columns import FrameColumns
from issp_spark.cells.levels import OTHERS
from issp_spark.errors import UnmatchedLevelsWarning
from issp_spark.formula.factors import FOUND, Factor


def with_levels(factors: Iterable[Factor]) -> list[tuple[Factor, list[str]]]:
    """Each category that is a column, with its levels apart from the pool."""
    own = (factor for factor in factors if factor.by_key and not factor.is_computed)
    return [(factor, levels) for factor in own if (levels := [one for one in factor.levels if one != OTHERS])]


def warn_if_unmatched(factor: Factor, filled: int, unmatched: int) -> None:
    """Of the rows that have a value. A pool is meant to take some, and one that the user listed may take most."""
    if OTHERS not in factor.levels:
        much = unmatched > filled / 5
        fate = f"are scored as {factor.levels[0]!r}" if factor.kind == FOUND else "get no prediction"
    else:
        much = unmatched > filled / 2 if factor.kind == FOUND else unmatched == filled >= 20
        fate = f"are scored as the pool {OTHERS!r}"
    if much:
        shown = ", ".join(factor.levels[:5]) + ", ..." * (len(factor.levels) > 5)
        warnings.warn(
            f"Much of the column {factor.column!r} matches no level of the model ({shown}), and those rows {fate}. "
            "Check that the column holds what it held in the fit.",
            UnmatchedLevelsWarning,
            stacklevel=5,
        )


def check_matches(factors: Iterable[Factor], table: FrameColumns) -> None:
    for factor, levels in with_levels(factors):
        places = table.positions(factor.column, levels, len(levels))
        warn_if_unmatched(factor, int((places >= 0).sum()), int((places == len(levels)).sum()))
