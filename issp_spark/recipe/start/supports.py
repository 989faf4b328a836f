"""A limit on how far a whitening stretches the columns and directions that few units reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from issp_spark.scan.factors import triangular

STEADY = (
    0.1  # of the last whitening, added to a Gram matrix so that its noise cannot set the direction of a row
)


class Supports(NamedTuple):
    """A Gram round shrinks each unit to leverage L, so a direction that under 1/L units reach never looks white.

    Whitening would stretch it without end. So public rows are added, as if more units reached it. They shape A,
    and never enter the fit.
    """

    directions: (
        np.ndarray
    )  # one to a column: a β under which a unit that reaches it has a fitted value of about 1
    reach: np.ndarray  # how many units do

    def plus(self, other: Supports) -> Supports:
        return Supports(np.hstack([self.directions, other.directions]), np.append(self.reach, other.reach))

    def among(self, chosen: np.ndarray) -> Supports:
        return Supports(self.directions[:, chosen], self.reach[chosen])

    def rows(
        self, factor: np.ndarray, units: float | np.ndarray, last: np.ndarray | None = None
    ) -> np.ndarray:
        """The rows that bring each direction of `factor` up to `units`. `last` is the factor that measured it.

        Each is a multiple of the mean row of its units, so it hides no collinearity among other columns.
        """
        short = units - np.square(factor @ self.directions).sum(axis=0)
        directions = self.directions[:, short > 0]
        rows = (factor @ directions).T @ factor
        if last is not None:
            rows += STEADY * (last @ directions).T @ last
        return rows * (np.sqrt(short[short > 0]) / np.einsum("ij,ji->i", rows, directions))[:, None]

    def raised(
        self, factor: np.ndarray, units: float | np.ndarray, last: np.ndarray | None = None
    ) -> np.ndarray:
        return triangular(np.vstack([factor, self.rows(factor, units, last)]))

    def lowered(self, root: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The other way: `root` with rows taken out, until each direction is down to `units`."""
        whitened = root @ self.directions
        held = np.square(whitened).sum(axis=0)
        taken = np.maximum(1 - np.maximum(units, 1) / held, 0.0)
        values, vectors = np.linalg.eigh((whitened * taken / held) @ whitened.T)
        return triangular(np.sqrt(1 - np.minimum(values, taken.max(initial=0.0)))[:, None] * vectors.T @ root)
