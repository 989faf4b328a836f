"""The rounds by which the gradual start finds each column's centre and size (docs/proof.md, section 10).

A unit's term has no negative entry and a norm of at most 1. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.rounds.views import TINY, Seen
from issp_spark.scan.products import columns_of, ordered_product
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
        return np.asarray(sum(self._of_dense(*part) for part in seen.dense_parts()))

    def _of_dense(self, units: Units, copies: np.ndarray) -> np.ndarray:
        squares = units.totals(ordered_product(self.matrix, columns_of(units, True)) ** 2)
        if self.relative:
            squares[1:] /= np.maximum(squares[0], TINY)
        present = np.isfinite(squares) & (squares > self.floors[:, None] ** 2)
        weights = copies / np.sqrt(np.maximum(present.sum(axis=0), 1))
        histograms = np.zeros((len(squares), len(EXPONENTS)))
        for histogram, values, used in zip(histograms, squares, present, strict=True):
            bins = -(-np.frexp(0.99 * values[used])[1] // 4)  # 1 is near the top of bin 0
            histogram += np.bincount(np.clip(bins, -WIDEST, WIDEST) + WIDEST, weights[used], len(EXPONENTS))
        return histograms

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
        return np.asarray(sum(self._of_dense(*part) for part in seen.dense_parts()))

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
