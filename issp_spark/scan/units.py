"""Blocks of units: what a table hands to a scan or a round. Travels to executors by value, like summary.py."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from issp_spark.scan.sparse.rows import SparseRows


class Units(NamedTuple):
    """Whole units, each a row or all the rows of one person (docs/proof.md, section 1).

    The rows are valid, scaled by the roots of their weights, and have tiny values read as 0. A person's rows
    may be any B with the same BᵀB, but must follow from that person's rows alone, bit for bit.
    """

    rows: Any  # the features, then the label: an array, or SparseRows
    ones: np.ndarray | None = None  # the intercept's column, where it is not all 1
    starts: np.ndarray | None = None  # each person's first row; None where each row is a unit
    sizes: np.ndarray | None = None  # how many of the table's rows each person has

    @property
    def number(self) -> int:
        return len(self.rows if self.starts is None else self.starts)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.rows, np.ndarray)

    @property
    def cells(self) -> int:
        """The doubles that would take as much memory."""
        return sum(part.size for part in self if part is not None)

    def dense(self) -> Units:
        return self._replace(rows=self.rows.dense()) if self.is_sparse else self

    @property
    def lengths(self) -> np.ndarray:
        """How many of `rows` each unit has."""
        if self.starts is None:
            return np.ones(len(self.rows), dtype=np.intp)
        return np.diff(self.starts, append=len(self.rows))

    def design(self, intercept: bool) -> np.ndarray:
        """The rows, with the intercept's column in front if there is to be one."""
        rows: np.ndarray = self.dense().rows
        if not intercept:
            return rows
        return np.column_stack([np.ones(len(rows)) if self.ones is None else self.ones, rows])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sums over each unit's rows, along the last axis."""
        if self.starts is None or not len(self.starts):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each unit, repeated for each of its rows."""
        return values if self.starts is None else np.repeat(values, self.lengths)

    def places(self, chosen: np.ndarray) -> np.ndarray:
        """The places of the rows of the units at the places `chosen`."""
        if self.starts is None:
            return chosen
        lengths = self.lengths[chosen]
        return np.repeat(self.starts[chosen] - np.cumsum(lengths) + lengths, lengths) + np.arange(
            lengths.sum()
        )

    def take(self, chosen: np.ndarray | slice) -> Units:
        """The units at the places `chosen`, in that order. A slice, which must have no step, copies nothing."""
        if self.starts is None:
            return Units(self.rows[chosen], None if self.ones is None else self.ones[chosen])
        lengths = self.lengths[chosen]
        starts = np.cumsum(lengths) - lengths
        if isinstance(chosen, slice):
            first = self.starts[chosen][0] if len(lengths) else 0
            rows: np.ndarray | slice = slice(first, first + lengths.sum())
        else:
            rows = self.places(chosen)
        return Units(
            self.rows[rows],
            None if self.ones is None else self.ones[rows],
            starts,
            None if self.sizes is None else self.sizes[chosen],
        )


def joined(blocks: Sequence[Units]) -> Units:
    """One block from blocks of one table. There must be at least one, though it may be empty.

    It is sparse only if all are.
    """
    blocks = [block for block in blocks if len(block.rows)] or [blocks[0]]
    if len(blocks) == 1 and (blocks[0].starts is None or blocks[0].sizes is not None):
        return blocks[0]
    if all(block.is_sparse for block in blocks):
        rows: Any = SparseRows.stacked([block.rows for block in blocks])
    else:
        rows = np.vstack([block.dense().rows for block in blocks])
    ones = None
    if any(block.ones is not None for block in blocks):
        ones = np.concatenate([np.ones(len(b.rows)) if b.ones is None else b.ones for b in blocks])
    if blocks[0].starts is None:
        return Units(rows, ones)
    lengths = np.concatenate([block.lengths for block in blocks])
    sizes = np.concatenate([b.lengths if b.sizes is None else b.sizes for b in blocks])
    return Units(rows, ones, np.cumsum(lengths) - lengths, sizes)
