"""Which terms the table does not pin down. The verdict comes from released values alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.recipe.newton import Finish
from issp_spark.recipe.start import Start

WIDE = 10.0  # residual standard deviations: the error in a prediction for a row that no others are like


class Verdict(NamedTuple):
    unidentified: np.ndarray  # for each term
    coefficients: np.ndarray
    spread: np.ndarray  # more columns for the covariance's root, along which nothing is known


def _least_slope(finish: Finish) -> float:
    """What noise alone can give along a direction that no unit reaches."""
    slope = finish.slope
    low = int(np.sum(slope.values < 8 * slope.blur))
    return min((2.7 + 1.4 * math.sqrt(low)) * slope.blur, 0.15)


def _mostly(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The rows in which `parts` makes up most of `whole`."""
    sizes = np.abs(whole).max(axis=1, keepdims=True)
    return np.square(parts / sizes).sum(axis=1) > 0.5 * np.square(whole / sizes).sum(axis=1)


def judge(start: Start, root: np.ndarray, finish: Finish, units: float) -> Verdict:
    """`root` is A⁻¹."""
    view, slope, least = finish.view, finish.slope, max(_least_slope(finish), 1e-6)
    axes = view.whitener @ slope.vectors
    unidentified = _mostly(axes[:, slope.values < least], axes)

    def flat(directions: np.ndarray) -> np.ndarray:
        """The start saw nothing along these, so it takes more to clear them."""
        whitened = np.square(slope.vectors.T @ (root @ directions))
        return slope.values @ whitened < min(max(least, 4.5 * slope.blur), 0.45) * whitened.sum(axis=0)

    # The start stretched these much further, so it knows better which terms they involve.
    lost = start.lost[:, flat(start.lost)]
    if lost.size:
        unidentified |= _mostly(lost, start.stretched)
    empty = flat(start.unseen)
    coefficients = view.coefficients.copy()
    for place, direction in enumerate(start.unseen.T):
        term = np.flatnonzero(direction)[-1]
        # The column's size is unknown, so noise in its coefficient could ruin the predictions where it is not 0.
        noise = view.scale * np.linalg.norm(axes[term] * np.sqrt(finish.noise))
        ordinary = view.scale / math.sqrt(units) * abs(direction[term])  # moves a prediction by one residual
        if abs(coefficients[term]) < (max(5 * noise, ordinary) if empty[place] else 4 * noise):
            empty[place] = True
            coefficients -= direction * (coefficients[term] / direction[term])
            coefficients[term] = 0.0
        unidentified[term] |= empty[place]
    spread = np.hstack([lost * finish.sigma, start.unseen[:, empty] * WIDE / math.sqrt(units)])
    return Verdict(unidentified, coefficients, view.scale * spread)
