"""Who is one person, from a column of ids in memory.

Two rows are one person exactly if their ids are equal, whatever the other ids are. So nothing here lets a library
infer a type from the values: beside a None, large integers would become floats and merge, and pandas compares
text differently according to whether every id is text.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from issp_spark.cells.times import EPOCH
from issp_spark.cells.values import decoded, is_missing
from issp_spark.errors import SchemaError

NUMERAL = r"[+-]?(?:[0-9]{1,99}(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"

_PLAIN = {str, bytes, int, type(None)}  # Python compares these exactly, and they need no key
_NUMERAL = re.compile(rf"\s*{NUMERAL}\s*", re.ASCII | re.IGNORECASE)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def person_codes(ids: Any, rows: int, name: str = "privacy_ids") -> np.ndarray:
    """A number from 0 up for each row's person, or −1 where the id is missing: None, NaN, NaT, NA or masked.

    `ids` is a list, an array, or a pandas, polars or Arrow column. Equal numbers are one id, so 1 and 1.0 are,
    but 1 and "1" are not. Raises SchemaError where the type that the ids were loaded as has regrouped them.
    """
    distinct: Any = None
    with suppress(
        TypeError, ValueError, OverflowError, NotImplementedError, pa.ArrowException
    ):  # may quote an id
        if _length(ids) == rows:
            present, values = _present(ids)
            codes = np.full(rows, -1, dtype=np.int64)
            codes[present], distinct = _codes(values)
    if distinct is None:
        raise SchemaError(
            f"{name} must have one dimension, and one id for each row of X. An id is a string, a number or "
            "another hashable value."
        )
    if are_rounded(distinct):
        raise SchemaError(
            f"{name} holds floats too large to tell people apart. One blank among long ids makes them floats. "
            "Load them as text or as nullable integers, as with dtype={'id': 'Int64'} in pd.read_csv."
        )
    if isinstance(distinct, list) and _are_split(distinct):
        raise SchemaError(
            f"{name} holds numbers and a few words, so it was loaded as text, and one number now stands for two "
            "people, as in 7 and '007'. Make the words missing, or give each id one spelling."
        )
    return codes


def are_rounded(values: np.ndarray | list[Any]) -> bool:
    """Whether any is a float so large that the next whole number is the same float."""
    values = np.array([one for one in values if type(one) is float]) if isinstance(values, list) else values
    if values.dtype.kind != "f":
        return False
    return bool((np.abs(values[np.isfinite(values)]) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)).any())


def _are_split(ids: list[Any]) -> bool:
    """Whether ids that are two as text would be one, had a few words not kept them from being loaded as numbers.

    pandas loads a long file in chunks, so such a column can hold both 7 and "7".
    """
    most = len(ids) if set(map(type, ids)) & {int, float} else max(1, len(ids) // 100)
    numbers, words = [], 0
    for one in ids:
        text = one.decode("utf-8", "replace") if isinstance(one, bytes) else one
        if not isinstance(text, str):
            numbers.append(one)
        elif _NUMERAL.fullmatch(text):
            numbers.append(int(text) if text.strip(" +-").isdigit() else float(text))
        elif (words := words + 1) > most:
            return False
    return words > 0 and len(set(numbers)) < len(numbers)


def _length(ids: Any) -> int | None:
    if isinstance(ids, (Sequence, pa.Array, pa.ChunkedArray)):
        return None if isinstance(ids, (str, bytes)) else len(ids)
    shape = np.shape(ids)
    return shape[0] if len(shape) == 1 else None


def _present(ids: Any) -> tuple[np.ndarray | slice, np.ndarray | Sequence[Any]]:
    """The rows that the container does not mark as null, and their ids. With those gone, conversions are exact."""
    if isinstance(ids, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(ids)
        present = ~np.array([any(row) for row in mask.tolist()], dtype=bool) if mask.dtype.names else ~mask
        return present, np.ma.getdata(ids)[present]
    if isinstance(ids, (pa.Array, pa.ChunkedArray)):
        return _arrow(ids)
    if isinstance(ids, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        return _pandas(ids)
    if type(ids).__module__.partition(".")[0] == "polars":
        values = ids.drop_nulls()
        values = values.to_physical() if values.dtype.is_temporal() else values
        fits = values.dtype.is_float() or (values.dtype.is_integer() and "128" not in str(values.dtype))
        return ids.is_not_null().to_numpy(), values.to_numpy() if fits else values.to_list()
    return slice(None), ids if isinstance(ids, Sequence) else np.asarray(ids)


def _pandas(ids: Any) -> tuple[np.ndarray | slice, np.ndarray | Sequence[Any]]:
    if isinstance(ids.dtype, np.dtype):
        return slice(None), ids.to_numpy()
    array = getattr(ids, "array", ids)
    if str(getattr(ids.dtype, "storage", "")).startswith("pyarrow"):
        return _arrow(array.__arrow_array__())
    present = ~np.asarray(array.isna())
    if isinstance(array, pd.Categorical):
        return present, np.asarray(_present(array.categories)[1])[array.codes[present]]
    if hasattr(array, "asi8"):  # zoned times and periods, not all of which Python's own types can hold
        return present, array.asi8[present]
    return present, array[present].to_numpy(getattr(ids.dtype, "numpy_dtype", None))


def _arrow(ids: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray | Sequence[Any]]:
    ids = decoded(ids)
    if pa.types.is_temporal(ids.type):
        ids = ids.cast(f"int{ids.type.bit_width}")
    present, ids = np.asarray(ids.is_valid()), ids.drop_null()
    return present, np.asarray(ids) if pa.types.is_primitive(ids.type) else np.fromiter(
        ids.to_pylist(), object
    )


def _codes(values: np.ndarray | Sequence[Any]) -> tuple[np.ndarray, np.ndarray | list[Any]]:
    """Each value's place among the distinct ids, and those."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufcmM":
        codes = np.full(len(values), -1, dtype=np.int64)
        with np.errstate(all="ignore"):
            known = values == values  # all but NaN and NaT
            distinct, codes[known] = np.unique(values[known], return_inverse=True)
        return codes, distinct
    keys = values.tolist() if isinstance(values, np.ndarray) else values
    if not set(map(type, keys)) <= _PLAIN:
        keys = [_key(value) for value in keys]
    numbers: dict[Hashable, int] = {None: -1}
    codes = np.fromiter((numbers.setdefault(key, len(numbers) - 1) for key in keys), np.int64, len(keys))
    return codes, list(numbers)[1:]


def _key(value: Any) -> Hashable:
    """None for a missing id. Equality of keys is transitive, which that of NumPy's scalars and of times is not."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if isinstance(value, pa.Scalar):
        return _key(value.as_py())
    if is_missing(value):
        return None
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    if isinstance(value, (dt.datetime, np.datetime64)):
        return dt.datetime, getattr(value, "tzinfo", None) is None, _instant(value)
    if isinstance(value, np.longdouble) and np.isfinite(value):
        return Fraction(*value.as_integer_ratio())
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    return bytes(value) if isinstance(value, (bytearray, memoryview)) else value


def _instant(time: Any) -> int:
    """Nanoseconds since 1970, in whole numbers of any size."""
    time = time.to_datetime64() if isinstance(time, pd.Timestamp) else time
    if isinstance(time, np.datetime64):
        unit = unit if (unit := np.datetime_data(time.dtype)[0]) in _NANOSECONDS else "s"
        return int(time.astype(f"M8[{unit}]").astype(np.int64)) * _NANOSECONDS[unit]
    since = time.replace(tzinfo=None) - EPOCH - (time.utcoffset() or dt.timedelta())
    return since // dt.timedelta(microseconds=1) * 1000
