"""Units as a round sees them: U = X A and e = (y − X β) / s, for public A, β and s (docs/proof.md, section 10).

A unit's term is defined by the fixed order of operations (scan/products.py). Quicker ways are taken only where
they are sure to stay close to it. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from issp_spark.scan.blocks import block_rows, spans
from issp_spark.scan.products import (
    cached,
    columns_of,
    design_product,
    ordered_product,
    ordered_squares,
    quick_product,
)
from issp_spark.scan.sparse_sums import SparseWhitener
from issp_spark.scan.units import Units

HUGE = 1e200  # a sum of squares beyond this counts as an overflow
TINY = 1e-200  # and one below this may have underflowed


class View(NamedTuple):
    """`rounding` bounds the relative gap between two ways to compute U. At 0, BLAS is not used for it."""

    whitener: np.ndarray  # A
    coefficients: np.ndarray  # β
    scale: float  # s
    intercept: bool
    rounding: float = 0.0
    label: float = 1.0  # at 0, e is minus the fitted value
    sparse: SparseWhitener | None = None  # of A, so that all blocks share what it works out

    @property
    def matrix(self) -> np.ndarray:
        """Takes a row with its label to (U, e)."""
        return np.column_stack([np.vstack([self.whitener, np.zeros(len(self.whitener))]), self.residual])

    @property
    def residual(self) -> np.ndarray:
        """The last column of `matrix`."""
        return np.append(-self.coefficients, self.label) / self.scale


def outer(vectors: np.ndarray, roots: np.ndarray) -> np.ndarray:
    scaled = vectors * roots
    return scaled @ scaled.T


class Seen:
    """One block under one view. Arrays have a row or a unit to each column. Floating-point errors must be off.

    A unit whose leverage or residual overflows has U = 0 or e = 0. `copies` says how often each unit counts, if
    not once. The arrays that it returns may be its own, and must not be changed.
    """

    OF_WHITENER = ("_whitened", "_norms")  # what views with one whitener share

    def __init__(self, units: Units, view: View, copies: np.ndarray | None = None) -> None:
        self.units, self.view, self._copies = units, view, copies
        self.by_person = units.starts is not None
        self.rounding = (
            0.0 if self.by_person or units.is_sparse else view.rounding
        )  # ω, or 0 in the fixed order
        self._last_pulls: tuple[float, tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None

    def shares_with(self, other: Seen) -> None:
        """Take over what the same block has computed under another view, as far as the views agree."""
        same = type(other) is type(self) and other.view.whitener is self.view.whitener
        names = {"_columns", *self.OF_WHITENER * (same and other.rounding == self.rounding)}
        vars(self).update({name: value for name, value in vars(other).items() if name in names})

    def forget_pulls(self) -> None:
        self._last_pulls = None

    def exactly(self, chosen: np.ndarray) -> Seen:
        """Some of the units, in the fixed order of operations."""
        copies = None if self._copies is None else self._copies[chosen]
        return Seen(self.units.take(chosen), self.view._replace(rounding=0.0), copies)

    def parts(self, rows: int) -> Iterator[tuple[Units, np.ndarray]]:
        """For a round that reads the rows itself: at least one block, of about `rows` rows, and its units' copies."""
        for span in spans(self.units, rows) or [slice(0, 0)]:
            units = self.units.take(span)
            yield units, np.ones(units.number) if self._copies is None else self._copies[span]

    @cached
    def _columns(self) -> np.ndarray:
        return columns_of(self.units, self.view.intercept)

    def _ordered(self, matrix: np.ndarray) -> np.ndarray:
        if self.units.is_sparse:
            return design_product(matrix, self.units, self.view.intercept)
        return ordered_product(matrix, self._columns[: len(matrix)])

    @cached
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """U, and ‖U‖²."""
        if not self.rounding:
            features = self._ordered(self.view.whitener)
            leverages = self.units.totals(ordered_squares(features))
            if not (tame := leverages <= HUGE).all():
                features[:, ~self.units.spread(tame)] = leverages[~tame] = 0
            return features, leverages
        features = quick_product(self.view.whitener, self._columns[:-1])
        leverages = np.einsum("ij,ij->j", features, features)
        if len(large := np.flatnonzero(~(leverages <= HUGE / 2))):
            features[:, large], leverages[large] = self.exactly(large)._whitened
        return features, leverages

    @cached
    def _norms(self) -> np.ndarray:
        return np.sqrt(self.leverages + TINY)

    @cached
    def _residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """e, and ‖e‖²."""
        residuals = self._ordered(np.append(-self.view.coefficients, self.view.label)[:, None])[0]
        residuals /= self.view.scale
        squares = self.units.totals(residuals * residuals)
        if not squares.max(initial=0.0) <= HUGE:
            wild = ~(squares <= HUGE)
            residuals[self.units.spread(wild)] = squares[wild] = 0
        return residuals, squares

    def _pulls(self, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's shrink · e, each unit's ‖pull‖, and the pulls of people."""
        if self._last_pulls is None or self._last_pulls[0] != limit:
            factors = self.units.spread(self.shrink(limit)) * self._residuals[0]
            if self.by_person:
                self._last_pulls = limit, (factors, *self._person_pulls(limit, factors))
            else:
                self._last_pulls = limit, (factors, np.abs(factors) * self._norms, factors[:0])
        return self._last_pulls[1]

    def _person_pulls(self, limit: float, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = self.units.totals(self._whitened[0] * factors)
        vectors[~np.isfinite(vectors)] = 0.0
        return np.sqrt(ordered_squares(vectors) + TINY), vectors

    def _counted(self, weights: np.ndarray) -> np.ndarray:
        return weights if self._copies is None else self._copies * weights

    # A value for each unit

    @property
    def leverages(self) -> np.ndarray:
        """‖U‖²."""
        return self._whitened[1]

    @property
    def squares(self) -> np.ndarray:
        """‖e‖²."""
        return self._residuals[1]

    def shrink(self, limit: float) -> np.ndarray:
        return limit / np.maximum(self.leverages, limit)

    def pulls(self, limit: float) -> np.ndarray:
        """A bound on the length of shrink · Uᵀe that underflow cannot lower."""
        return self._pulls(limit)[1]

    @property
    def sizes(self) -> np.ndarray:
        """How many of the table's rows each unit has."""
        return self.units.lengths if self.units.sizes is None else self.units.sizes

    # Sums, given a value or a weight from 0 to 1 for each unit

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.array(self._counted(values).sum(axis=-1), float)

    def gram(self, weights: np.ndarray, joint: bool = False) -> np.ndarray:
        """Σ weight · UᵀU. With `joint`, e is one more column of U."""
        vectors = np.vstack([self._whitened[0], self._residuals[0]]) if joint else self._whitened[0]
        return outer(vectors, self.units.spread(np.sqrt(self._counted(weights))))

    def pull_sum(self, limit: float, weights: np.ndarray) -> np.ndarray:
        """Σ weight · pull."""
        factors, _, vectors = self._pulls(limit)
        if self.by_person:
            return vectors @ self._counted(weights)
        return self._whitened[0] @ (factors * self._counted(weights))

    def pull_gram(self, limit: float, weights: np.ndarray) -> np.ndarray:
        """Σ (weight · pull) (weight · pull)ᵀ."""
        factors, _, vectors = self._pulls(limit)
        roots = weights if self._copies is None else np.sqrt(self._copies) * weights
        return outer(vectors, roots) if self.by_person else outer(self._whitened[0], factors * roots)

    def counts_over(self, key: Callable[[Seen], np.ndarray], grid: np.ndarray) -> np.ndarray:
        """The units whose key is over each point of `grid`, exactly as the fixed order has it."""
        keys, error = key(self), 4 * self.rounding
        lows, highs = grid * (1 - error), grid * (1 + error)
        high = np.flatnonzero(keys > lows[0])
        if self._copies is None:  # a sort is quicker than a search for each key
            ranked = np.sort(keys[high])
            under = np.searchsorted(ranked, highs, side="right")
            if np.array_equal(under, np.searchsorted(ranked, lows, side="right")):
                return (len(ranked) - under).astype(float)
        places = np.searchsorted(lows, keys[high])
        close = np.flatnonzero(keys[high] <= highs[places - 1])
        for some, exact in self._exact_parts(high[close]):
            places[close[some]] = np.searchsorted(grid, key(exact))
        counts = np.bincount(places, None if self._copies is None else self._copies[high], len(grid) + 1)
        return np.cumsum(counts[::-1], dtype=float)[::-1][1:]

    def _exact_parts(self, chosen: np.ndarray) -> Iterator[tuple[slice, Seen]]:
        """`exactly`, for as many units at a time as make a dense block. The slices are of `chosen`."""
        if len(chosen):
            for span in spans(self.units.take(chosen), block_rows(self.units.rows.shape[1])):
                yield span, self.exactly(chosen[span])
