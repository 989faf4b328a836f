"""A scan's summary as Arrow records, and back. It travels to executors by value, with the tasks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from issp_spark.scan.keys import Pilot
from issp_spark.scan.sparse.rows import Layout, SparseRows, array_types
from issp_spark.scan.summary import Summary
from issp_spark.scan.units import Units

# A summary travels as small records, so that no Arrow batch is large however many summaries it mixes.
RECORDS = "kind int, start int, data binary"
Record = tuple[int, int, bytes]
RECORD_VALUES = 1024  # but a record holds whole people, so one person can make it longer
BATCH_VALUES = 1000 * RECORD_VALUES
BULK, GRAM, ROWS, WHITENER, WRONG_SIZE, WEIGHTED_ROWS, PEOPLE = range(7)
LEADING = {ROWS: 1, WEIGHTED_ROWS: 2, PEOPLE: 3}  # how many of (copies, intercept, size) precede each row


def batch_of(records: Sequence[Record]) -> pa.RecordBatch:
    kinds, starts, data = zip(*records, strict=True)
    arrays = [pa.array(kinds, pa.int32()), pa.array(starts, pa.int32()), pa.array(data, pa.binary())]
    return pa.RecordBatch.from_arrays(arrays, names=["kind", "start", "data"])


def header_of(units: Units) -> np.ndarray:
    """What leads a record of units: the number of their slots, or −1 if they are dense, and then their layout."""
    return np.append(len(units.rows.slots), units.rows.layout) if units.is_sparse else np.array([-1])


def after_header(data: bytes) -> tuple[Layout | None, int]:
    """The layout that leads a record, and where the rest begins."""
    slots = int(np.frombuffer(data, "<f8", 1)[0])
    if slots < 0:
        return None, 8
    numbers = np.frombuffer(data, "<f8", 2 * slots, 8).astype(int).tolist()
    return tuple(zip(numbers[::2], map(bool, numbers[1::2]), strict=True)), 8 + 16 * slots


def _extreme_records(units: Units, copies: np.ndarray) -> list[tuple[int, int, np.ndarray]]:
    """Copies stand on a unit's first row alone. A record's `start` is 1 if the units have their own `ones`."""
    kind = PEOPLE if units.starts is not None else ROWS if units.ones is None else WEIGHTED_ROWS
    starts = np.arange(units.number) if units.starts is None else units.starts
    leading = np.zeros((len(units.rows), 3))
    leading[starts, 0] = copies
    leading[:, 1] = 1.0 if units.ones is None else units.ones
    leading[starts, 2] = units.lengths if units.sizes is None else units.sizes
    table = np.column_stack(
        [leading[:, : LEADING[kind]], *(units.rows.arrays() if units.is_sparse else [units.rows])]
    )
    cuts = starts[1:][np.diff(starts // max(1, RECORD_VALUES // table.shape[1])) > 0]
    header, weighted = header_of(units), int(units.ones is not None)
    return [(kind, weighted, np.append(header, part)) for part in np.split(table, cuts) if len(part)]


def _extremes(
    kind: int, weighted: int, layout: Layout | None, values: np.ndarray, width: int
) -> tuple[Units, np.ndarray]:
    table = values.reshape(-1, LEADING[kind] + (width if layout is None else len(array_types(layout))))
    rows: Any = table[:, LEADING[kind] :]
    rows = rows if layout is None else SparseRows.of_arrays(layout, rows.T, width)
    ones = table[:, 1].copy() if weighted else None
    if kind != PEOPLE:
        return Units(rows, ones), table[:, 0].copy()
    starts = np.flatnonzero(table[:, 0])
    return Units(rows, ones, starts, table[starts, 2].astype(np.int64)), table[starts, 0]


def encode(summary: Summary, *, wrong_size: bool, with_whitener: bool = False) -> Iterator[pa.RecordBatch]:
    for units, copies, _ in summary.extreme_blocks():
        yield from _batches(_extreme_records(units, copies))
    records = []
    squares = {WHITENER: summary.pilot.whitener} if with_whitener else {}
    if summary.bulk_units:
        totals = [summary.bulk_units, summary.gross, summary.bulk_cells]
        records.append((BULK, 0, np.concatenate([totals, summary.peaks, summary.occupied])))
        squares[GRAM] = summary.gram
    for kind, matrix in squares.items():
        flat = matrix.ravel()
        records += [(kind, at, flat[at : at + RECORD_VALUES]) for at in range(0, len(flat), RECORD_VALUES)]
    if wrong_size:
        records.append((WRONG_SIZE, 0, np.empty(0)))
    yield from _batches(records)


def _batches(records: list[tuple[int, int, np.ndarray]]) -> Iterator[pa.RecordBatch]:
    step = max(1, BATCH_VALUES // max([RECORD_VALUES, *(part.size for _, _, part in records)]))
    for first in range(0, len(records), step):
        yield batch_of(
            [(kind, at, part.astype("<f8").tobytes()) for kind, at, part in records[first : first + step]]
        )


def decode(records: Iterable[Record], pilot: Pilot) -> tuple[Summary, bool]:
    """Merge the records of any summaries under `pilot`, in any order. Also says if a vector's size was wrong.

    Records of other kinds are passed over.
    """
    summary, wrong_size = Summary(pilot), False
    width = len(pilot.whitener) - pilot.intercept
    waiting: dict[tuple[int, int, Layout | None], list[np.ndarray]] = {}

    def flush(form: tuple[int, int, Layout | None]) -> None:
        summary.add_extremes(*_extremes(*form, np.concatenate(waiting.pop(form)), width))

    for kind, start, data in records:
        values = np.frombuffer(data, dtype="<f8")
        if kind == BULK:
            peaks, occupied = np.split(values[3:], [pilot.kinds])
            summary.add_bulk(int(values[0]), peaks, occupied > 0, values[1])
            summary.bulk_cells += values[2]
        elif kind == GRAM:
            with np.errstate(all="ignore"):
                summary.gram.reshape(-1)[start : start + len(values)] += values
        elif kind in LEADING:
            layout, skipped = after_header(data)
            waiting.setdefault(form := (kind, start, layout), []).append(values[skipped // 8 :])
            if len(waiting[form]) == 256:
                flush(form)
        wrong_size |= kind == WRONG_SIZE
    for form in list(waiting):
        flush(form)
    return summary, wrong_size
