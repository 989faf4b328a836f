"""The columns of a pandas, polars or Arrow table, or of a dict. No error quotes a cell."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from issp_spark.cells.labels import Aliases
from issp_spark.cells.levels import Levels, level_key
from issp_spark.cells.times import read_time
from issp_spark.cells.values import clock_parts, distinct_texts, is_missing, numbers, typed_times
from issp_spark.common.names import did_you_mean
from issp_spark.errors import SchemaError

# The kinds of column
NUMBER, BOOLEAN, TEXT, TIME, OTHER, NESTED = "number", "boolean", "text", "time", "other", "nested"


def library(data: Any) -> str:
    """The package that defines the type of `data`, or one that it extends."""
    homes = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((home for home in homes if home in ("pandas", "polars", "pyarrow", "pyspark")), homes[0])


def is_frame(data: Any) -> bool:
    return library(data) in ("pandas", "polars", "pyarrow") and hasattr(type(data), "columns")


def cell_kind(kind: type) -> str:
    """Of a Python object in a column that has no type of its own."""
    if issubclass(kind, (bool, np.bool_)):
        return BOOLEAN
    return NUMBER if issubclass(kind, (Real, Decimal)) and kind is not np.timedelta64 else TEXT


class FrameColumns:
    """Reads columns by name. A name that differs in letter case alone is found too, as in Spark.

    `names` are the columns. `findable` adds the named levels of a pandas index, which a column of that name hides.
    """

    def __init__(self, data: Any, aliases: Aliases | None = None) -> None:
        if type(data).__name__ == "LazyFrame":
            raise SchemaError("A polars LazyFrame has no rows yet. Call .collect() on it first.")
        self._data, self._library, self._aliases = data, library(data), aliases or {}
        if isinstance(data, Mapping):
            self._data, self._library = [_as_column(cells) for cells in data.values()], "dict"
            if len(lengths := set(map(len, self._data))) > 1:
                raise SchemaError("The columns differ in length. Give each a value for every row.")
            names, self.rows = list(data), max(lengths, default=0)
        else:
            names, self.rows = data.column_names if self._library == "pyarrow" else data.columns, len(data)
        self.names = [str(name) for name in names]
        index = data.index.names if self._library == "pandas" else ()
        self.findable = [*self.names, *("" if name is None else str(name) for name in index)]
        self._distinct: dict[int, tuple[np.ndarray, list[str | None]]] = {}
        self._columns: dict[int, Any] = {}
        self._types: dict[int, set[type]] = {}

    def find(self, name: str | int) -> int:
        if isinstance(name, int):
            return name
        for spelling in (str, str.lower):
            for names in (self.names, self.findable):
                places = [at for at, own in enumerate(names) if spelling(own) == spelling(name)]
                if len(places) > 1:
                    raise SchemaError(
                        f"The table has several columns named {name!r}. Rename or drop all but one."
                    )
                if places:
                    return places[0]
        hint = did_you_mean(name, self.findable) or f" Its columns are {', '.join(self.names[:30])}."
        raise SchemaError(f"The table has no column {name!r}.{hint}")

    def series(self, name: str | int) -> Any:
        """The column of that name, or at that place, as its own library holds it."""
        at = self.find(name)
        if at >= len(self.names):
            return _as_column(self._data.index.get_level_values(self._data.index.names[at - len(self.names)]))
        if self._library == "pandas":
            return self._data.iloc[:, at]
        return self._data.to_series(at) if self._library == "polars" else self._data[at]

    def _values(self, name: str | int) -> Any:
        if (at := self.find(name)) not in self._columns:
            self._columns[at] = _readable(self.series(at))
        return self._columns[at]

    def objects(self, name: str | int) -> list[Any]:
        """The cells of a column of Python objects, and nothing for any other."""
        values = self._values(name)
        return values.tolist() if library(values) == "pandas" and values.dtype == object else []

    def cell_types(self, name: str | int) -> set[type]:
        """Those of `objects` that are not missing."""
        if (at := self.find(name)) not in self._types:
            self._types[at] = {type(cell) for cell in self.objects(at) if not is_missing(cell)}
        return self._types[at]

    def kind(self, name: str | int) -> str:
        """Python objects are numbers or booleans if all are, blanks aside. inference.py stops a near miss."""
        values = self._values(name)
        if library(values) == "pandas":
            if values.dtype == object:
                kinds = set(map(cell_kind, self.cell_types(name))) or {NUMBER}
                return kinds.pop() if len(kinds) == 1 else TEXT
            if values.dtype.name.startswith(("str", "category")):
                return TEXT
            return {"b": BOOLEAN, "i": NUMBER, "u": NUMBER, "f": NUMBER, "M": TIME}.get(
                values.dtype.kind, OTHER
            )
        from pyarrow import types

        tests = {
            BOOLEAN: [types.is_boolean],
            NUMBER: [types.is_integer, types.is_floating, types.is_decimal, types.is_null],
            NESTED: [types.is_nested],
            TEXT: [types.is_dictionary, lambda kind: "string" in str(kind)],
            TIME: [types.is_date, types.is_timestamp],
        }
        return next((kind for kind, own in tests.items() if any(test(values.type) for test in own)), OTHER)

    def type_name(self, name: str | int) -> str:
        """Without the list of categories, which came from the data."""
        series = self.series(name)
        return str(series.type if library(series) == "pyarrow" else series.dtype).partition("(")[0]

    def is_untyped(self, name: str) -> bool:
        """Whether it is text or objects, which is what a loader falls back on, and no declared category."""
        return self.kind(name) == TEXT and not re.match("(?i)categor|dictionary|enum", self.type_name(name))

    def holds_times(self, name: str) -> bool:
        """Whether it has a type of dates or times, or Python's own dates and nothing else."""
        types = self.cell_types(name)
        return (
            all(issubclass(own, (date, np.datetime64)) for own in types) if types else self.kind(name) == TIME
        )

    def has_zone(self, name: str) -> bool:
        """Whether its type allows a time zone. Python's dates have none, and no one row may decide that."""
        if date in (types := self.cell_types(name)):
            if len(types) > 1:
                raise self._error(
                    name, "and mixes dates with other cells. Convert it, as pd.to_datetime does."
                )
            return False
        return (typed := typed_times(self._values(name))) is None or typed[1] is not None

    def numbers(self, name: str | int) -> np.ndarray:
        """Doubles, with NaN for missing cells. Text and categories may hold numbers."""
        values, kind, result = self._values(name), self.kind(name), None
        if library(values) == "pandas" and values.dtype == object:
            result = numbers(values.to_numpy())
        elif kind == TEXT:
            codes, texts = self.distinct(name)
            used = set(np.unique(codes).tolist())  # a category that no row has may be anything
            result = numbers([*(text if at in used else None for at, text in enumerate(texts)), None])
            result = None if result is None else result[codes]
        elif kind in (NUMBER, BOOLEAN) and library(values) == "pyarrow":
            result = np.asarray(values.cast("float64", safe=False))
        elif kind in (NUMBER, BOOLEAN):
            plain = isinstance(values.dtype, np.dtype)
            result = values.to_numpy() if plain else values.to_numpy(float, na_value=np.nan)
        if result is None:
            raise self._error(
                name,
                "but must hold numbers or booleans. Convert it, drop it, or make it a category in a formula, "
                "with issp_spark.ols.",
            )
        with np.errstate(all="ignore"):
            return result.astype(float, copy=False)

    def times(self, name: str, *, utc: bool = False) -> np.ndarray:
        """Microseconds since 1970, on the clock as written or else in UTC. NaN where a cell is no date or time."""
        if typed := typed_times(self._values(name)):
            seconds, nanoseconds, _ = clock_parts(typed[0], None if utc else typed[1])
            return np.where(np.isnat(typed[0]), np.nan, seconds * 1e6 + nanoseconds // 1000)
        if self.kind(name) != TEXT and not np.isnan(self.numbers(name)).all():
            raise self._error(name, "but is used as a date. Convert it, as pd.to_datetime does.")
        codes, texts = self.distinct(name)
        times = [read_time(text or "") for text in [*texts, None]]
        return np.array([time and (time.utc if utc else time.clock) for time in times], float)[codes]

    def distinct(self, name: str | int) -> tuple[np.ndarray, list[str | None]]:
        """Each row's place in a list of the cells as text, or −1 for a null, and that list."""
        if (at := self.find(name)) not in self._distinct and self.kind(at) != NESTED:
            with suppress(NotImplementedError), np.errstate(all="ignore"):  # Arrow cannot group every type
                self._distinct[at] = distinct_texts(self._values(at))
        if at not in self._distinct:
            raise self._error(at, "so it cannot be a category. Cast it to text.")
        return self._distinct[at]

    def keys(self, name: str) -> tuple[np.ndarray, list[str | None]]:
        """The same, with the level that each cell would be found as."""
        codes, texts = self.distinct(name)
        return codes, [level_key(text) for text in texts]

    def positions(self, name: str, levels: Sequence[str], fallback: int | None) -> np.ndarray:
        """Each row's place in `levels`, or else `fallback`. NaN if that is None, or the cell is missing."""
        codes, texts = self.distinct(name)
        known = replace(Levels.of(levels, aliases=self._aliases.get(name)), others=fallback)
        return np.array([*map(known.position, texts), None], dtype=float)[codes]

    def _error(self, name: str | int, problem: str) -> SchemaError:
        own = self.findable[self.find(name)]
        return SchemaError(f"The column {own!r} has type {self.type_name(name)}, {problem}")


def _readable(series: Any) -> Any:
    """A pandas Series, or else an Arrow array, which groups text several times faster."""
    import pyarrow as pa

    if library(series) == "polars":
        foreign = str(series.dtype) in ("Object", "Int128", "UInt128")  # Arrow has no such types
        return _as_column(series.to_list()) if foreign else series.to_arrow()
    dtype = getattr(series, "dtype", None)
    if str(getattr(dtype, "storage", "")).startswith("pyarrow"):
        return series.array.__arrow_array__()
    if dtype is not None and dtype.name in ("object", "string", "str"):
        cells = series.to_numpy(object)
        types = {kind.__name__ for kind in set(map(type, cells))}
        if types - {"NoneType", "float", "NAType"} == {"str"}:
            with suppress(TypeError, ValueError):  # a float that is not NaN, or text that is not Unicode
                return pa.array(cells, pa.large_string(), from_pandas=True)
    return series


def _as_column(cells: Any) -> Any:
    """What has a type keeps it, and no type is inferred for what has none."""
    import pandas as pd

    if library(cells) in ("polars", "pyarrow"):
        return cells
    if isinstance(cells, np.ma.MaskedArray) or not hasattr(cells, "dtype") or cells.dtype == object:
        return pd.Series(list(cells) if isinstance(cells, np.ndarray) else cells, dtype=object)
    return pd.Series(cells)
