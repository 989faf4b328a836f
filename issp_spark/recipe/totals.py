"""The sums behind a fit's summary: its rows, its residual sum of squares, and what it explains."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import USUAL, Clipping
from issp_spark.recipe.covariance import Estimate
from issp_spark.recipe.thresholds import REACH, Prior, quantile
from issp_spark.rounds.terms import ROWS, SQUARES, Count, Squares
from issp_spark.rounds.views import View

BOUND_PART, SUM_PART = 0.004, 0.008  # for each total
AIM = 7  # noise scales: how many units a bound's draw aims to leave above it
PRECISION = 0.02  # a bound is raised for as long as its noise stays under this part of the sum


def _bound(gate: Gate, view: View, key: str, prior: Prior, typical: float, part: float) -> float:
    """A bound on one unit's term. `typical` is about the most that their mean can be."""
    drawn = quantile(gate, view, key, min(AIM * gate.sigma(BOUND_PART), gate.units / 2), prior, BOUND_PART)
    affordable = PRECISION * gate.units * min(typical, drawn / AIM) / gate.sigma(part)
    return min(max(affordable, 2 * drawn), AIM**2 * drawn)


def count_rows(gate: Gate, view: View) -> float:
    """Of the people that `gate` has."""
    most = math.ceil(_bound(gate, view, ROWS, Prior(1.0, 1.0, REACH**2, fall=1 / 2), USUAL, SUM_PART))
    return max(float(gate.ask(view, "rows", Count(most), SUM_PART)), gate.units)


def residual_squares(gate: Gate, view: View, clipping: Clipping, part: float) -> tuple[float, float]:
    """Σ e² in the view's units, and its noise."""
    clipped = clipping.bound**2 * gate.units / gate.dimension  # e² of an ordinary unit whose pull is C
    prior = Prior(clipped / 2, clipped / REACH, clipped * REACH)
    bound = _bound(gate, view, SQUARES, prior, clipped / USUAL**2, part)
    asked = Squares(max(bound, clipped * (USUAL**2 if clipping.far else 1)))
    noise = gate.noise(asked, part)
    return max(float(gate.ask(view, "squares", asked, part)), noise), noise


def explained_squares(
    gate: Gate, found: Estimate, root: np.ndarray, constant: np.ndarray | None, part: float
) -> float:
    """Σ fitted² in the view's units, less what noise adds to it. `root` is A⁻¹.

    The fitted values are taken about their mean if `constant` has the β that fits every row as 1.
    """
    view, hessian, coefficients = found.view, found.hessian, found.view.coefficients
    gram = hessian.matrix(hessian.values)
    if constant is not None:
        ones = root @ constant
        coefficients = coefficients - constant * (ones @ gram @ (root @ coefficients)) / (ones @ gram @ ones)
    from_noise = float(found.variances @ (hessian.values / found.divisors**2))
    fitted = root @ coefficients / view.scale
    guess = fitted @ gram @ fitted + from_noise
    centred = view._replace(coefficients=coefficients, scale=view.scale * math.sqrt(guess), label=0.0)
    asked = Squares(max(PRECISION / gate.sigma(part), AIM / gate.units))
    return max(float(gate.ask(centred, "fitted squares", asked, part)) * guess - from_noise, 0.0)
