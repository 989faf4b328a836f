"""Cells in memory as numbers or as text. Each is read by itself: no row changes how another is read."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

Cell = str | bool | None


def numbers(values: Any) -> np.ndarray | None:
    """An array of numbers or booleans with NaN in its gaps, or None if `values` holds anything else.

    NumPy's own errors quote the offending value, so none of them is passed on, even as a cause.
    """
    try:
        with np.errstate(all="ignore"):
            if isinstance(values, np.ma.MaskedArray):
                values = np.ma.filled(values.astype(float), np.nan)
            array = np.asarray(values)
            if array.dtype.kind == "O":
                array = np.fromiter(map(_number, array.flat), float, array.size).reshape(array.shape)
        return array if array.dtype.kind in "biuf" else None
    except (TypeError, ValueError, ArithmeticError):
        return None


def _number(cell: Any) -> float:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return math.nan
    if isinstance(cell, np.complexfloating):
        raise TypeError
    try:
        return float(cell)
    except OverflowError:  # a whole number beyond floating point, which makes its row invalid
        return math.nan


def distinct_cells(values: Any) -> tuple[np.ndarray, list[Cell]]:
    """Codes into a list of cells, −1 for a null, for a pandas Series or an Arrow array."""
    import pandas as pd

    if not isinstance(values, pd.Series):
        codes, cells = _distinct_in_arrow(values)
    elif values.dtype.name == "category":
        codes, cells = distinct_cells(pd.Series(values.cat.categories))
        codes = np.append(codes, -1)[values.cat.codes.to_numpy()]
    elif values.dtype.kind != "O":
        codes, cells = pd.factorize(values.astype(np.float32) if values.dtype == np.float16 else values)
        cells = np.asarray(cells) if values.dtype.kind in "biuf" else cells
    else:  # pandas would take True for 1, and end a text at a NUL, by whichever row came first
        places: dict[Cell, int] = {}
        texts = (cell if type(cell) is str else _cell(cell) for cell in values.to_numpy(object))
        codes = np.fromiter((places.setdefault(text, len(places)) for text in texts), np.int64, len(values))
        cells = list(places)
    return codes, [_cell(cell) for cell in cells]


def _distinct_in_arrow(values: Any) -> tuple[np.ndarray, Any]:
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(values, pa.ChunkedArray) and not values.num_chunks:
        return np.zeros(0, np.int64), []
    if pa.types.is_dictionary(values.type):
        chunks = getattr(values, "chunks", [values])
        values = pa.chunked_array([_plain(chunk.dictionary).take(chunk.indices) for chunk in chunks])
    if pa.types.is_duration(values.type):
        values = values.cast("int64")
    if pa.types.is_temporal(values.type):  # as text, since Python's own types cannot hold every date
        values = pc.replace_substring_regex(values.cast(pa.large_string()), r"\.0+$", "")
    values = _plain(values)
    encoded = (values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values).dictionary_encode()
    codes, cells = encoded.indices.fill_null(-1).to_numpy(zero_copy_only=False), encoded.dictionary
    return codes, cells.to_numpy(zero_copy_only=False) if pa.types.is_floating(
        cells.type
    ) else cells.to_pylist()


def _plain(values: Any) -> Any:
    """Text as bytes, which need not be UTF-8."""
    return values.cast("large_string").cast("large_binary") if "string" in str(values.type) else values


def _cell(value: Any) -> Cell:
    try:
        if isinstance(value, (bool, np.bool_)):
            return bool(value)
        if isinstance(value, (bytes, bytearray)):
            return value.decode("utf-8", "replace")
        return None if value is None or value != value else str(value)
    except Exception:  # pandas' NA has no truth value, and any other failure would tell of one row
        return None
