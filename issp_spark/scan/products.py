"""Rows times a matrix, in a fixed order or in BLAS's. Travels to executors by value, like summary.py.

BLAS rounds a row by its place in a block. Whole-array operations in a fixed order give it the same bits anywhere,
and whether it is held dense or sparse, since adding a zero changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from issp_spark.scan.sparse.rows import Slot
from issp_spark.scan.units import Units

ROUNDOFF = 2.0**-53
STRIP = 128  # columns of a matrix that are applied at once


class cached:
    """functools.cached_property holds a lock before Python 3.12, so a class with one cannot travel by value."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value


def columns_of(units: Units, intercept: bool) -> np.ndarray:
    """The design of dense units, one column to a row."""
    columns = np.empty((units.rows.shape[1] + intercept, len(units.rows)))
    columns[int(intercept) :] = units.rows.T
    if intercept:
        columns[0] = 1.0 if units.ones is None else units.ones
    return columns


def ordered_product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrixᵀ · columns, summed from the first column to the last."""
    product, used = np.zeros((matrix.shape[1], columns.shape[1])), matrix != 0
    if not used.size:
        return product
    firsts, ends = used.argmax(axis=1).tolist(), (matrix.shape[1] - used[:, ::-1].argmax(axis=1)).tolist()
    for at in np.flatnonzero(used.any(axis=1)).tolist():
        span = product[firsts[at] : ends[at]]
        span += matrix[at, firsts[at] : ends[at], None] * columns[at]
    return product


def by_column(matrix: np.ndarray, intercept: bool, width: int) -> np.ndarray:
    """`matrix`, with rows of zeros so that a Slot's column names its row. `width` is that of SparseRows."""
    padded = np.zeros((width + 2, matrix.shape[1]))
    padded[1 - intercept : 1 - intercept + len(matrix)] = matrix
    return padded


def ordered_slot_product(matrix: np.ndarray, slots: Sequence[Slot], rows: int) -> np.ndarray:
    """`ordered_product` for sparse rows, where `matrix` is `by_column`."""
    product, table = np.zeros((matrix.shape[1], rows)), np.ascontiguousarray(matrix.T)
    for slot in slots:
        own = table.take(slot.column, axis=1, mode="clip") if slot.varies else table[:, slot.column, None]
        product += slot.times(own)
    product[~np.isfinite(table).all(axis=1)] = np.nan  # as a dense row's zeros would make it
    return product


def design_product(matrix: np.ndarray, units: Units, intercept: bool) -> np.ndarray:
    """The same of units of either kind. `matrix` has a row for each column of the design, or for all but the label."""
    if not units.is_sparse:
        return ordered_product(matrix, columns_of(units, intercept))
    rows = units.rows
    slots = [Slot(0, units.ones)] * intercept + [*rows.slots]
    slots += [Slot(rows.width, rows.label)] * (len(matrix) == rows.width + intercept)
    return ordered_slot_product(by_column(matrix, intercept, rows.width), slots, len(rows))


def quick_product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrixᵀ · columns, in BLAS's order. Going strip by strip skips most of a triangular matrix's zeros."""
    product = np.empty((matrix.shape[1], columns.shape[1]))
    for start in range(0, matrix.shape[1], STRIP):
        strip, end = matrix[:, start : start + STRIP], start + STRIP + 1
        end = len(strip) if strip[end:].any() else end
        np.matmul(strip[:end].T, columns[:end], out=product[start : start + STRIP])
    return product


def ordered_squares(vectors: np.ndarray) -> np.ndarray:
    total = np.zeros(vectors.shape[1])
    for entries in vectors:
        total += entries * entries
    return total
