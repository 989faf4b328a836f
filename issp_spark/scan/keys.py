"""The keys by which a unit can be extreme under a pilot. Travels to executors by value, like summary.py.

With U a unit's whitened features and e its scaled residuals, they are ‖U‖²_F, ‖e‖², their sum, and ‖Uᵀe‖².
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from issp_spark.scan.factors import DAMP
from issp_spark.scan.units import Units

LEVERAGE, RESIDUAL, JOINT, PULL = range(4)
DAMPED = 4  # add it to one of the first three for that key with the unit's damping rows
STRIP = 128  # columns of a whitener that are applied at once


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


def _product(pilot: Pilot, rows: np.ndarray) -> np.ndarray:
    """The whitened rows but for the intercept's part. Going strip by strip skips most of the whitener's zeros."""
    size, first = len(pilot.whitener), int(pilot.intercept)
    product = np.empty((size, len(rows)))
    for start in range(0, size, STRIP):
        strip = pilot.whitener[first : start + STRIP, start : start + STRIP]
        np.matmul(strip.T, rows.T[: len(strip)], out=product[start : start + STRIP])
    return product


def whiten(units: Units, pilot: Pilot) -> tuple[np.ndarray, np.ndarray]:
    """The whitened rows, one to a column, and the keys, one unit to a column. Either may overflow."""
    keys = np.empty((pilot.kinds, units.number))
    with np.errstate(all="ignore"):
        whitened = _product(pilot, units.rows)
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


def damping_weights(whitener: np.ndarray) -> np.ndarray:
    """Times diag(Z_u), these two rows give what damping adds to a unit's leverage and squared residual."""
    squares = DAMP * np.square(whitener)
    return np.array([squares[:, :-1].sum(axis=1), squares[:, -1]])
