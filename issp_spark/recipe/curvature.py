"""After either start: the limit L on a unit's leverage, and a better whitening from one Gram round."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start import Start, view_of
from issp_spark.recipe.thresholds import is_wide, threshold
from issp_spark.rounds.terms import LEVERAGE, Gram
from issp_spark.scan.factors import triangular

SLOPE_PART = 0.14  # the most that the Gram round of the last steps gets
WORST_LEVEL = 0.35  # its noise level, beyond which L gives way
HEADROOM = 2.5  # of L over the leverage that was drawn: shrinking biases a fit whose model is not quite right
CURVATURE_PART = 0.035
RARE = 14.0  # the least leverage of a unit in a rare category, in mean leverages


@dataclass(frozen=True)
class Curvature:
    root: np.ndarray  # A⁻¹
    limit: float  # L
    gram: Spectrum  # H, in the coordinates of A and without the ridge
    gram_limit: float  # the L of that
    propped: bool  # whether some direction is rare


def level_of(gate: Gate, dimension: int) -> float:
    """The noise level of a Gram round at L = 1 that had the whole allowance."""
    return math.sqrt(2 * dimension) * gate.noise(Gram(1.0))


def find_curvature(gate: Gate, start: Start, penalty: np.ndarray) -> Curvature:
    """`penalty` has the rows of the ridge."""
    view, root = view_of(start.factor, gate.intercept), start.factor[:-1, :-1]
    dimension = len(root)
    mean, level = dimension / gate.units, level_of(gate, dimension)
    most = max(WORST_LEVEL * math.sqrt(SLOPE_PART) / level, 1.5 * mean)
    usual = start.limit
    if start.kind == "gradual":
        usual = 3 * mean
        if most > 3 * mean:
            target = min(70 * gate.sigma(), gate.units / 5)
            usual = threshold(gate, view, LEVERAGE, target, 4 * mean, (1 / 4, 1024), 0.006)
    rare = min(max(usual, RARE * mean), most)
    props = np.vstack([start.supports.at(rare), penalty]) @ view.whitener
    propped = len(props) > len(penalty)
    limit = min(rare * 1.3 if propped else usual * HEADROOM, most)

    if start.gram is not None and most <= 3 * mean:  # a new round would say no more than the start's
        return Curvature(root, limit, start.gram, start.limit, propped)
    asked, part = Gram(limit), part_for(level * limit, 0.15, 0.005, CURVATURE_PART)
    if is_wide(gate) and start.kind == "issp" and part == CURVATURE_PART:
        # ISSP's few draws whiten poorly. The least L that a summary can answer mends that best.
        asked = Gram(min(limit, start.limit))
        part = part_for(level * asked.limit, 0.15, 0.005, 2 * CURVATURE_PART)
    gram = denoised(gate.ask(view, "curvature", asked, part), gate.noise(asked, part))
    values, vectors = np.linalg.eigh(gram.matrix(np.maximum(gram.values, 0.0)) + props.T @ props)
    middle = max(float(np.median(values)), 0.5)
    if start.gram is not None:  # where a larger L has let in more, a long tail holds more still
        values *= np.clip(values / (1.15 * middle + gram.blur), 1.0, 4.0)
    floor = min(max(gram.level, 4 * gram.blur, 0.05), 1.0) * (
        min(start.limit / rare, 1.0) if propped else 1.0
    )
    change = triangular(np.sqrt(np.maximum(values, floor))[:, None] * vectors.T)
    carried = np.linalg.solve(change.T, gram.vectors)
    values, vectors = np.linalg.eigh((carried * gram.values) @ carried.T)
    blur = gram.blur * min(float(np.linalg.norm(carried, 2)) ** 2, 6.0)
    return Curvature(np.triu(change @ root), limit, Spectrum(values, vectors, blur), asked.limit, propped)
