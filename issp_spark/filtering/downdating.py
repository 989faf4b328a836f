"""The extreme unit with the largest leverage or residual, found again after each removal.

The loop uses NumPy alone. SciPy has its own BLAS, and two pools of threads that take turns wait on each other.
"""

from __future__ import annotations

import numpy as np

from issp_spark.filtering.scanned import Scanned

MAX_LOSS = 0.5  # once Z may have shrunk by this part in some direction, it is factored afresh
TIE = 1e-11  # keys this close are equal but for rounding, and the first in the units' fixed order goes
NEAR = 1 - 100 * TIE


def _stretch(gram: np.ndarray) -> np.ndarray:
    """The upper triangular A with Aᵀ gram A = I, for a well conditioned matrix. Halves leave the work to products."""
    if (half := len(gram) // 2) < 32:
        return np.triu(np.linalg.inv(np.linalg.cholesky(gram).T))
    first = _stretch(gram[:half, :half])
    cross = first.T @ gram[:half, half:]
    second = _stretch(gram[half:, half:] - cross.T @ cross)
    return np.block([[first, -(first @ cross) @ second], [np.zeros_like(cross.T), second]])


class Downdater:
    """Works in the coordinates of `fit`, the last factorization, in which Z started as the identity.

    A removal takes a whole unit out of Z, damping included. The keys of all units are known as of `fit`, and
    bound the present ones, so only the few units that could be the largest are worked out again.

    `weights` is the weight of one copy of each unit, and `copies` how many of them are left. With `use_label`
    off the label is never looked at, and leverages are not joint.
    """

    def __init__(self, scanned: Scanned, copies: np.ndarray, weights: np.ndarray, use_label: bool) -> None:
        self._scanned, self._weights = scanned, weights
        self._size = scanned.dimension + use_label
        self.copies = np.where(weights > 0, copies, 0)
        self._refactor()

    def _refactor(self) -> None:
        self.fit = self._scanned.fit(self.copies * self._weights)
        self._inverse = self.fit.inverse[: self._size, : self._size]
        self._lost = np.zeros((self._size, self._size))  # the whitened Z of the units removed since
        self._identity = self.stretch = np.eye(self._size)  # `_inverse` @ `stretch` whitens what is left
        self._loss, self._effort = 0.0, 0
        left, dimension = np.flatnonzero(self.copies), self._scanned.dimension
        leverages, squares = np.zeros((2, len(self.copies)))
        leverages[left] = self._scanned.squares(left, self._inverse[:dimension, :dimension])
        squares[left] = self._scanned.squares(left, self._inverse[:, dimension:])
        self._leverages = leverages + squares
        self._reaches, self._residuals = np.sqrt(leverages), np.sqrt(squares)

    @property
    def residual_norm(self) -> float:
        """√(Q − F)."""
        return self.fit.residual_norm / float(self.stretch[-1, -1])

    def largest_leverage(self) -> tuple[int, float]:
        """The unit, and its leverage."""
        least = self._leverages.max(initial=0.0) * (1 - self._loss) * NEAR
        return self._largest(self._leverages > least, self._inverse @ self.stretch)

    def largest_residual(self) -> tuple[int, float]:
        """The unit, and its e² / (Q − F)."""
        sizes = self._residuals * self.stretch[-1, -1]
        moves = self._reaches * np.linalg.norm(self.stretch[:-1, -1])
        least = (sizes - moves).max(initial=0.0) * NEAR
        return self._largest(sizes + moves > least, self._inverse @ self.stretch[:, -1:])

    def _largest(self, possible: np.ndarray, matrix: np.ndarray) -> tuple[int, float]:
        chosen = np.flatnonzero(possible)
        if not len(chosen):
            return 0, 0.0
        self._effort += len(chosen)
        keys = self._scanned.squares(chosen, matrix)
        peak = float(keys.max())
        return int(chosen[(keys >= peak * (1 - 2 * TIE)).argmax()]), peak

    def remove(self, unit: int) -> None:
        """Take out one copy of a unit."""
        self.copies[unit] -= 1
        rows = self._scanned.whitened(unit, self._inverse)
        self._lost += self._weights[unit] * (rows.T @ rows)
        self._loss = float(np.linalg.norm(self._lost))  # at least its largest eigenvalue
        # The bounds loosen as units leave, until a factorization costs less than the units they let through.
        if not self._loss <= MAX_LOSS or self._effort > 4 * len(self.copies) + 2000:
            self._refactor()
            return
        self.stretch = _stretch(self._identity - self._lost)
        if not self.copies[unit]:
            self._leverages[unit] = self._reaches[unit] = self._residuals[unit] = 0
