"""How far an estimate lies from OLS, in standard errors."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from benchmarks.tables import Table


class Yardstick:
    """√(ΔᵀV⁻¹Δ / d), for Δ the gap from OLS in its d terms and V their covariance under OLS.

    V is classical, or clustered if the table has people. At 1, privacy costs as much as sampling.
    """

    def __init__(self, table: Table) -> None:
        rows = np.column_stack([table.x, np.ones(len(table.y)), table.y])
        factor = np.linalg.qr(rows, mode="r")
        root, terms = factor[:-1, :-1], len(factor) - 1
        self.ols = solve_triangular(root, factor[:-1, -1])  # the intercept last
        self.r2 = float(1 - factor[-1, -1] ** 2 / (len(rows) * table.y.var()))
        scores = (rows[:, :-1] @ np.linalg.inv(root) * (rows @ np.append(-self.ols, 1))[:, None]).T
        spread = np.eye(terms) * factor[-1, -1] ** 2 / (len(rows) - terms)
        if table.people is not None:
            scores = np.array([np.bincount(table.people, score) for score in scores])
            spread = scores @ scores.T
        self.errors = np.linalg.norm(solve_triangular(root, scores), axis=1)  # robust, of each term
        self._whitener = np.linalg.solve(np.linalg.cholesky(terms * spread), root)

    def distances(self, estimates: np.ndarray) -> np.ndarray:
        """One for each estimate along the last axis; infinite where a fit diverged."""
        with np.errstate(all="ignore"):
            distances = np.linalg.norm((estimates - self.ols) @ self._whitener.T, axis=-1)
        return np.where(np.isnan(distances), np.inf, distances)
