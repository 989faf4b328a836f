"""The columns of a pandas, polars or Arrow table. Types are the declared ones, and no error quotes a cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from issp_spark.cells.levels import level_key
from issp_spark.cells.values import Cell, distinct_cells, numbers
from issp_spark.common.names import did_you_mean
from issp_spark.errors import SchemaError

NUMBER, BOOLEAN, TEXT, OTHER, NESTED = "number", "boolean", "text", "other", "nested"  # the kinds of column


class Cells(NamedTuple):
    """A column read as levels."""

    codes: np.ndarray  # each row's place in the two lists, or −1 for a null
    distinct: list[Cell]
    keys: list[str | None]


def library(data: Any) -> str:
    """The package that defines the type of `data`, or one that it extends."""
    homes = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((home for home in homes if home in ("pandas", "polars", "pyarrow", "pyspark")), homes[0])


def is_frame(data: Any) -> bool:
    return library(data) in ("pandas", "polars", "pyarrow") and hasattr(type(data), "columns")


class FrameColumns:
    """Reads columns by name. A name that differs in letter case alone is found too, as in Spark."""

    def __init__(self, data: Any) -> None:
        if type(data).__name__ == "LazyFrame":
            raise SchemaError("A polars LazyFrame has no rows yet. Call .collect() on it first.")
        self._data, self._library = data, library(data)
        self.names = [
            str(name) for name in (data.column_names if self._library == "pyarrow" else data.columns)
        ]
        self.rows = len(data)
        self._cells: dict[str, Cells] = {}

    def find(self, name: str) -> int:
        places = [at for at, own in enumerate(self.names) if own == name]
        places = places or [at for at, own in enumerate(self.names) if own.lower() == name.lower()]
        if len(places) > 1:
            raise SchemaError(f"The table has several columns named {name!r}. Rename or drop all but one.")
        if not places:
            hint = did_you_mean(name, self.names) or f" Its columns are {', '.join(self.names[:30])}."
            raise SchemaError(f"The table has no column {name!r}.{hint}")
        return places[0]

    def series(self, name: str | int) -> Any:
        """The column of that name, or at that place, as its own library holds it."""
        at = name if isinstance(name, int) else self.find(name)
        if self._library == "pandas":
            return self._data.iloc[:, at]
        return self._data.to_series(at) if self._library == "polars" else self._data.column(at)

    def _values(self, name: str | int) -> Any:
        """A pandas Series, or else an Arrow array."""
        series = self.series(name)
        if self._library == "polars":
            if str(series.dtype) == "Object":
                import pandas as pd

                return pd.Series(series.to_list(), dtype=object)
            wide = str(series.dtype) in ("Int128", "UInt128")  # Arrow has no such types
            return (series.cast(float) if wide else series).to_arrow()
        if self._library == "pandas" and hasattr(series.dtype, "pyarrow_dtype"):
            return series.array.__arrow_array__()
        return series

    def kind(self, name: str | int) -> str:
        values = self._values(name)
        if library(values) == "pandas":
            if values.dtype.kind in "biuf":
                return BOOLEAN if values.dtype.kind == "b" else NUMBER
            return TEXT if values.dtype.name.startswith(("object", "str", "category")) else OTHER
        from pyarrow import types

        kinds: Mapping[str, list[Callable[[Any], bool]]] = {
            BOOLEAN: [types.is_boolean],
            NUMBER: [types.is_integer, types.is_floating, types.is_decimal, types.is_null],
            TEXT: [types.is_dictionary, lambda kind: "string" in str(kind) and not types.is_nested(kind)],
            NESTED: [types.is_nested],
        }
        return next((kind for kind, tests in kinds.items() if any(t(values.type) for t in tests)), OTHER)

    def type_name(self, name: str | int) -> str:
        """Without the list of categories, which came from the data."""
        series = self.series(name)
        return str(series.type if self._library == "pyarrow" else series.dtype).partition("(")[0]

    def numbers(self, name: str | int) -> np.ndarray:
        """Doubles, with NaN for missing cells. pandas' object and category columns may hold numbers."""
        values, result = self._values(name), None
        if self.kind(name) in (NUMBER, BOOLEAN):
            if library(values) == "pyarrow":
                result = values.cast("float64", safe=False).to_numpy(zero_copy_only=False)
            elif isinstance(values.dtype, np.dtype):
                result = values.to_numpy()
            else:
                result = values.to_numpy(float, na_value=np.nan)
        elif self.type_name(name) in ("object", "category"):
            result = numbers(values.to_numpy(object))
        if result is None:
            raise SchemaError(
                f"The column {self.names[name] if isinstance(name, int) else name!r} has type "
                f"{self.type_name(name)}, but must hold numbers or booleans. Convert it, drop it, or make it a "
                "category in a formula, with issp_spark.ols."
            )
        with np.errstate(all="ignore"):
            return result.astype(float, copy=False)

    def cells(self, name: str) -> Cells:
        if name not in self._cells and self.kind(name) != NESTED:
            with suppress(NotImplementedError), np.errstate(all="ignore"):  # Arrow cannot group every type
                codes, cells = distinct_cells(self._values(name))
                self._cells[name] = Cells(codes, cells, [level_key(cell) for cell in cells])
        if name not in self._cells:
            raise SchemaError(
                f"The column {name!r} has type {self.type_name(name)}, so it cannot be a category. Cast it to text."
            )
        return self._cells[name]
