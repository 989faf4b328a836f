"""A limit on how far a whitening stretches the columns and directions that few units reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from issp_spark.scan.factors import invert, triangular


class Supports(NamedTuple):
    """A Gram round shrinks each unit to leverage L, so a direction that under 1/L units reach never looks white.

    Whitening would stretch it without end. So public rows are added to the Gram matrix, as if more units reached
    it. They shape A, and never enter the fit.
    """

    rows: np.ndarray  # each is the size of one unit along its direction
    reach: np.ndarray  # how many units the table has there
    held: float = 0.0  # and how many a start's whitening has, with the added rows

    def plus(self, other: Supports) -> Supports:
        return Supports(np.vstack([self.rows, other.rows]), np.append(self.reach, other.reach))

    def added(self, units: float | np.ndarray) -> np.ndarray:
        """The rows that bring each direction up to `units`."""
        return self.rows * np.sqrt(np.maximum(units - self.reach, 0.0))[:, None]

    def eased(self, root: np.ndarray, units: np.ndarray) -> np.ndarray:
        """A start's `root` with rows taken out, until each direction is down to `units`."""
        taken = np.maximum(self.held - units, 0.0)
        if not taken.any():
            return root
        whitened = self.rows @ invert(root)
        values, vectors = np.linalg.eigh((whitened.T * taken) @ whitened)
        return triangular(
            np.sqrt(1 - np.minimum(values, taken.max() / self.held))[:, None] * vectors.T @ root
        )
