"""Rows as sparse vectors list them, and from there to slots."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from issp_spark.scan.sparse.rows import COLUMN_TYPE, Slot, SparseRows, most_slots


class Entries(NamedTuple):
    """One row's entries after another's. A row that cannot be used has the label NaN."""

    lengths: np.ndarray
    indices: np.ndarray  # each is the place of a feature
    values: np.ndarray
    label: np.ndarray

    def take(self, chosen: np.ndarray) -> Entries:
        """The rows at the rising places `chosen`."""
        if len(chosen) == len(self.label):
            return self
        lengths, starts = self.lengths[chosen], np.cumsum(self.lengths) - self.lengths
        at = np.repeat(starts[chosen] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        return Entries(lengths, self.indices[at], self.values[at], self.label[chosen])

    def dense(self, features: int) -> np.ndarray:
        block = np.zeros((len(self.label), features + 1))
        places = np.repeat(np.arange(0, block.size, features + 1), self.lengths)
        places += self.indices
        block.ravel()[places] = self.values
        block[:, -1] = self.label
        return block

    def in_slots(self, features: int) -> Iterator[tuple[np.ndarray, SparseRows]]:
        """The rows that are short and list their entries in order, in groups of like length, with their places."""
        waiting = np.flatnonzero(self.lengths <= most_slots(features))
        while len(waiting):
            lengths = self.lengths[waiting]
            usual = np.searchsorted(np.cumsum(np.bincount(lengths)), 0.9 * len(lengths))
            short = lengths <= usual + 1 + usual // 4
            chosen, waiting = waiting[short], waiting[~short]
            rows, ordered = self.take(chosen)._padded(features)
            yield (chosen, rows) if ordered.all() else (chosen[ordered], rows[ordered])

    def _padded(self, features: int) -> tuple[SparseRows, np.ndarray]:
        """The rows, and which of them have rising indices."""
        starts, absent = np.cumsum(self.lengths) - self.lengths, COLUMN_TYPE.type(features + 2)
        slots: list[Slot] = []
        columns, ones = self.indices.astype(COLUMN_TYPE) + COLUMN_TYPE.type(1), (self.values == 1).all()
        ordered = np.ones(len(starts), dtype=bool)
        for at in range(self.lengths.max()):
            ended, places = self.lengths <= at, starts + at
            column = np.maximum(columns.take(places, mode="clip"), ended * absent)
            if slots:
                ordered &= (column > slots[-1].column) | ended
            slots.append(
                Slot(column, None if ones else np.where(ended, 0.0, self.values.take(places, mode="clip")))
            )
        return SparseRows(slots, self.label, features + 1), ordered
