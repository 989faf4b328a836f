"""Who is one person, from a column of ids in memory.

Two rows are one person exactly if their ids are equal, whatever the other ids are. So nothing here lets a library
infer a type from the values: beside a None, large integers would become floats and merge, and pandas compares
text differently according to whether every id is text.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from issp_spark.errors import SchemaError

_PLAIN = {str, bytes, int, type(None)}  # Python compares these exactly, and they need no key
_EPOCH = dt.datetime(1970, 1, 1)


def person_codes(ids: Any, rows: int) -> np.ndarray:
    """A number from 0 up for each row's person, or −1 where the id is missing: None, NaN, NaT, NA or masked.

    `ids` is a list, an array, or a pandas, polars or Arrow column. Equal numbers are one id, so 1 and 1.0 are,
    but 1 and "1" are not.
    """
    try:
        if _length(ids) == rows:
            present, values = _present(ids)
            codes = np.full(rows, -1, dtype=np.int64)
            codes[present] = _codes(values)
            return codes
    except (
        TypeError,
        ValueError,
        OverflowError,
        NotImplementedError,
        pa.ArrowException,
    ):  # they can quote an id
        pass
    raise SchemaError(
        "privacy_ids must have one dimension, and one id for each row of X. An id is a string, a number or "
        "another hashable value."
    )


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
        if isinstance(ids.dtype, np.dtype):
            return slice(None), ids.to_numpy()
        present = ~np.asarray(ids.isna())
        return present, np.asarray(ids[present])
    if type(ids).__module__.partition(".")[0] == "polars":
        values = ids.drop_nulls()
        values = values.to_physical() if values.dtype.is_temporal() else values
        fits = values.dtype.is_float() or (values.dtype.is_integer() and "128" not in str(values.dtype))
        return ids.is_not_null().to_numpy(), values.to_numpy() if fits else values.to_list()
    return slice(None), ids if isinstance(ids, Sequence) else np.asarray(ids)


def _arrow(ids: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray | Sequence[Any]]:
    if pa.types.is_dictionary(ids.type):
        ids = ids.cast(ids.type.value_type)
    if pa.types.is_string(ids.type) or pa.types.is_large_string(ids.type):
        ids = ids.cast(pa.large_binary())  # as bytes, so that broken UTF-8 is an id like any other
    if pa.types.is_primitive(ids.type):
        return np.asarray(ids.is_valid()), np.asarray(ids.drop_null())
    return np.ones(len(ids), dtype=bool), ids.to_pylist()


def _codes(values: np.ndarray | Sequence[Any]) -> np.ndarray:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufcmM":
        codes = np.full(len(values), -1, dtype=np.int64)
        with np.errstate(all="ignore"):
            known = values == values  # all but NaN and NaT
            codes[known] = np.unique(values[known], return_inverse=True)[1]
        return codes
    keys = values.tolist() if isinstance(values, np.ndarray) else values
    if not set(map(type, keys)) <= _PLAIN:
        keys = [_key(value) for value in keys]
    numbers: dict[Hashable, int] = {None: -1}
    return np.fromiter((numbers.setdefault(key, len(numbers) - 1) for key in keys), np.int64, len(keys))


def _key(value: Any) -> Hashable:
    """None for a missing id. Equality of keys is transitive, which that of NumPy's scalars and of times is not."""
    if type(value) in _PLAIN:
        return value
    if value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return None
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if isinstance(value, Decimal):
        return None if value.is_nan() else value
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return _key(pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value))
    if isinstance(value, dt.datetime):
        offset = value.utcoffset()
        clock = dt.datetime.combine(value.date(), value.time()) - _EPOCH
        return (
            dt.datetime,
            offset is None,
            clock - (offset or dt.timedelta()),
            getattr(value, "nanosecond", 0),
        )
    if isinstance(value, np.longdouble) and np.isfinite(value):
        return Fraction(*value.as_integer_ratio())
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, pa.Scalar):
        return _key(value.as_py())
    if isinstance(value, (bytearray, memoryview)):
        return bytes(value)
    return value if value == value else None
