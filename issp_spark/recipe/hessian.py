"""The coordinates in which the steps are taken, and the Hessian of the clipped loss in them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start.start import TIGHT
from issp_spark.recipe.start.supports import Supports
from issp_spark.rounds.terms import LEVERAGE, Gram
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert, triangular

HESSIAN_PART, MOST_PART = 0.10, 0.25
NOISE = 0.08  # what HESSIAN_PART leaves in an entry: about the error that it brings to a standard error
WHITENING_PART, COUNT_PART = 0.02, 0.005
HIDING = 0.4  # noise times √d, beyond which an eigenvalue near 0 begins to hide among the others
ORDINARY = 8.0  # mean leverages; few units have more unless some kind of row is rare
# The gradient's L over the Hessian's, which is then understated: the errors err on the safe side.
LOOSER = 3.0
SURE = 2.5  # noise scales, for a count or an eigenvalue to be believed
STRETCH = 4.0  # the most that one round stretches an eigenvalue, since it cannot tell a flat direction from a rare one


class Geometry(NamedTuple):
    """A whitening, and the limit on a unit's leverage under it."""

    root: np.ndarray  # A⁻¹
    limit: float  # L, in Gram rounds
    gram: np.ndarray  # what is known of the whitened Gram matrix, with the ridge
    penalty: np.ndarray  # the rows whose Gram matrix is the ridge

    @property
    def pull_limit(self) -> float:
        return LOOSER * self.limit


def _entry_noise(gate: Gate, limit: float, part: float = 1.0) -> float:
    return gate.noise(Gram(limit), part) / math.sqrt(2)


def leverage_limit(gate: Gate, view: View) -> float:
    """L. A higher one shrinks fewer units, which biases a wrong model less, but makes the Hessian noisier.

    So it is what NOISE allows. On a large table that is far above ordinary leverages, and L goes halfway to those
    unless a count finds units in between.
    """
    mean = gate.dimension / gate.units
    most = max(NOISE / _entry_noise(gate, 1.0, HESSIAN_PART), TIGHT * mean)
    halfway, enough = math.sqrt(most * ORDINARY * mean), SURE * gate.sigma(COUNT_PART)
    if 2 * halfway > most or gate.count_over(view, LEVERAGE, halfway, 2 * enough, COUNT_PART, most) > enough:
        return most
    return halfway


def find_geometry(
    gate: Gate,
    view: View,
    root: np.ndarray,
    limit: float,
    supports: Supports,
    penalty: np.ndarray,
    rounds: int = 3,
) -> Geometry:
    """Mend a whitening by Gram rounds at the fit's own L, which show the long tails that the start's tight L hid."""
    part = part_for(_entry_noise(gate, limit), NOISE / STRETCH, WHITENING_PART / STRETCH, WHITENING_PART)
    units = np.maximum(supports.reach, 1 / limit)
    props, root = supports.added(units), supports.eased(root, units)
    for _ in range(rounds):
        view = view._replace(whitener=invert(root))
        gram = _measured(gate, view, "whitening", Gram(limit), np.vstack([props, penalty]), part)
        middle = max(float(np.median(gram.values)), 1 / STRETCH**2, gram.noise)
        gaps = gram.values - middle
        gaps *= 1 - 1 / np.maximum((gaps / (SURE * gram.error)) ** 2, 1)
        values = np.maximum(middle + gaps, middle / STRETCH)
        root = triangular(gram.root(values) @ root)
        if middle / STRETCH < values.min() <= values.max() < SURE * min(middle, 1):
            break
    props = props @ invert(root)
    return Geometry(root, limit, np.eye(gate.dimension) - props.T @ props, penalty)


def hessian_part(gate: Gate, limit: float) -> float:
    """Less where a little goes far, and more where noise along so many directions could hide a flat one."""
    noise = _entry_noise(gate, limit)
    usual = HESSIAN_PART * min(noise / math.sqrt(HESSIAN_PART) / NOISE, 1.0)
    return part_for(
        noise * math.sqrt(gate.dimension), HIDING, max(usual, COUNT_PART), min(MOST_PART, gate.left / 3)
    )


def measure_hessian(gate: Gate, view: View, geometry: Geometry, clip: float, part: float) -> Spectrum:
    """The Gram matrix of the units that are not clipped, which is how fast the gradient changes with β."""
    asked = Gram(geometry.limit, clip, geometry.pull_limit)
    return _measured(gate, view, "hessian", asked, geometry.penalty, part)


def _measured(gate: Gate, view: View, name: str, asked: Gram, penalty: np.ndarray, part: float) -> Spectrum:
    ridge = penalty @ view.whitener
    return denoised(gate.ask(view, name, asked, part) + ridge.T @ ridge, gate.noise(asked, part))
