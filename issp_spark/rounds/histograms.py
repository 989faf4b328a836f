"""The rounds by which the gradual start finds each column's centre and size (docs/proof.md, section 10).

A unit's term has no negative entry and a norm of at most 1. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.rounds.views import TINY, Seen
from issp_spark.scan.blocks import block_rows
from issp_spark.scan.products import design_product
from issp_spark.scan.sparse.rows import Slot
from issp_spark.scan.units import Units

WIDEST = 170  # sizes fall in bins of ratio 4, from 4^−WIDEST to 4^WIDEST
EXPONENTS = np.arange(-WIDEST, WIDEST + 1)
NEAR = 2**10  # doubles this many steps apart count as one value, since weights and people blur the last bits


class Sizes(NamedTuple):
    """For each column of (1, x, y) · `matrix`, a histogram of its norm in a unit. Up to its floor it is 0.

    With `relative`, columns after the first are taken as multiples of the first.
    """

    matrix: np.ndarray
    floors: np.ndarray
    relative: bool = False

    def total(self, seen: Seen) -> np.ndarray:
        # In sparse rows, a column that is a multiple of one feature is read from that feature's entries alone.
        used, units = self.matrix != 0, seen.units
        alone = (used.sum(axis=0) == 1) & (used[1:] & (used[1:].sum(axis=1) == 1)[:, None]).any(axis=0)
        alone[0 if units.is_sparse and not seen.by_person else slice(None)] = False
        others, total = np.flatnonzero(~alone), np.zeros(len(alone) * len(EXPONENTS))
        for part, copies in seen.parts(block_rows(len(others) + 1)):
            squares = part.totals(design_product(self.matrix[:, others], part, True) ** 2)
            columns = np.broadcast_to(others[:, None], squares.shape)
            if alone.any():
                columns, squares = map(
                    np.vstack, zip((columns, squares), self._entries(part, alone), strict=True)
                )
            if self.relative:
                squares[1:] /= np.maximum(squares[0], TINY)
            present = np.isfinite(squares) & (squares > np.square(self.floors).take(columns))
            weights = np.broadcast_to(copies / np.sqrt(np.maximum(present.sum(axis=0), 1)), present.shape)
            bins = -(-np.frexp(0.99 * squares[present])[1] // 4)  # 1 is near the top of bin 0
            places = columns[present] * len(EXPONENTS) + np.clip(bins, -WIDEST, WIDEST) + WIDEST
            total += np.bincount(places, weights[present], len(total))
        return total.reshape(len(alone), -1)

    def _entries(self, units: Units, alone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each slot and the label, the column among those `alone` that it gives, and its square; or 0 and 0."""
        rows = units.rows
        sources, targets = np.nonzero(np.where(alone, self.matrix, 0.0))
        places, factors = np.zeros(rows.width + 2, np.intp), np.zeros(rows.width + 2)
        places[sources], factors[sources] = targets, self.matrix[sources, targets]
        slots = [*rows.slots, Slot(rows.width, rows.label)]
        columns = [np.broadcast_to(places.take(slot.column), len(rows)) for slot in slots]
        values = [np.broadcast_to(slot.times(factors.take(slot.column)), len(rows)) for slot in slots]
        return np.array(columns), np.square(values)

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides)


def ranks(values: np.ndarray) -> np.ndarray:
    """Each double's place among all doubles, with 0 at 0."""
    return np.abs(values).view(np.int64) * np.where(values < 0, -1, 1)


def from_rank(rank: int) -> float:
    return math.copysign(float(np.int64(abs(rank)).view(np.float64)), rank)


class Places(NamedTuple):
    """For some columns, a histogram of a unit's mean over `bins` ranges of ranks, then one for a guess."""

    columns: np.ndarray
    lows: np.ndarray  # the rank at which each column's first bin starts
    shift: int  # a bin is 2^shift ranks wide
    bins: int
    guesses: np.ndarray

    def total(self, seen: Seen) -> np.ndarray:
        parts = seen.parts(4 * block_rows(seen.units.rows.shape[1]))
        return np.asarray(sum(self._of_dense(units.dense(), copies) for units, copies in parts))

    def _of_dense(self, units: Units, copies: np.ndarray) -> np.ndarray:
        ones = np.ones(len(units.rows)) if units.ones is None else units.ones
        weight = units.totals(ones * ones)
        histograms = np.zeros((len(self.columns), self.bins + 1))
        for histogram, column, low, guess in zip(
            histograms, self.columns, self.lows, self.guesses, strict=True
        ):
            means = units.totals(units.rows[:, column] * ones) / weight
            found = ranks(np.where(np.isfinite(means), means, 0.0))
            places = (found >> self.shift) - (low >> self.shift)
            inside = (places >= 0) & (places < self.bins)
            places[(found >= guess - NEAR) & (found <= guess + NEAR)] = self.bins
            histogram += np.bincount(places[inside], copies[inside], self.bins + 1)
        return histograms / math.sqrt(len(self.columns))

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides)
