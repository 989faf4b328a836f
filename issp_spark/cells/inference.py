"""Signs that a few rows decided a column's type, as they do when pandas or polars loads a table.

A type that was inferred lets one row change how all the others are read. Where that shows, the fit stops before it
spends. The checks here only ever stop a fit: they never choose how a cell is read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from issp_spark.cells.columns import BOOLEAN, NUMBER, FrameColumns, cell_kind
from issp_spark.cells.ids import NUMERAL, are_rounded
from issp_spark.cells.values import is_missing
from issp_spark.errors import SchemaError

# What a loader would have given that type: pandas takes the first form of a number, and polars only the second.
_SPELLINGS = {
    NUMBER: [rf"\s*(?:{NUMERAL}|[+-]?inf(?:inity)?)\s*", r"-?[0-9]{1,18}(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?"],
    BOOLEAN: ["true|false"],
}
_FIXES = {
    NUMBER: "If it holds numbers, make the other cells missing, as pd.to_numeric(column, errors='coerce') does. "
    "If it is a category, write C({name}).",
    BOOLEAN: "Make the other cells missing, or list the levels, as in C({name}, levels=[False, True, '*']).",
}


def require_settled_kind(table: FrameColumns, name: str, people: np.ndarray | None, *, marked: bool) -> None:
    """For a column whose levels would be found. If it is `marked` as a category, numbers would be levels too."""
    if not table.is_untyped(name):
        return
    for kind in (BOOLEAN,) if marked else (NUMBER, BOOLEAN):
        if any(_are_few(odd, filled, people) for odd, filled in _odd_rows(table, name, kind)):
            fix = _FIXES[kind].format(name=name if name.isidentifier() else f"Q({name!r})")
            raise SchemaError(
                f"The column {name!r} holds {kind}s but for a few cells, and those few would change the terms of "
                f"the model. {fix} Best of all, declare its type when you load the table."
            )


def _are_few(odd: np.ndarray, filled: np.ndarray, people: np.ndarray | None) -> bool:
    """One row, one person's rows, or up to one row in a hundred."""
    if not odd.any():
        return False
    return bool(odd.sum() <= max(1, filled.sum() / 100) or (people is not None and np.ptp(people[odd]) == 0))


def _odd_rows(table: FrameColumns, name: str, kind: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows that are not of that kind, by their type or by their text, among those that are not null."""
    codes, texts = table.distinct(name)
    filled = np.array([*(text is not None for text in texts), False])[codes]
    if alike := {own for own in table.cell_types(name) if cell_kind(own) == kind}:
        yield (
            np.array([type(cell) not in alike and not is_missing(cell) for cell in table.objects(name)]),
            filled,
        )
    for pattern in _SPELLINGS[kind]:
        fits = re.compile(pattern, re.ASCII | re.IGNORECASE).fullmatch
        yield np.array([*(text is not None and not fits(text) for text in texts), False])[codes], filled


def require_whole_codes(table: FrameColumns, name: str) -> None:
    """For a column that is read as levels. One blank among 64-bit codes makes them doubles, and merges some."""
    if table.kind(name) == NUMBER and re.match("(?i)float64|double", table.type_name(name)):
        codes = table.numbers(name)
        if are_rounded(codes[np.abs(codes) <= 2.0**64]):
            raise SchemaError(
                f"The column {name!r} is a category, but holds floats too large to tell whole numbers apart. "
                f"Load it as text or as nullable integers, as in dtype={{{name!r}: 'Int64'}}."
            )
