"""Cells in memory as numbers, times or text. Each is read by itself: no row changes how another is read.

A column here is a pandas Series or an Arrow array. One that has a type never becomes Python's dates and times,
which cannot hold every value: pandas raises at one end of the calendar, and crashes at the other.
"""

from __future__ import annotations

import datetime as dt
import math
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np

from issp_spark.cells.levels import TRUTH_VALUES
from issp_spark.cells.times import EPOCH, zone_text

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second
_QUARTER_HOURS = (-69_000_000, 281_500_000)  # since 1970: the years 2 to 9998, which Python can give a zone


def is_missing(cell: Any) -> bool:
    """None, NaN, NaT, NA or masked."""
    try:
        return cell is None or cell is np.ma.masked or (type(cell) is not np.ndarray and bool(cell != cell))
    except Exception:  # pandas' NA has no truth value, and any other failure would tell of one row
        return True


def numbers(values: Any) -> np.ndarray | None:
    """An array of numbers or booleans with NaN in its gaps, or None if `values` holds anything else.

    NumPy's own errors and warnings tell of the offending value, so none of them is passed on, even as a cause.
    """
    try:
        with np.errstate(all="ignore"):
            if isinstance(values, (list, tuple)) and any(isinstance(row, np.ndarray) for row in values):
                values = np.ma.stack(values) if any(map(np.ma.isMaskedArray, values)) else values
            elif isinstance(values, (list, tuple)):
                values = np.array(values, dtype=object)
            if isinstance(values, np.ma.MaskedArray):
                values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
            array = np.asarray(values)
            if array.dtype.kind == "O" and set(map(type, array.flat)) <= {float, int, bool}:
                with suppress(OverflowError):
                    array = array.astype(float)
            if array.dtype.kind == "O":
                array = np.fromiter(map(_number, array.flat), float, array.size).reshape(array.shape)
        return array if array.dtype.kind in "biuf" else None
    except (TypeError, ValueError, ArithmeticError):
        return None


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        text = unicodedata.normalize("NFKC", cell).strip().lower()
        return float(TRUTH_VALUES.get(text, text or math.nan))
    if is_missing(cell):
        return math.nan
    if isinstance(cell, (np.complexfloating, np.datetime64, np.timedelta64)) or getattr(cell, "ndim", 0) > 0:
        raise TypeError
    try:
        return float(cell)
    except OverflowError:  # a whole number beyond floating point, which makes its row invalid
        return math.nan


def typed_times(values: Any) -> tuple[np.ndarray, Any] | None:
    """A column whose type is a date or a time as NumPy's times, in UTC if it has a zone, and that zone."""
    import pandas as pd
    import pyarrow as pa

    if isinstance(values, pd.Series):
        if values.dtype.kind != "M":
            return None
        zone = getattr(values.dtype, "tz", None)
        return (values if zone is None else values.dt.tz_convert(None)).to_numpy(), zone
    if not (pa.types.is_timestamp(values.type) or pa.types.is_date(values.type)):
        return None
    values = values.cast(pa.timestamp("ms")) if pa.types.is_date(values.type) else values
    ticks = np.asarray(values.cast("int64").fill_null(np.iinfo(np.int64).min))
    return ticks.view(f"M8[{values.type.unit}]"), values.type.tz and pd.DatetimeTZDtype(tz=values.type.tz).tz


def clock_parts(times: np.ndarray, zone: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The seconds since 1970 on the zone's clock, the nanoseconds, and the minutes that the clock is ahead of UTC."""
    ticks = _TICKS[np.datetime_data(times.dtype)[0]]
    seconds, rest = np.divmod(times.view(np.int64), ticks)
    minutes = np.zeros(len(times), np.int64)
    if zone is not None:
        quarters, places = np.unique(np.clip(seconds // 900, *_QUARTER_HOURS), return_inverse=True)
        start = EPOCH.replace(tzinfo=dt.timezone.utc)
        local = ((start + dt.timedelta(seconds=900 * each)).astimezone(zone) for each in quarters.tolist())
        offsets = [round((time.utcoffset() or dt.timedelta()).total_seconds() / 60) for time in local]
        minutes = np.array(offsets, np.int64)[places]
    return seconds + 60 * minutes, rest * (10**9 // ticks), minutes


def distinct_texts(values: Any) -> tuple[np.ndarray, list[str | None]]:
    """Codes into a list of the cells as text. A missing cell has the code −1, or the text None."""
    import pandas as pd

    if not isinstance(values, pd.Series):
        values = decoded(values)
    if typed := typed_times(values):
        return _distinct_times(*typed)
    if not isinstance(values, pd.Series):
        codes, cells = _distinct_in_arrow(values)
    elif values.dtype.name == "category":
        codes, cells = distinct_texts(pd.Series(values.cat.categories))
        codes = np.append(codes, -1)[values.cat.codes.to_numpy()]
    elif values.dtype.kind != "O":
        codes, cells = pd.factorize(values.astype(np.float32) if values.dtype == np.float16 else values)
        cells = np.asarray(cells) if values.dtype.kind in "biufc" else cells
        if values.dtype.kind in "fc":
            cells = cells + 0  # pandas takes −0.0 for 0.0, and keeps whichever came first
    else:  # pandas would take True for 1, and end a text at a NUL, by whichever row came first
        texts = [cell if type(cell) is str else _text(cell) for cell in values.to_numpy(object).tolist()]
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        return np.fromiter(map(places.__getitem__, texts), np.int64, len(texts)), list(places)
    return codes, [_text(cell) for cell in cells]


def _distinct_times(times: np.ndarray, zone: Any) -> tuple[np.ndarray, list[str | None]]:
    ticks, codes = np.unique(times.view(np.int64), return_inverse=True)
    times = ticks.view(times.dtype)
    seconds, nanoseconds, minutes = clock_parts(times, zone)
    clocks = np.datetime_as_string(seconds.view("M8[s]")).tolist()
    parts = zip(np.isnat(times), clocks, nanoseconds.tolist(), minutes.tolist(), strict=True)
    return codes, [
        None if gap else clock.replace("T", " ") + f".{rest:09d}".rstrip(".0") + zone_text(ahead) * bool(zone)
        for gap, clock, rest, ahead in parts
    ]


def decoded(values: Any) -> Any:
    """An Arrow array with no dictionary, and with text as bytes, which need not be UTF-8."""
    import pyarrow as pa

    if pa.types.is_dictionary(values.type) and len(values):
        chunks = getattr(values, "chunks", [values])
        return pa.chunked_array([decoded(chunk.dictionary).take(chunk.indices) for chunk in chunks])
    text = str(values.type) in ("string", "large_string", "string_view", "binary_view")
    return values.cast("large_binary") if text else values


def _distinct_in_arrow(values: Any) -> tuple[np.ndarray, Any]:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not len(values):
        return np.zeros(0, np.int64), []
    if pa.types.is_duration(values.type):
        values = values.cast("int64")
    if pa.types.is_temporal(values.type):
        values = pc.replace_substring_regex(values.cast(pa.large_string()), r"\.0+$", "")
    encoded = (values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values).dictionary_encode()
    codes, cells = encoded.indices.fill_null(-1).to_numpy(zero_copy_only=False), encoded.dictionary
    return codes, np.asarray(cells) if pa.types.is_floating(cells.type) else cells.to_pylist()


def _text(cell: Any) -> str | None:
    if isinstance(cell, (bytes, bytearray)):
        return cell.decode("utf-8", "replace")
    try:
        return None if is_missing(cell) else str(cell)
    except Exception:  # the failure would tell of one row
        return None
