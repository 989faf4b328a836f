"""Blocks of units as a scan or a round wants them: valid, and of a good size. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from issp_spark.scan.sparse.rows import Slot, SparseRows
from issp_spark.scan.units import Units, joined

LARGEST = 1e100  # a value beyond this makes its row invalid
SMALLEST = 1e-100  # a value under this is read as 0
SPARSE_ROWS = 2**15  # in a block, at least
MOST_SPARSE_ROWS, MOST_SPARSE_ENTRIES = 2**20, 2**22  # of a block; the bounds on rounding count on them


def block_rows(width: int) -> int:
    """Dense rows per block: few enough to stay in the processor's cache, enough to keep BLAS efficient."""
    return max(1024, 98304 // width)


def kind_of_block(units: Units) -> int:
    """0 if it is dense. Only sparse rows with as many slots are put together, or a few long ones would slow all."""
    return len(units.rows.slots) + 1 if units.is_sparse else 0


def rows_wanted(units: Units) -> int:
    """The same for units of either kind. A sparse block is whitened as a whole, at a cost that grows with width³."""
    width = units.rows.shape[1]
    if not units.is_sparse:
        return block_rows(width)
    return (
        min(max(SPARSE_ROWS, width**2), MOST_SPARSE_ROWS, MOST_SPARSE_ENTRIES // kind_of_block(units))
        * 3
        // 4
    )


def clean(rows: np.ndarray) -> np.ndarray:
    """The valid rows, with tiny values read as 0. It is `rows` itself if that changes nothing."""
    if not len(rows):
        return rows
    with np.errstate(all="ignore"):
        sizes = np.abs(rows)
        if not sizes.max() <= LARGEST:
            return clean(rows[(sizes <= LARGEST).all(axis=1)])
        if sizes.min() >= SMALLEST:
            return rows
        tiny = sizes < SMALLEST
        return np.where(tiny, 0.0, rows) if (tiny & (sizes > 0)).any() else rows


def weight_roots(weights: np.ndarray) -> np.ndarray:
    """A bad weight gives NaN. Floating-point errors must be off."""
    return np.where(weights > 0, np.sqrt(weights), np.nan)


def sparse_scaled(rows: SparseRows, weights: np.ndarray | None) -> tuple[SparseRows, np.ndarray | None]:
    """The rows and the intercept's column, times the root of the weight."""
    if weights is None:
        return rows, None
    with np.errstate(all="ignore"):
        roots = weight_roots(weights)
        return rows.scaled(roots), roots


def sparse_units(rows: SparseRows, weights: np.ndarray | None) -> Units:
    """Each valid row as a unit, with the values that its dense form would get."""
    with np.errstate(all="ignore"):
        rows, ones = sparse_scaled(rows, weights)
        valid, cleaned = np.ones(len(rows), dtype=bool), []
        for values in (*(slot.value for slot in rows.slots), rows.label, ones):
            if values is not None:
                sizes = np.abs(values)
                valid &= sizes <= LARGEST
                values = np.where(tiny, 0.0, values) if (tiny := sizes < SMALLEST).any() else values
            cleaned.append(values)
    slots = [Slot(slot.column, values) for slot, values in zip(rows.slots, cleaned, strict=False)]
    units = Units(SparseRows(slots, np.asarray(cleaned[-2]), rows.width), cleaned[-1])
    return units if valid.all() else units.take(np.flatnonzero(valid))


def spans(units: Units, rows: int) -> list[slice]:
    """Runs of whole units, of about one size, with at most `rows` rows each but for their last person's."""
    parts = max(1, -(-len(units.rows) // rows))
    edges = np.arange(parts + 1) * len(units.rows) // parts
    if units.starts is not None:
        edges = np.searchsorted(units.starts, edges)
    return [slice(start, end) for start, end in pairwise(edges.tolist()) if end > start]


def expanded(units: Units) -> Iterator[tuple[slice, Units]]:
    """The units as dense blocks, each with its place among them."""
    if not units.is_sparse:
        yield slice(None), units
        return
    for span in spans(units, block_rows(units.rows.width)) or [slice(0, 0)]:
        yield span, units.take(span).dense()


def batched(blocks: Iterable[Units], growth: int = 1) -> Iterator[Units]:
    """The same units in another order, in blocks of about `rows_wanted`, or `growth` times that if they are dense."""
    waiting: dict[int, list[Units]] = {}
    rows: dict[int, int] = {}
    entries = 0

    def release(kind: int) -> Iterator[Units]:
        nonlocal entries
        entries -= rows.pop(kind) * kind
        units = joined(waiting.pop(kind))
        yield from map(units.take, spans(units, rows_wanted(units) * (5 if kind else 5 * growth) // 4))

    for units in (units for units in blocks if units.number):
        kind = kind_of_block(units)
        waiting.setdefault(kind, []).append(units)
        rows[kind] = rows.get(kind, 0) + len(units.rows)
        entries += len(units.rows) * kind
        if rows[kind] >= (rows_wanted(units) if kind else rows_wanted(units) * growth // 4):
            yield from release(kind)
        elif entries > 2 * MOST_SPARSE_ENTRIES:
            yield from release(max(rows, key=lambda kind: kind * rows[kind]))
    for kind in list(waiting):
        yield from release(kind)
