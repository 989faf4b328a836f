"""A first fit and a whitening, both released, from which the Newton steps set out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.recipe.start.supports import Supports
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert

TIGHT = 1.4  # mean leverages: the least L, at which a Gram round has the least noise
LEAST_SCALE = 1e-14  # of the terms that cancel in a residual; below this there is only rounding
TINY = 1e-110  # and a scale below this would underflow


@dataclass(frozen=True)
class Start:
    kind: str  # "issp" or "gradual"
    factor: np.ndarray  # upper triangular, and roughly the root of ZᵀZ with the label last
    supports: Supports
    # Changes in β, one to a column:
    unseen: np.ndarray  # those that move one column of unknown size alone
    lost: np.ndarray  # those that stayed lost in the noise, however far they were stretched
    stretched: np.ndarray  # the whitener that had them
    # The label, where nearly all units share one value:
    label_centre: float = 0.0
    label_reach: float = math.inf  # the units that have another; 0 if they are too few to see
    label_size: float = 0.0  # how far from the centre one of those is


def view_of(factor: np.ndarray, intercept: bool) -> View:
    """The whitening, fit and residual norm that a joint factor stands for."""
    root = factor[:-1, :-1]
    return View(invert(root), solve_triangular(root, factor[:-1, -1]), float(factor[-1, -1]), intercept)


def least_scale(root: np.ndarray, coefficients: np.ndarray) -> float:
    return max(LEAST_SCALE * float(np.abs(root * coefficients).sum()), TINY)


def penalty_rows(ridge: float, dimension: int, intercept: bool) -> np.ndarray:
    """The rows whose Gram matrix is the ridge."""
    return math.sqrt(ridge) * np.eye(dimension)[int(intercept) if ridge else dimension :]
