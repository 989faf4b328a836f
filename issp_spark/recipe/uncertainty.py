"""The last rounds of a refined fit, and the covariance and summary figures that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import USUAL_LEAN, Clipping
from issp_spark.recipe.curvature import Curvature
from issp_spark.recipe.newton import Finish
from issp_spark.recipe.spectra import part_for
from issp_spark.recipe.thresholds import threshold
from issp_spark.rounds.terms import SQUARES, Count, Round, Spread, Squares
from issp_spark.rounds.views import View

BOUND_PART, SQUARES_PART, EXPLAINED_PART, ROWS_PART = 0.004, 0.014, 0.008, 0.0015
ROW_CAPS = (8, 64, 512, 4096)  # on a person's rows, in the counts of rows
CORRECTED = 0.5  # the part of the estimated bias that is taken back
MATTERS = 0.7  # a bias beyond this many sampling errors is reported


@dataclass(frozen=True)
class Uncertainty:
    """Each root M has a row for each term, and stands for the covariance M Mᵀ."""

    correction: np.ndarray  # to β
    sampling: np.ndarray
    privacy: np.ndarray  # noise, and what clipping may have done
    degrees_of_freedom: int
    clipping_mattered: bool
    rows: float
    squares: float  # Q
    explained: float  # T − Q


def spread_part(gate: Gate, clipping: Clipping, dimension: int) -> float:
    """Enough for the noise in V to be small beside V, or beside the gradient's own noise."""
    usual = max(gate.units / (30 * dimension), 6 * gate.sigma() ** 2) * clipping.clip**2
    return part_for(gate.noise(Spread(1.0, clipping.clip)), 0.12 * usual, 0.01, 0.05)


def summary_part(by_person: bool) -> float:
    """What `assess` spends beside the spread round."""
    return BOUND_PART + SQUARES_PART + EXPLAINED_PART + by_person * ROWS_PART * len(ROW_CAPS)


def assess(
    gate: Gate,
    curvature: Curvature,
    clipping: Clipping,
    finish: Finish,
    *,
    robust_part: float,
    by_person: bool,
) -> Uncertainty:
    """Errors are robust if there is a part for the spread round, and otherwise classical."""
    view, slope, divisors = finish.view, finish.slope, finish.divisors
    squared = Squares(_bound_on_squares(gate, view, clipping))
    spread_round = Spread(curvature.limit, clipping.clip)
    steps: list[tuple[str, Round, float]] = [
        ("rows", Count(most), ROWS_PART) for most in ROW_CAPS * by_person
    ]
    steps += [("squares", squared, SQUARES_PART)] + [("spread", spread_round, robust_part)] * bool(
        robust_part
    )
    released = gate.ask_all(view, steps)
    rows = gate.units
    for most in ROW_CAPS * by_person:  # a higher cap counts for as long as it adds more than its noise
        count = float(released.pop(0))
        rows = count if count > rows + 3 * gate.noise(Count(most), ROWS_PART) else rows
    blur = gate.noise(squared, SQUARES_PART)
    squares = max(float(released.pop(0)), blur)

    wobble = (slope.blur / np.median(divisors)) ** 2  # the squared relative noise in a standard error
    if robust_part:
        noisy = slope.vectors.T @ released.pop() @ slope.vectors
        spread = _robust(noisy, divisors, gate.noise(spread_round, robust_part))
        usual = USUAL_LEAN * min(clipping.heaviness / 0.33, 1.0) + clipping.doubt
    else:  # the model is taken to be right, and then the pulls can lean along the intercept alone
        spread = np.diag(divisors * squares / max(rows - len(divisors), 1))
        wobble, usual = wobble + (blur / squares) ** 2 / 4, USUAL_LEAN / 4
    values, vectors = np.linalg.eigh(spread)
    shape = vectors * np.sqrt(np.maximum(values, 0.0)) / divisors[:, None]

    bias = slope.vectors.T @ clipping.bias / divisors
    unseen = usual * clipping.excess / math.sqrt(max(np.trace(spread), 1e-300))
    privacy = np.column_stack([np.diag(np.sqrt(finish.noise)), 0.8 * bias, unseen * shape])
    at_stake = USUAL_LEAN * clipping.excess / math.sqrt(len(divisors)) * (clipping.heaviness > 0.35)
    sampling_error = math.sqrt(np.median(np.square(shape).sum(axis=1)))
    axes = view.scale * view.whitener @ slope.vectors
    return Uncertainty(
        correction=axes @ (CORRECTED * bias),
        sampling=axes @ shape,
        privacy=axes @ privacy,
        degrees_of_freedom=int(min(max(1 / (2 * wobble), 10), gate.units, 10_000)),
        clipping_mattered=bool(max(math.hypot(*bias), at_stake) > MATTERS * sampling_error),
        rows=rows,
        squares=squares * view.scale**2,
        explained=_explained(gate, curvature, finish),
    )


def _bound_on_squares(gate: Gate, view: View, clipping: Clipping) -> float:
    """B."""
    target = min(5 * gate.sigma(BOUND_PART), gate.units / 4)
    clipped = clipping.clip**2 * gate.units / len(view.whitener)  # e² of an ordinary unit whose pull is C
    bound = threshold(gate, view, SQUARES, target, clipped / 2, (1 / 1024, 64), BOUND_PART)
    # Q is about 1 in the view's units, or less. B rises for as long as its noise stays near 1.5% of that.
    affordable = 0.015 * min(gate.units * bound / 8, 1.0) / gate.sigma(SQUARES_PART)
    return max(min(max(affordable, 1.5 * bound), 30 * bound), clipped * clipping.for_group)


def _robust(noisy: np.ndarray, divisors: np.ndarray, sigma: float) -> np.ndarray:
    """V, drawn towards a multiple of the slope as far as its differences from one could be noise."""
    size = len(divisors)
    level = max(np.trace(noisy), sigma * math.sqrt(size)) / divisors.sum()
    rest = noisy - np.diag(level * divisors)
    kept = max(0.0, 1 - sigma**2 * size * (size + 1) / 2 / max(np.square(rest).sum(), 1e-300))
    return np.diag(level * divisors + 0.3 * sigma * math.sqrt(kept)) + kept * rest


def _explained(gate: Gate, curvature: Curvature, finish: Finish) -> float:
    """The sum of squares of the fitted values, about their mean if there is an intercept."""
    view, gram = finish.view, finish.slope.matrix(finish.divisors)
    fitted = curvature.root @ view.coefficients
    coefficients = view.coefficients.copy()
    if view.intercept:
        mean = gram[0] @ np.append(0.0, fitted[1:]) / gram[0, 0]
        coefficients[0] -= (fitted[0] + mean) / curvature.root[0, 0]
        fitted[0] = -mean
    guess = math.sqrt(max(fitted @ gram @ fitted, 1e-12 * view.scale**2))
    asked = Squares(max(0.02 / gate.sigma(EXPLAINED_PART), 7 / gate.units))
    centred = view._replace(coefficients=coefficients, scale=guess, label=0.0)
    return max(float(gate.ask(centred, "fitted squares", asked, EXPLAINED_PART)), 0.0) * guess**2
