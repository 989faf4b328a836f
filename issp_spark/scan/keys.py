"""The keys by which a unit can be extreme under a pilot. Travels to executors by value, like summary.py.

With U a unit's whitened features and e its scaled residuals, they are ‖U‖²_F, ‖e‖², their sum, and ‖Uᵀe‖².
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from issp_spark.scan.factors import DAMP
from issp_spark.scan.products import ROUNDOFF, design_product, quick_product
from issp_spark.scan.sparse_sums import SparseWhitened, SparseWhitener, form_depth
from issp_spark.scan.units import Units

LEVERAGE, RESIDUAL, JOINT, PULL = range(4)
DAMPED = 4  # add it to one of the first three for that key with the unit's damping rows


class Pilot(NamedTuple):
    """What a scan is told. It affects the speed of a fit and never its outcome."""

    whitener: np.ndarray  # upper triangular: (x, y) @ whitener is whitened x, then the scaled residual
    intercept: bool
    room: int  # how many extreme units to keep, by each key
    floors: np.ndarray | None = None  # a unit with no key above these goes straight to the bulk
    distinct: bool = False  # give equal units one place between them
    damped: bool = False  # take the three damped keys too, which pays only on nearly collinear columns

    @property
    def kinds(self) -> int:
        """How many keys a unit has."""
        return DAMPED + 3 * self.damped


def whiten(units: Units, pilot: Pilot) -> tuple[np.ndarray, np.ndarray]:
    """Of dense units: the whitened rows, one to a column, and the keys, one unit to a column. Either may overflow."""
    keys = np.empty((pilot.kinds, units.number))
    with np.errstate(all="ignore"):
        whitened = quick_product(pilot.whitener[int(pilot.intercept) :], units.rows.T)
        if pilot.intercept:
            whitened += pilot.whitener[0][:, None] * (1.0 if units.ones is None else units.ones)
        features, residuals = whitened[:-1], whitened[-1]
        if units.starts is None:
            np.einsum("ij,ij->j", features, features, out=keys[LEVERAGE])
            np.square(residuals, out=keys[RESIDUAL])
            np.multiply(keys[LEVERAGE], keys[RESIDUAL], out=keys[PULL])
        else:
            keys[LEVERAGE] = units.totals(np.einsum("ij,ij->j", features, features))
            keys[RESIDUAL] = units.totals(np.square(residuals))
            keys[PULL] = np.square(units.totals(features * residuals)).sum(axis=0)
        np.add(keys[LEVERAGE], keys[RESIDUAL], out=keys[JOINT])
        if pilot.damped:
            squares = units.totals(np.square(units.design(pilot.intercept)).T)
            keys[DAMPED : DAMPED + JOINT] = keys[:JOINT] + damping_weights(pilot.whitener) @ squares
            keys[DAMPED + JOINT] = keys[DAMPED + LEVERAGE] + keys[DAMPED + RESIDUAL]
    return whitened, keys


class SparseBlock:
    """Sparse units under a pilot without damped keys, whose features `whitener` whitens. Values may overflow."""

    def __init__(self, units: Units, pilot: Pilot, whitener: SparseWhitener) -> None:
        self._units, self._whitened = units, SparseWhitened(units, whitener)
        self._rounding = ROUNDOFF * form_depth(len(whitener.whitener), len(units.rows.slots))
        self._residuals = design_product(pilot.whitener[:, -1:], units, pilot.intercept)[0]

    def keys(self) -> np.ndarray:
        """As from `whiten`. A leverage is raised by its rounding."""
        units, whitened = self._units, self._whitened
        leverages = units.totals(whitened.leverages() + self._rounding * np.square(whitened.gross))
        squares = units.totals(np.square(self._residuals))
        pulls = leverages * squares
        if units.starts is not None:
            for people, vectors in whitened.person_totals(self._residuals):
                pulls[people] = np.einsum("ij,ij->j", vectors, vectors)
        return np.array([leverages, squares, leverages + squares, pulls])

    def sums(self, skipped: np.ndarray) -> tuple[np.ndarray, float]:
        """The whitened Gram matrix, and Σ g², of the units but those at the places `skipped`."""
        rows = self._units.places(skipped)
        squares = np.square(self._whitened.gross)
        squares[rows] = 0.0
        return self._whitened.gram(None, rows, self._residuals), float(squares.sum())


def damping_weights(whitener: np.ndarray) -> np.ndarray:
    """Times diag(Z_u), these two rows give what damping adds to a unit's leverage and squared residual."""
    squares = DAMP * np.square(whitener)
    return np.array([squares[:, :-1].sum(axis=1), squares[:, -1]])
