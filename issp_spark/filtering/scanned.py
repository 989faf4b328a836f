"""One scan's summary as ISSP sees it: damped fits under any weights, and bounds on the unseen bulk.

All factorizations are QR in the table's own coordinates, which is accurate column by column however much
the columns' scales differ. No unit is ever subtracted from a sum here. Values can overflow, so this runs
under the Scanner, which turns NumPy's warnings off.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.scan.factors import DAMP, NEGLIGIBLE, damped, invert, triangular
from issp_spark.scan.keys import DAMPED, JOINT, LEVERAGE, RESIDUAL, damping_weights
from issp_spark.scan.sparse_sums import gram_depth
from issp_spark.scan.summary import BLOCK_DEPTH, Summary, merge_equal
from issp_spark.scan.units import Units

UNDERFLOW = 1e-150  # a whitened norm below this may have been lost in squaring
MAX_DISTORTION = 30.0  # how far from white the bulk may be before its Gram matrix is not trusted
MAX_CANCELLATION = 4.0  # how much more rounding the pilot may bring than a perfect one would
BOUND_ROUNDING = 1e-10  # a bound this close to a threshold meets it; η is far larger


class Uncertified(Exception):
    """The summary cannot settle a step. `factor` is the fit that the next scan should take as its pilot."""

    def __init__(self, factor: np.ndarray) -> None:
        super().__init__()
        self.factor = factor


def _spectral_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2)) if np.abs(matrix).max() < 1e150 else np.inf


def has_overflowed(summary: Summary, factor: np.ndarray) -> bool:
    """Whether the bulk's sums are of no use. `factor` is the inverse of the pilot's whitener."""
    largest = (np.sqrt(np.diag(summary.gram))[:, None] * np.abs(factor)).max()
    return not (largest < 1e140 and np.isfinite(summary.gram).all() and math.isfinite(summary.gross))


class Scanned:
    """`units` are the distinct extreme units, and `copies` counts each. `rows` are theirs, intercept first."""

    def __init__(self, summary: Summary, ridge: float = 0.0) -> None:
        summary = summary.narrowed()
        whitener, intercept = summary.pilot.whitener, summary.pilot.intercept
        self.units, self.copies = merge_equal(*summary.extremes())
        self.rows = self.units.design(intercept)
        self._design = Units(self.rows, starts=self.units.starts)
        self._damping = DAMP * self.units.totals(np.square(self.rows).T).T
        self.count = summary.count
        self.dimension = len(whitener) - 1
        self.penalty = math.sqrt(ridge) * np.array([0] * intercept + [1] * (self.dimension - intercept) + [0])
        self.pilot = invert(whitener)
        self.unwhitener = self.pilot * summary.occupied  # so that the bulk's zero columns come out exact
        self.overflowed = has_overflowed(summary, self.pilot)
        gram = np.zeros_like(summary.gram) if self.overflowed else summary.gram
        least = UNDERFLOW if summary.bulk_units else 0.0  # so that a lost column fails `is_accurate`
        self.bulk_norms = np.maximum(np.sqrt(np.diag(gram)), least)
        if summary.gross and not self.overflowed:  # sparse rows round as plain sums with these norms would
            gross = 2 * gram_depth(self.dimension) / BLOCK_DEPTH * (summary.gross + np.trace(gram[:-1, :-1]))
            self.bulk_norms[:-1] = np.hypot(self.bulk_norms[:-1], math.sqrt(gross / self.dimension))
        self.bulk_peaks = self._damped_peaks(summary, least**2)
        self._bulk = self._root(gram) @ self.unwhitener
        # The size of the terms that cancel in each whitened column.
        self.bulk_gross = np.hypot.reduce(np.linalg.norm(self._bulk, axis=0)[:, None] * whitener, axis=0)

    def _damped_peaks(self, summary: Summary, least: float) -> np.ndarray:
        """Bounds on a bulk unit's LEVERAGE, RESIDUAL and JOINT under the pilot, its damping rows included."""
        peaks = np.maximum(summary.peaks, least)
        if summary.pilot.damped:
            return peaks[DAMPED:]
        columns = np.sqrt(peaks[LEVERAGE]) * np.hypot.reduce(self.unwhitener[:-1], axis=0, initial=0.0)
        columns += np.sqrt(peaks[RESIDUAL]) * np.abs(self.unwhitener[-1])  # now at least √(Z_u)_kk
        gains = damping_weights(columns[:, None] * summary.pilot.whitener).sum(axis=1)
        return peaks[: JOINT + 1] + np.append(gains, gains.sum())

    def _root(self, gram: np.ndarray) -> np.ndarray:
        """A square root of the bulk's Gram matrix. Directions that rounding may have hurt are overstated."""
        scale = np.where(self.bulk_norms > 0, self.bulk_norms, 1.0)
        values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
        values = np.where(values < 1e-4, np.maximum(values, 0) + 1e-12, values)
        return np.sqrt(values)[:, None] * vectors.T * self.bulk_norms

    def factor(self, weights: np.ndarray) -> np.ndarray:
        """R with RᵀR = Σ v_u Z_u, undamped, where v is 1 in the bulk and `weights` on the extreme units."""
        return triangular(np.vstack([self._bulk, self.weighted(weights)]))

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        weights = self.units.spread(weights)
        kept = weights > 0
        return self.rows[kept] * np.sqrt(weights[kept])[:, None]

    def fit(self, weights: np.ndarray) -> Fit:
        return Fit(self, self.factor(weights))

    def squares(self, chosen: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """‖B_u matrix‖²_F for some extreme units, damping included. Only as many columns count as it has rows."""
        units, size = self._design.take(chosen), len(matrix)
        product = units.rows[:, :size] @ matrix
        damping = self._damping[chosen, :size] @ np.einsum("ij,ij->i", matrix, matrix)
        return units.totals(np.einsum("ij,ij->i", product, product)) + damping

    def whitened(self, unit: int, whitener: np.ndarray) -> np.ndarray:
        """One extreme unit's rows, then its damping rows, times `whitener`."""
        starts, size = self.units.starts, len(whitener)
        rows = self.rows[unit : unit + 1] if starts is None else self._design.take(np.array([unit])).rows
        return np.vstack([rows[:, :size] @ whitener, np.sqrt(self._damping[unit, :size, None]) * whitener])

    def next_pilot(self, factor: np.ndarray) -> np.ndarray:
        """An invertible pilot from `factor`. A column lost in this scan's rounding is set apart from the rest."""
        noise = 1e-5 * np.abs(self.bulk_norms[:, None] * self.unwhitener).max(axis=0)
        lost = np.abs(factor).max(axis=0) <= noise
        return damped(np.where(lost, 0.0, factor), empty=np.where(noise > NEGLIGIBLE, noise, 1.0))


class Fit:
    """Least squares at one set of weights. `size` is d to look at S alone, and d + 1 to look at Z.

    `factor` is R with RᵀR = Z − F, ridge and damping included.
    """

    def __init__(self, scanned: Scanned, bare: np.ndarray) -> None:
        """`bare` is as from Scanned.factor. The units' damping adds up to DAMP times its squared norms."""
        self._scanned, self._bare = scanned, bare
        self._norms = np.hypot(np.linalg.norm(bare, axis=0), scanned.penalty)
        self.factor = damped(bare, penalty=scanned.penalty)

    @property
    def undamped(self) -> np.ndarray:
        """`factor` without the damping."""
        return triangular(np.vstack([self._bare, np.diag(self._scanned.penalty)]))

    @cached_property
    def inverse(self) -> np.ndarray:
        return invert(self.factor)

    @cached_property
    def from_pilot(self) -> np.ndarray:
        """Takes a bulk row as the scan whitened it to the row whitened by this fit."""
        return self._scanned.unwhitener @ self.inverse

    @property
    def coefficients(self) -> np.ndarray:
        """β."""
        return solve_triangular(self.factor[:-1, :-1], self.factor[:-1, -1])

    @property
    def residual_norm(self) -> float:
        """√(Q − F)."""
        return float(self.factor[-1, -1])

    def is_singular(self, size: int) -> bool:
        """Exact wherever `is_accurate`: with damping, only a column of zeros makes a set singular."""
        return bool((self._norms[:size] < NEGLIGIBLE).any())

    def condition(self, size: int, offset: float = 0.0) -> float:
        """√(Σ_k Z_kk (Z⁻¹)_kk), where Z has the floor `offset`²."""
        norms, inverse = self._norms.copy(), self.inverse.copy()
        norms[-1] = math.hypot(norms[-1], offset)
        inverse[:, -1] *= self.residual_norm / math.hypot(self.residual_norm, offset)
        return float(np.linalg.norm(norms[:size, None] * inverse[:size, :size]))

    @property
    def gross_norm(self) -> float:
        """‖y‖ + Σ |β_j| ‖x_j‖: the size of the terms that cancel in the residuals."""
        return float(self._norms[-1] + np.abs(self.coefficients) @ self._norms[:-1])

    def is_accurate(self, size: int) -> bool:
        """Whether the pilot was close enough to add little rounding, in the bulk's sum and in whitening it."""
        carry, scanned = self.from_pilot[:size, :size], self._scanned
        if not _spectral_norm(scanned.bulk_norms[:size, None] * carry) <= MAX_DISTORTION:
            return False
        cancellation = np.linalg.norm(scanned.bulk_gross[:size, None] * carry)
        return bool(cancellation <= MAX_CANCELLATION * self.condition(size) + MAX_DISTORTION * size)

    def bulk_leverage(self, size: int) -> float:
        """No bulk unit has a larger leverage (size d) or joint leverage (size d + 1): H / λ_min."""
        peak = float(self._scanned.bulk_peaks[JOINT if size > self._scanned.dimension else LEVERAGE])
        stretch = _spectral_norm(self.from_pilot[:size, :size])
        return peak * stretch * stretch if peak else 0.0

    def bulk_residual(self, direction: np.ndarray) -> float:
        """No bulk unit has a larger ‖B_u `inverse` `direction`‖. It is E + √H ‖β − β_pilot‖, scaled."""
        peaks, carry = self._scanned.bulk_peaks, self.from_pilot @ direction
        apart = np.linalg.norm(carry[:-1]) if peaks[LEVERAGE] else 0.0
        return float(np.sqrt(peaks[RESIDUAL]) * carry[-1] + np.sqrt(peaks[LEVERAGE]) * apart)
