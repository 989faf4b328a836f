"""Units as a round sees them: U = X A and e = (y − X β) / s, for public A, β and s (docs/proof.md, section 10).

BLAS rounds a row by its place in a block, and one added row shifts all the others. So e, and U wherever that
could matter, come from whole-array operations in a fixed order, which give a unit the same bits anywhere.
Travels to executors by value, like summary.py.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from issp_spark.scan.keys import STRIP
from issp_spark.scan.units import Units

HUGE = 1e200  # a sum of squares beyond this counts as an overflow
TINY = 1e-200  # and one below this may have underflowed


class View(NamedTuple):
    """`rounding` bounds the relative gap between two ways to compute U. At 0 only the fixed order is used."""

    whitener: np.ndarray  # A
    coefficients: np.ndarray  # β
    scale: float  # s
    intercept: bool
    rounding: float = 0.0
    label: float = 1.0  # at 0, e is minus the fitted value

    @property
    def matrix(self) -> np.ndarray:
        """Takes a row with its label to (U, e)."""
        label = np.append(-self.coefficients, self.label) / self.scale
        return np.column_stack([np.vstack([self.whitener, np.zeros(len(self.whitener))]), label])


def columns_of(units: Units, intercept: bool) -> np.ndarray:
    """The design, one column to a row."""
    columns = np.empty((units.rows.shape[1] + intercept, len(units.rows)))
    columns[int(intercept) :] = units.rows.T
    if intercept:
        columns[0] = 1.0 if units.ones is None else units.ones
    return columns


def ordered_product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrixᵀ · columns, summed from the first column to the last."""
    product = np.zeros((matrix.shape[1], columns.shape[1]))
    for weights, column in zip(matrix, columns, strict=True):
        if len(used := np.flatnonzero(weights)):
            span = slice(used[0], used[-1] + 1)
            product[span] += weights[span, None] * column
    return product


def ordered_sum(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`ordered_product` for one column of weights."""
    total = np.zeros(columns.shape[1])
    for at in np.flatnonzero(weights):
        total += weights[at] * columns[at]
    return total


def quick_product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrixᵀ · columns, in BLAS's order. Going strip by strip skips most of a triangular matrix's zeros."""
    product = np.empty((matrix.shape[1], columns.shape[1]))
    for start in range(0, matrix.shape[1], STRIP):
        strip = matrix[:, start : start + STRIP]
        end = start + STRIP if not strip[start + STRIP :].any() else len(strip)
        np.matmul(strip[:end].T, columns[:end], out=product[start : start + STRIP])
    return product


def ordered_squares(vectors: np.ndarray) -> np.ndarray:
    total = np.zeros(vectors.shape[1])
    for entries in vectors:
        total += entries * entries
    return total


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _outer(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    scaled = vectors * np.sqrt(weights)
    return scaled @ scaled.T


class _Cached:
    """functools.cached_property holds a lock before Python 3.12, so a class with one cannot travel by value."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value


class Seen:
    """One block under one view. Arrays have a row or a unit to each column. Floating-point errors must be off.

    A unit whose leverage or residual overflows has U = 0 or e = 0. `copies` says how often each unit counts.
    """

    def __init__(self, units: Units, view: View, copies: np.ndarray | None = None) -> None:
        self.units, self.view = units, view
        self.copies = np.ones(units.number) if copies is None else copies
        self.by_person = units.starts is not None
        self.ordered = self.by_person or not view.rounding

    @_Cached
    def columns(self) -> np.ndarray:
        return columns_of(self.units, self.view.intercept)

    def under(self, view: View) -> Seen:
        """The same block under another view, with what the two views share already computed."""
        if view is self.view:
            return self
        other = Seen(self.units, view, self.copies)
        same = view.whitener is self.view.whitener and view.rounding == self.view.rounding
        for name in {"columns", *["_whitened"] * same} & vars(self).keys():
            vars(other)[name] = vars(self)[name]
        return other

    def exactly(self, chosen: np.ndarray) -> Seen:
        """Some of the units, in the fixed order of operations."""
        return Seen(self.units.take(chosen), self.view._replace(rounding=0.0))

    @_Cached
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        if self.ordered:
            features = ordered_product(self.view.whitener, self.columns[:-1])
            leverages = self.units.totals(ordered_squares(features))
            if not (tame := leverages <= HUGE).all():
                features[:, ~self.units.spread(tame)] = leverages[~tame] = 0
            return features, leverages
        features = quick_product(self.view.whitener, self.columns[:-1])
        leverages = np.einsum("ij,ij->j", features, features)
        if len(doubtful := np.flatnonzero(~(leverages <= HUGE / 2))):
            features[:, doubtful], leverages[doubtful] = self.exactly(doubtful)._whitened
        return features, leverages

    @property
    def features(self) -> np.ndarray:
        """U."""
        return self._whitened[0]

    @property
    def leverages(self) -> np.ndarray:
        """‖U‖²."""
        return self._whitened[1]

    @_Cached
    def residuals(self) -> np.ndarray:
        """e."""
        weights = np.append(-self.view.coefficients, self.view.label)
        residuals = ordered_sum(weights, self.columns) / self.view.scale
        if not (tame := self.units.totals(residuals * residuals) <= HUGE).all():
            residuals[~self.units.spread(tame)] = 0
        return residuals

    @_Cached
    def squares(self) -> np.ndarray:
        """‖e‖²."""
        return self.units.totals(self.residuals * self.residuals)

    def shrink(self, limit: float) -> np.ndarray:
        return limit / np.maximum(self.leverages, limit)

    def _pulls(self, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """shrink · Uᵀe as vectors and a factor for each, and a bound on its length that underflow cannot lower."""
        shrink = self.shrink(limit)
        if not self.by_person:
            factors = shrink * self.residuals
            return self.features, factors, np.abs(factors) * np.sqrt(self.leverages + TINY)
        vectors = _finite(self.units.totals(self.features * (self.units.spread(shrink) * self.residuals)))
        return vectors, np.ones(len(shrink)), np.sqrt(ordered_squares(vectors) + TINY)

    def pulls(self, limit: float) -> np.ndarray:
        """‖pull‖."""
        return self._pulls(limit)[2]

    @property
    def sizes(self) -> np.ndarray:
        """How many of the table's rows each unit has."""
        return self.units.lengths if self.units.sizes is None else self.units.sizes

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Of one number for each unit."""
        return np.array(self.copies @ values)

    def gram(self, weights: np.ndarray, joint: bool = False) -> np.ndarray:
        """Σ weight · UᵀU. With `joint`, e is one more column of U."""
        vectors = np.vstack([self.features, self.residuals]) if joint else self.features
        return _outer(vectors, self.units.spread(self.copies * weights))

    def pull_sum(self, limit: float, weights: np.ndarray) -> np.ndarray:
        """Σ weight · pull."""
        vectors, factors, _ = self._pulls(limit)
        return vectors @ (self.copies * factors * weights)

    def pull_gram(self, limit: float, weights: np.ndarray) -> np.ndarray:
        """Σ (weight · pull) (weight · pull)ᵀ."""
        vectors, factors, _ = self._pulls(limit)
        return _outer(vectors * (factors * weights), self.copies)

    def counts_over(self, key: Callable[[Seen], np.ndarray], grid: np.ndarray) -> np.ndarray:
        """The units whose key is over each point of `grid`, exactly as the fixed order has it."""
        keys, error = key(self), 0.0 if self.ordered else 4 * self.view.rounding
        high = np.flatnonzero(keys * (1 + error) > grid[0])
        places = np.searchsorted(grid, keys[high] * (1 + error))
        if error and len(close := np.flatnonzero(keys[high] * (1 - error) <= grid[places - 1])):
            places[close] = np.searchsorted(grid, key(self.exactly(high[close])))
        counts = np.bincount(places, self.copies[high], len(grid) + 1).astype(float)
        return np.cumsum(counts[::-1])[::-1][1:]


def see(units: Units, view: View, copies: np.ndarray | None = None) -> Seen:
    return Seen(units, view, copies)
