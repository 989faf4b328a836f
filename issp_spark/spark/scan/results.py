"""What a pass sends back, as the records of records.py and a few more kinds. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.keys import Pilot
from issp_spark.scan.sparse.rows import VALUE_TYPE, SparseRows, array_types
from issp_spark.scan.summary import Summary
from issp_spark.scan.summation import Sum
from issp_spark.scan.units import Units
from issp_spark.spark.scan.placement import Placement
from issp_spark.spark.scan.records import (
    RECORD_VALUES,
    WRONG_SIZE,
    Record,
    after_header,
    batch_of,
    decode,
    encode,
    header_of,
)

TOTAL, PARTITIONS, UNITS, PLACEMENT, EARLIER_PLACEMENT, VARIANCES, INVALID = range(100, 107)
PIECE, RESERVE, RESERVED = range(200, 203)  # of stored.py and reserving.py


def records_of(batches: Iterable[pa.RecordBatch]) -> Iterator[Record]:
    for batch in batches:
        for first in range(0, batch.num_rows, 256):  # a whole batch as Python objects would double its memory
            part = batch.slice(first, 256)
            yield from zip(
                *(part.column(name).to_pylist() for name in ("kind", "start", "data")), strict=True
            )


def sifted(records: Iterable[Record], placement: Placement, of_kind: int = PLACEMENT) -> Iterator[Record]:
    """Adds the tasks' reports to `placement`, and hands on the other records."""
    for kind, start, data in records:
        if kind == of_kind:
            placement.add(data)
        else:
            yield kind, start, data


def _bytes(values: np.ndarray) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


class PassResult(NamedTuple):
    """The result of a pass over some partitions: a summary, a total, or both."""

    summary: Summary | None
    total: np.ndarray
    partitions: int  # those that are not empty
    wrong_size: bool

    def batches(self) -> Iterator[pa.RecordBatch]:
        if not self.partitions:
            return
        if self.summary is not None:
            yield from encode(self.summary, wrong_size=False)
        pieces = range(0, len(self.total), RECORD_VALUES)
        records = [(TOTAL, at, _bytes(self.total[at : at + RECORD_VALUES])) for at in pieces]
        yield batch_of(
            [*records, (PARTITIONS, self.partitions, b""), *[(WRONG_SIZE, 0, b"")] * self.wrong_size]
        )


def merged(records: Iterable[Record], pilot: Pilot | None, length: int) -> PassResult:
    """One result from the records of many, in any order. `length` is that of the total."""
    total, partitions, wrong_size = Sum(length), 0, False

    def of_summaries() -> Iterator[Record]:
        nonlocal partitions, wrong_size
        for kind, start, data in records:
            if kind == TOTAL:
                total.add(np.frombuffer(data, dtype="<f8"), start)
            elif kind == PARTITIONS:
                partitions += start
            elif kind == WRONG_SIZE:
                wrong_size = True
            else:
                yield kind, start, data

    if pilot is None:
        summary = None
        for _ in of_summaries():
            pass
    else:
        summary = decode(of_summaries(), pilot)[0]
    return PassResult(summary, total.value, partitions, wrong_size)


def packed(units: Units) -> Record:
    """A block as one record: a header, whether it has `ones`, its people, their `starts` and `sizes`, and its rows."""
    people = (
        [] if units.starts is None else [units.starts, units.lengths if units.sizes is None else units.sizes]
    )
    ones = [] if units.ones is None else [units.ones]
    doubles = [header_of(units), np.array([len(ones), units.number * bool(people)]), *people, *ones]
    if not units.is_sparse:
        return UNITS, len(units.rows), b"".join(map(_bytes, [*doubles, units.rows]))
    arrays = zip(units.rows.arrays(), array_types(units.rows.layout), strict=True)
    parts = [*map(_bytes, doubles), *(np.asarray(array, kind).tobytes() for array, kind in arrays)]
    return UNITS, len(units.rows), b"".join(parts)


def unpacked(record: Record, shape: Shape) -> Units:
    _, count, data = record
    layout, at = after_header(data)

    def read(length: int, kind: np.dtype = VALUE_TYPE) -> np.ndarray:
        nonlocal at
        values = np.frombuffer(data, kind, length, at)
        at += values.nbytes
        return values if values.flags.aligned else values.copy()

    has_ones, people = read(2).astype(int).tolist()
    starts, sizes = read(2 * people).astype(np.int64).reshape(2, people) if shape.by_person else (None, None)
    ones, width = read(count) if has_ones else None, shape.features + 1
    if layout is None:
        return Units(read(count * width).reshape(count, width), ones, starts, sizes)
    rows = SparseRows.of_arrays(layout, (read(count, kind) for kind in array_types(layout)), width)
    return Units(rows, ones, starts, sizes)


def to_bytes(units: Units) -> bytes:
    """`packed`, for a record of another kind to carry."""
    _, count, data = packed(units)
    return count.to_bytes(8, "little") + data


def from_bytes(data: bytes, shape: Shape) -> Units:
    return unpacked((UNITS, int.from_bytes(data[:8], "little"), data[8:]), shape)
