"""matching.level_position with short cuts, so that a category costs about what indicators made by hand do."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyspark.sql import types as T

from issp_spark.cells.levels import Levels, level_key
from issp_spark.spark.sql.matching import level_position
from issp_spark.spark.sql.quoting import literal

_WORD = r"^[A-Za-z][!-~]*\z"  # its key is its lower case


def quick_position(name: str, value: str, kind: T.DataType, levels: Sequence[str]) -> str:
    """Each row's place in `levels`, in SQL. Whole numbers never become text, and plain text needs no normalising."""
    known = Levels.of(levels)
    if isinstance(kind, T.IntegralType):
        wholes = {int(key) for key in map(level_key, levels) if key and re.fullmatch(r"-?[0-9]{1,19}", key)}
        places = {f"{whole:d}L": known.position(whole) for whole in sorted(wholes) if abs(whole) < 2**63}
        rest = f"IF({value} IS NULL, NULL, {_whole(known.others)})"
        return _look_up(places, f"bigint({value})", rest)
    plain = {literal(key): place for key, place in known.keys.items() if key.isascii() and key}
    rest = level_position(name, value, kind, levels)
    if not isinstance(kind, T.StringType):
        return rest
    if len(known.keys) == len(levels):  # or else some levels differ in their spelling alone
        rest = f"IF(string({value}) RLIKE {literal(_WORD)}, {_whole(known.others)}, {rest})"
    return _look_up(plain, f"lower(string({value}))", rest)


def _whole(place: int | None) -> str:
    return "int(NULL)" if place is None else f"{place:d}"


def _look_up(places: dict[str, int | None] | dict[str, int], key: str, rest: str) -> str:
    items = ", ".join(f"{item}, {_whole(place)}" for item, place in places.items())
    return f"coalesce(try_element_at(map({items}), {key}), {rest})" if places else rest
