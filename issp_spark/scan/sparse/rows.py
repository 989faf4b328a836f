"""Rows as a few slots, each of which holds at most one entry of a row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

MOST_SLOTS = 64  # beside the label's; the bounds on rounding count on it
FEWEST_FEATURES = 16
COLUMN_TYPE, VALUE_TYPE = np.dtype("<i2"), np.dtype("<f8")
VARIES = -1

Layout = tuple[tuple[int, bool], ...]  # for each slot its column or VARIES, and whether it has values


def most_slots(features: int) -> int:
    """The most for which sums over pairs of entries are faster than BLAS on whole rows."""
    return min(MOST_SLOTS, math.isqrt(features + features**2 // 48)) if features >= FEWEST_FEATURES else 0


def array_types(layout: Layout) -> list[np.dtype]:
    """Those of SparseRows.arrays."""
    types = ([COLUMN_TYPE] * (column == VARIES) + [VALUE_TYPE] * has_values for column, has_values in layout)
    return [*(each for some in types for each in some), VALUE_TYPE]


class Slot(NamedTuple):
    """Columns are numbered as in a design: 0 for the intercept, the features, the label, and then one for no entry."""

    column: Any  # one int for all rows, or an array with each row's
    value: np.ndarray | None  # None where all are 1

    @property
    def varies(self) -> bool:
        return isinstance(self.column, np.ndarray)

    def take(self, chosen: np.ndarray | slice) -> Slot:
        value = None if self.value is None else self.value[chosen]
        return Slot(self.column[chosen] if self.varies else self.column, value)

    def times(self, factors: Any) -> Any:
        return factors if self.value is None else factors * self.value


class SparseRows:
    """Stands for an array with `width` columns, the label last. A row's entries are in the order of their columns."""

    def __init__(self, slots: Sequence[Slot], label: np.ndarray, width: int) -> None:
        self.slots, self.label, self.width = tuple(slots), label, width

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, chosen: np.ndarray | slice) -> SparseRows:
        return SparseRows([slot.take(chosen) for slot in self.slots], self.label[chosen], self.width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def size(self) -> int:
        """The doubles that would take as much memory."""
        return sum(array.nbytes for array in self.arrays()) // 8

    @property
    def absent(self) -> int:
        """The column of a slot that has no entry."""
        return self.width + 1

    def dense(self) -> np.ndarray:
        block = np.zeros(self.shape)
        before = np.arange(-1, block.size - 1, self.width)
        for slot in self.slots:  # an absent entry lands where the label then goes
            if slot.varies:
                block.ravel()[before + np.minimum(slot.column, self.width)] = slot.times(1.0)
            else:
                block[:, slot.column - 1] = slot.times(1.0)
        block[:, -1] = self.label
        return block

    def scaled(self, factors: np.ndarray) -> SparseRows:
        slots = [Slot(slot.column, slot.times(factors)) for slot in self.slots]
        return SparseRows(slots, self.label * factors, self.width)

    @property
    def layout(self) -> Layout:
        return tuple((VARIES if slot.varies else slot.column, slot.value is not None) for slot in self.slots)

    def arrays(self) -> list[np.ndarray]:
        """All that differs from row to row. With the layout, `of_arrays` makes the rows again."""
        return [*(part for slot in self.slots for part in slot if isinstance(part, np.ndarray)), self.label]

    @classmethod
    def of_arrays(cls, layout: Layout, arrays: Iterable[np.ndarray], width: int) -> SparseRows:
        parts = iter(arrays)
        slots = [
            Slot(
                np.ascontiguousarray(next(parts), COLUMN_TYPE) if column == VARIES else column,
                np.ascontiguousarray(next(parts)) if has_values else None,
            )
            for column, has_values in layout
        ]
        return cls(slots, np.ascontiguousarray(next(parts)), width)

    @classmethod
    def stacked(cls, blocks: Sequence[SparseRows]) -> SparseRows:
        """One under another. The blocks of a formula have the same slots, and in those of vectors all slots vary."""
        slots = []
        for at in range(max(len(block.slots) for block in blocks)):
            parts = [block._slot(at) for block in blocks]
            column, value = parts[0].column, None
            if parts[0].varies:
                column = np.concatenate([part.column for part in parts])
            if any(part.value is not None for part in parts):
                ones = (np.ones(len(block)) for block in blocks)
                value = np.concatenate([part.times(one) for part, one in zip(parts, ones, strict=True)])
            slots.append(Slot(column, value))
        return cls(slots, np.concatenate([block.label for block in blocks]), blocks[0].width)

    def _slot(self, at: int) -> Slot:
        return (
            self.slots[at]
            if at < len(self.slots)
            else Slot(np.full(len(self), self.absent, COLUMN_TYPE), None)
        )
