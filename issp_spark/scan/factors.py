"""Triangular factors of Gram matrices. Travels to executors by value, like summary.py."""

from __future__ import annotations

import numpy as np

# By name: given `np.linalg`, cloudpickle would make executors import a module that only NumPy 1 has.
from numpy.linalg import inv, norm, qr

NEGLIGIBLE = 1e-140  # stands on the diagonal for a column of zeros; any other column is far larger
BLOCK = 64
DAMP = 1e-18  # ISSP takes a unit as Z_u + DAMP diag(Z_u) (docs/proof.md, section 1)


def triangular(rows: np.ndarray) -> np.ndarray:
    """The square, upper triangular R with RᵀR = rowsᵀ rows and no negative diagonal entry."""
    width = rows.shape[1]
    # The rounding of a long sum of equal terms grows with its length, so tall matrices go block by block.
    height = max(BLOCK, 4 * width)
    while len(rows) >= 2 * height:
        whole = len(rows) - len(rows) % height
        parts = np.asarray(qr(rows[:whole].reshape(-1, height, width), mode="r"))
        rows = np.vstack([parts.reshape(-1, width), rows[whole:]])
    if len(rows) < width:
        rows = np.vstack([rows, np.zeros((width - len(rows), width))])
    factor = np.asarray(qr(rows, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None]


def damped(
    factor: np.ndarray, empty: float | np.ndarray = NEGLIGIBLE, penalty: float | np.ndarray = 0.0
) -> np.ndarray:
    """The factor of Z + DAMP diag(Z) + diag(penalty²), with `empty` on the diagonal for a column of zeros.

    In doubles 1 + DAMP is 1, so the damping has to enter as rows.
    """
    norms = norm(factor, axis=0)
    added = np.where(np.hypot(norms, penalty) < NEGLIGIBLE, empty, np.hypot(DAMP**0.5 * norms, penalty))
    return triangular(np.vstack([factor, np.diag(added)]))


def invert(factor: np.ndarray) -> np.ndarray:
    norms = np.abs(factor).max(axis=0)
    return np.triu(inv(factor / norms)) / norms[:, None]
