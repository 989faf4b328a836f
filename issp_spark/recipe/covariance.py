"""The estimate and its sandwich covariance, from the last steps and what is known of the Hessian.

Along each eigenvector of the Hessian, the gradient errs by sampling, by noise, and by the bias of clipping. Each
is divided by an eigenvalue that is lowered as far as its own noise requires. Where the eigenvalue does not stand out
of that noise the direction is flat, and the terms that lean on it are unidentified.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.recipe.clipping import Clipping
from issp_spark.recipe.solver import Path, moved
from issp_spark.recipe.spectra import Spectrum, shrunk
from issp_spark.recipe.start.start import Start
from issp_spark.rounds.views import View

FLAT, SUSPECT = 2.0, 3.5  # errors of an eigenvalue; the second is for a direction where the start saw nothing
NEVER_FLAT = 0.3  # an eigenvalue; the whitening's own rounds have shown that much
CAUTION = 2.0  # an eigenvalue λ with error b is divided by 1 + CAUTION (b / λ)²
UNEVEN = 0.1  # how far the Hessian may differ along the steps from where it was measured
ARRIVED = 3.0  # noise scales; a larger mean gradient shows steps that had not arrived
# The length of the clipped pulls' mean direction, as on most real tables. Large counts also share their large means.
ONE_SIDED = {"gaussian": 0.5, "binomial": 0.5, "poisson": 0.75}
MATTERS = 0.75  # a bias beyond this many sampling errors is reported
# A fall in the Hessian, and that times the doubt in η, which show separation.
WEIGHT_LOST, UNBOUNDED = 4.0, 8.0
UNKNOWN = 10.0  # residual standard deviations: the error in a prediction for a row that no others are like


class Estimate(NamedTuple):
    """Arrays follow the Hessian's eigenvectors."""

    view: View  # at the estimate
    hessian: Spectrum  # with no eigenvalue below its noise
    flat: np.ndarray
    divisors: np.ndarray  # the eigenvalues, as the errors take them
    variances: np.ndarray  # of the gradient: its noise, and what the steps left undone

    @property
    def axes(self) -> np.ndarray:
        """The change in β for a unit error in the gradient, along each eigenvector."""
        return self.view.scale * self.view.whitener @ self.hessian.vectors / self.divisors


def estimate(path: Path, hessian: Spectrum) -> Estimate:
    """From the mean of the steps, without those first ones that would add more error than they take away."""
    least = min(FLAT * hessian.error, NEVER_FLAT)
    flat, values = hessian.values < least, np.maximum(hessian.values, least)
    counts = np.arange(len(path.gradients), 0, -1)[:, None]
    means = np.cumsum((path.gradients @ hessian.vectors)[::-1], axis=0)[::-1] / counts
    noise = np.cumsum(path.sigmas[::-1] ** 2)[::-1, None] / counts**2
    steps = ~flat * means / values
    undone = hessian.noise**2 * np.square(steps).sum(axis=1, keepdims=True) + np.square(UNEVEN * means)
    variances = noise + undone + np.maximum(means**2 - ARRIVED**2 * noise, 0.0) / ARRIVED
    first = int((variances * ~flat / values**2).sum(axis=1).argmin())
    view = moved(path.view, path.places[first:].mean(axis=0) + hessian.vectors @ steps[first])
    lowered = values / (1 + CAUTION * np.minimum(hessian.error / values, 1 / FLAT) ** 2)
    # Noise turns a flat eigenvector a little towards every term, so a small divisor would involve them all.
    divisors = np.where(flat, SUSPECT * hessian.error, lowered)
    hessian = hessian._replace(values=np.maximum(hessian.values, hessian.noise))
    return Estimate(view, hessian, flat, divisors, variances[first])


def robust_spread(noisy: np.ndarray, sigma: float, hessian: Spectrum) -> np.ndarray:
    """The scores' covariance, drawn towards a multiple of the Hessian as far as noise explains the difference."""
    noisy, size = hessian.vectors.T @ noisy @ hessian.vectors, len(noisy)
    even = np.diag(hessian.values) * max(np.trace(noisy), sigma * math.sqrt(size)) / hessian.values.sum()
    return even + shrunk(noisy - even, sigma**2 * size * (size + 1) / 2)


class Errors(NamedTuple):
    """Each root M has a row for each term, and stands for the covariance M Mᵀ."""

    sampling: np.ndarray
    privacy: np.ndarray  # noise, and what clipping may have done
    clipping_mattered: bool


def errors(found: Estimate, spread: np.ndarray, clipping: Clipping, family: str) -> Errors:
    """`spread` is the covariance of the gradient under sampling, along the eigenvectors."""
    values, vectors = np.linalg.eigh(spread)
    bias = (ONE_SIDED[family] * clipping.excess) ** 2 / len(values)
    mattered = clipping.far or bias > MATTERS**2 * values.mean()
    sampling = found.axes @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    return Errors(sampling, found.axes * np.sqrt(found.variances + bias), bool(mattered))


class Verdict(NamedTuple):
    unidentified: np.ndarray  # for each term
    coefficients: np.ndarray
    unknown: np.ndarray  # more columns for the covariance's root, along which nothing is known


def _mostly(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The rows in which `parts` makes up most of `whole`."""
    sizes = np.abs(whole).max(axis=1, keepdims=True)
    return 2 * np.square(parts / sizes).sum(axis=1) > np.square(whole / sizes).sum(axis=1)


def identify(found: Estimate, start: Start, root: np.ndarray, units: float) -> Verdict:
    """Which terms the table does not pin down. `root` is A⁻¹."""
    view, hessian, axes = found.view, found.hessian, found.axes
    unidentified = _mostly(axes[:, found.flat], axes)

    def flat(directions: np.ndarray, least: float) -> np.ndarray:
        whitened = np.square(hessian.vectors.T @ (root @ directions))
        return hessian.values @ whitened < np.clip(SUSPECT * hessian.error, least, 1 / 2) * whitened.sum(
            axis=0
        )

    # The start stretched these much further, so it knows better which terms they involve.
    lost = start.lost[:, flat(start.lost, 0.0)]
    if lost.size:
        unidentified |= _mostly(lost, start.stretched)
    # A column too rare to size gets no coefficient: noise in it could ruin the predictions where it is not 0.
    empty, coefficients = start.unseen[:, flat(start.unseen, NEVER_FLAT)], view.coefficients.copy()
    for direction in empty.T:
        term = np.flatnonzero(direction)[-1]
        coefficients -= direction * (coefficients[term] / direction[term])
        coefficients[term], unidentified[direction != 0] = 0.0, True
    unknown = np.hstack([lost * math.sqrt(found.variances.min()), empty * UNKNOWN / math.sqrt(units)])
    return Verdict(unidentified, coefficients, view.scale * unknown)


def separating(found: Estimate, path: Path, null: np.ndarray) -> np.ndarray:
    """The terms along which a logit or Poisson likelihood may rise without end. `null` is a root of the first Hessian.

    Along such a direction the rows have lost most of their weight, and what events seem to be left are within the
    noise. Then the steps were still drifting, or η is so uncertain that no interval around it holds.
    """
    view, hessian = found.view, found.hessian
    axes = view.whitener @ hessian.vectors / np.sqrt(hessian.values)
    _, losses, turns = np.linalg.svd(null @ axes, full_matrices=False)
    axes, steps = axes @ turns.T, turns / np.sqrt(hessian.values)
    drifts = np.abs(
        turns @ (np.sqrt(hessian.values) * (hessian.vectors.T @ path.places[-1]))
    ) * np.linalg.norm(steps, axis=1)
    noises = np.sqrt(np.square(steps) @ (found.variances / hessian.values))
    eta = path.bound * view.scale**2 * (drifts / 2 + FLAT * noises)  # one event pulls by about C
    gone = (losses**2 > WEIGHT_LOST) & (losses**2 * eta > UNBOUNDED)
    return _mostly(axes[:, gone], axes)
