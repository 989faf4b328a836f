"""A first fit and a whitening, both released, from which the Newton steps set out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.recipe.spectra import Spectrum
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert

LEAST_SCALE = 1e-14  # of the terms that cancel in a residual; below this there is only rounding


@dataclass(frozen=True)
class Supports:
    """Public rows that prop up the columns and directions which few units reach.

    Whitening would stretch such a direction without end, since its shrunk terms add up to so little. The
    props stop that where its units have a leverage of about L. They shape A, and never enter the fit.
    """

    rows: np.ndarray  # each is the size of one unit that reaches it
    reach: np.ndarray  # how many units do

    def at(self, limit: float) -> np.ndarray:
        short = self.reach < 1 / limit
        return self.rows[short] * np.sqrt(1 / limit - self.reach[short])[:, None]

    def plus(self, rows: np.ndarray, reach: np.ndarray) -> Supports:
        return Supports(np.vstack([self.rows, rows]), np.append(self.reach, reach))


@dataclass(frozen=True)
class Start:
    kind: str  # "issp" or "gradual"
    factor: np.ndarray  # upper triangular, and roughly the root of ZᵀZ with the label last
    limit: float  # about the largest leverage of an ordinary unit
    gram: Spectrum | None  # what is known of the whitened Gram matrix
    supports: Supports
    # Changes in β, one to a column:
    unseen: np.ndarray  # those that move one column of unknown size alone
    lost: np.ndarray  # those that stayed lost in the noise, however far they were stretched
    stretched: np.ndarray  # the whitener that had them


def view_of(factor: np.ndarray, intercept: bool) -> View:
    """The whitening, fit and residual norm that a joint factor stands for."""
    root = factor[:-1, :-1]
    return View(invert(root), solve_triangular(root, factor[:-1, -1]), float(factor[-1, -1]), intercept)


def least_scale(root: np.ndarray, coefficients: np.ndarray) -> float:
    return max(LEAST_SCALE * float(np.abs(root * coefficients).sum()), 1e-110)


def penalty_rows(ridge: float, dimension: int, intercept: bool) -> np.ndarray:
    """The rows whose Gram matrix is the ridge."""
    return math.sqrt(ridge) * np.eye(dimension)[int(intercept) if ridge else dimension :]
