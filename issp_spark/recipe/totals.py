"""The sums behind a fit's summary: its rows, its residual sum of squares, and what it explains."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.clipping import REACH, Clipping
from issp_spark.recipe.covariance import Estimate
from issp_spark.recipe.thresholds import Prior, quantile
from issp_spark.rounds.terms import ROWS, SQUARES, Count, Squares
from issp_spark.rounds.views import View

BOUND_PART, SUM_PART = 0.004, 0.008  # for each total
AIM = 6  # noise scales: how many units a bound's draw aims to leave above it
PRECISION = 0.02  # a bound is raised for as long as its noise stays under this part of the sum


def _bound(gate: Gate, view: View, key: str, prior: Prior, total: float, part: float) -> float:
    """A bound on one unit's term. `total` is about the most that their sum can be."""
    target = min(AIM * gate.sigma(BOUND_PART), gate.units / 3)
    drawn = quantile(gate, view, key, target, prior, BOUND_PART)
    return max(PRECISION * min(total, gate.units * drawn) / gate.sigma(part), 2 * drawn)


def count_rows(gate: Gate, view: View) -> float:
    """Of a fit by person."""
    most = math.ceil(_bound(gate, view, ROWS, Prior(1.0, 1.0, REACH**3, 0.0, 0.5), math.inf, SUM_PART))
    return max(float(gate.ask(view, "rows", Count(most), SUM_PART)), gate.units)


def residual_squares(gate: Gate, view: View, clipping: Clipping, part: float) -> tuple[float, float]:
    """Σ e² in the view's units, and its noise."""
    clipped = clipping.bound**2 * gate.units / gate.dimension  # e² of an ordinary unit whose pull is C
    prior = Prior(clipped / 2, clipped / REACH, clipped * REACH)
    asked = Squares(max(_bound(gate, view, SQUARES, prior, gate.units * clipped / 8, part), clipped * clipping.far))
    noise = gate.noise(asked, part)
    return max(float(gate.ask(view, "squares", asked, part)), noise), noise


def explained_squares(gate: Gate, found: Estimate, root: np.ndarray, constant: np.ndarray | None, part: float) -> float:
    """Σ fitted² in the view's units, about their mean if `constant` has the β that gives 1 in every row."""
    view, values = found.view, np.maximum(found.hessian.values, 0.0)
    gram, coefficients = found.hessian.matrix(values + 1e-6), view.coefficients
    if constant is not None:
        ones = root @ constant
        coefficients = coefficients - constant * (ones @ gram @ (root @ coefficients)) / (ones @ gram @ ones)
    fitted = root @ coefficients
    guess = math.sqrt(max(fitted @ gram @ fitted, 1e-12 * view.scale**2))
    asked = Squares(max(PRECISION / gate.sigma(part), AIM / gate.units))
    centred = view._replace(coefficients=coefficients, scale=guess, label=0.0)
    return max(float(gate.ask(centred, "fitted squares", asked, part)), 0.0) * (guess / view.scale) ** 2
