"""The coordinates in which the steps are taken, and the Hessian of the clipped loss in them."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start.start import TIGHT
from issp_spark.recipe.supports import Supports
from issp_spark.rounds.terms import LEVERAGE, Gram
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert, triangular
T=lambda k,v: float(os.environ.get(k,v))

HESSIAN_PART = T("HP",0.10)  # buys NOISE_WANTED at the usual L
NOISE_WANTED = T("NW",0.08)  # in an entry of a whitened Hessian: about the error that it brings to a standard error
WHITENING_PART = T("WP",0.02)
COUNT_PART = 0.005
ORDINARY = 8.0  # mean leverages; few units of a table with no rare kind of row have more
WHITE = 2.0  # a direction whose eigenvalue is further than this factor from 1 is worth another round


@dataclass(frozen=True)
class Geometry:
    """A whitening, and the limit L on a unit's leverage under it."""

    root: np.ndarray  # A⁻¹
    limit: float
    penalty: np.ndarray  # the rows whose Gram matrix is the ridge
    gram: np.ndarray  # what is known of the whitened Gram matrix, with the ridge

    def view(self, like: View) -> View:
        return like._replace(whitener=invert(self.root))

    @property
    def pull_limit(self) -> float:
        return self.limit * T('KAPPA',1e12)


def entry_noise(gate: Gate, limit: float, part: float = 1.0) -> float:
    """The noise off the diagonal of a Gram round."""
    return gate.noise(Gram(limit), part) / math.sqrt(2)


def leverage_limit(gate: Gate, view: View) -> float:
    """L. A higher one shrinks fewer units, which biases a wrong model less, and makes the Hessian noisier.

    So it is what NOISE_WANTED allows. On a large table that is far above most leverages, and unless a count finds
    units in between, the two share the gap.
    """
    mean = gate.dimension / gate.units
    most = max(NOISE_WANTED / entry_noise(gate, 1.0, HESSIAN_PART), TIGHT * mean)
    shared = math.sqrt(most * ORDINARY * mean)
    if WHITE * shared > most:
        return most
    enough = 2.5 * gate.sigma(COUNT_PART)
    return most if gate.count_over(view, LEVERAGE, shared, 2 * enough, COUNT_PART, most) > enough else shared


def find_geometry(gate: Gate, view: View, root: np.ndarray, supports: Supports, penalty: np.ndarray) -> Geometry:
    """Gram rounds at the fit's own L show the long tails that the start's tight L hid."""
    asked = Gram(leverage_limit(gate, view))
    part = part_for(entry_noise(gate, asked.limit), NOISE_WANTED / 4, WHITENING_PART / 4, WHITENING_PART)
    units = np.maximum(np.sqrt(supports.reach * np.maximum(supports.reach, gate.units / gate.dimension * T('EVEN',0.1))), T('RL',1.3) / asked.limit)
    root = supports.lowered(root, units)
    for _ in range(3):
        view = view._replace(whitener=invert(root))
        ridge = penalty @ view.whitener
        gram = denoised(gate.ask(view, "whitening", asked, part) + ridge.T @ ridge, gate.noise(asked, part))
        middle = max(float(np.median(gram.values)), 1 / WHITE)
        values = np.maximum(gram.values, middle * T("WF",.25))
        values *= np.clip(values / (T("B1",1.15) * middle + gram.noise), 1.0, T("B2",3))  # where a larger L has let in more, a long tail holds more still
        measured = triangular(gram.root(values) @ root)
        root = supports.raised(measured, units, root)
        if gram.values[-1] < WHITE * middle + 2 * gram.noise:
            break
    own = supports.lowered(root, supports.reach) @ invert(root)
    return Geometry(root, asked.limit, penalty, own.T @ own)


def hessian_part(gate: Gate, limit: float) -> float:
    """Less where a part goes far, and more where noise along so many directions could hide a flat one."""
    noise = entry_noise(gate, limit)
    usual = HESSIAN_PART * min(noise / math.sqrt(HESSIAN_PART) / NOISE_WANTED, 1.0)
    return part_for(noise * math.sqrt(gate.dimension), T("HID",0.5), max(usual, HESSIAN_PART / 10), min(0.25, gate.left / 3))


def measure_hessian(gate: Gate, view: View, geometry: Geometry, clip: float, part: float) -> Spectrum:
    """The Gram matrix of the units that are not clipped, with the ridge: how fast the gradient changes with β."""
    asked, ridge = Gram(geometry.limit, clip), geometry.penalty @ view.whitener
    return denoised(gate.ask(view, "hessian", asked, part) + ridge.T @ ridge, gate.noise(asked, part))
