"""The gradual start: scale each column, then whiten by noisy Gram matrices until no direction is lost in them."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.hessian import T
from issp_spark.recipe.spectra import denoised, part_for
from issp_spark.recipe.start.scaling import Columns, find_columns, occupied
from issp_spark.recipe.start.start import TIGHT, Design, Start, least_scale, penalty_rows, view_of
from issp_spark.recipe.supports import Supports
from issp_spark.rounds.histograms import EXPONENTS, Sizes
from issp_spark.rounds.terms import JointGram
from issp_spark.scan.factors import invert, triangular

NOISE_NORM = T("NN",0.25)  # of a round's noise matrix, as far as its part allows
LEAST_PART, MOST_PART = 0.002, T("MP",0.06)  # of a round
WHITENING_PART = T("WHP",0.3)  # of them all
VISIBLE = T("VIS",0.4)  # an eigenvalue that is not lost, beside the median
MOST_ROUNDS = 10
LEAST_EIGENVALUE = 1e-3  # so that no round stretches a direction too far to undo
PROBE_PART = 0.02


def _round(gate: Gate) -> tuple[JointGram, float]:
    """The Gram round of the start, and its part. Where the least part is more than enough, L rises."""
    width = gate.dimension + 1
    tight = TIGHT * width / gate.units
    noise = math.sqrt(2 * width) * gate.noise(JointGram(tight))
    part = part_for(noise, NOISE_NORM, LEAST_PART, MOST_PART)
    return JointGram(tight * min(max(VISIBLE * NOISE_NORM * math.sqrt(part) / noise, 1), 3)), part


def gradual_start(whole: Gate, design: Design, ridge: float) -> Start:
    sample = whole.sample()
    gate = sample if _round(sample)[1] < MOST_PART / 2 else whole
    asked, part = _round(gate)
    columns = find_columns(sample, whole, design).times(gate.units / sample.units)
    penalty = np.pad(penalty_rows(ridge * gate.units / whole.units, gate.dimension, gate.intercept), ((0, 0), (0, 1)))
    every = Supports(invert(columns.basis), columns.reach)
    rare = every.among(columns.reach < 1 / asked.limit)
    factor = rare.raised(triangular(np.vstack([columns.rows, penalty])), 1 / asked.limit)
    factor, stretched, lost = _whiten(gate, factor, rare, penalty, asked, part)

    more = _overstretched(gate, factor, columns, lost, asked.limit)
    rows = more.rows(factor, 1 / asked.limit)
    rows[:, -1] = gate.intercept * rows[:, 0] * columns.basis[0, -1] / columns.basis[0, 0]  # β drifted along them
    rare, growth = rare.among(rare.directions[-1] == 0).plus(more), whole.units / gate.units
    return Start(
        kind="gradual",
        factor=triangular(np.vstack([factor, rows])) * math.sqrt(growth),
        supports=Supports(rare.directions[:-1], rare.reach * growth),
        unseen=every.directions[:-1, np.flatnonzero(~columns.seen[:-1])],
        lost=lost / math.sqrt(growth),
        stretched=stretched / math.sqrt(growth),
        label_reach=columns.reach[-1] * growth * columns.seen[-1],
        label_size=columns.basis[-1, -1],
    )


def _whiten(
    gate: Gate, factor: np.ndarray, supports: Supports, penalty: np.ndarray, asked: JointGram, part: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The new factor; and of the last round the whitener, and the changes in β that it could not see."""
    stuck = 0
    for done in range(1, min(MOST_ROUNDS, round(WHITENING_PART / part)) + 1):
        view = view_of(factor, gate.intercept)
        ridge = penalty @ view.matrix
        gram = gate.ask(view, "whitening", asked, part) + ridge.T @ ridge
        spectrum = denoised(gram[:-1, :-1], gate.noise(asked, part))
        # An eigenvector is off by the noise in every other direction, so no less than this can show along it.
        floor = min(max(spectrum.norm**2 / 2, spectrum.noise, LEAST_EIGENVALUE), VISIBLE)
        values = np.maximum(spectrum.values, floor)
        # The label's coefficients, along the directions where they stand out; then what is left of it.
        along = spectrum.vectors.T @ gram[:-1, -1]
        along *= ((values > VISIBLE) | (np.abs(along) > 3 * spectrum.noise)) / np.sqrt(values)
        leaked = spectrum.noise**2 * np.sum(1 / values)
        left = max(gram[-1, -1] - along @ along + leaked, 2 * max(spectrum.noise, leaked), LEAST_EIGENVALUE)
        change = np.block([[spectrum.root(values), along[:, None]], [np.zeros(len(values)), math.sqrt(left)]])
        factor = supports.raised(triangular(change @ factor), 1 / asked.limit, factor)
        factor[-1, -1] = max(factor[-1, -1], least_scale(factor[:-1, :-1], view.coefficients))
        change = factor @ view.matrix
        if T('V',0): print(np.round(spectrum.values,3), round(left,3))
        values, vectors = np.linalg.eigh(change[:-1, :-1].T @ change[:-1, :-1])
        lost = values <= max(VISIBLE * np.median(values), floor) * (1 + 1e-9)
        tame = values[-1] < np.median(values) / VISIBLE*T("TAME",.8) + spectrum.noise
        # Newton steps can finish a nearly perfect fit, so the label holds the rounds up only if they are cheap.
        stuck = (stuck + 1) * bool(lost.any() and values[0] > 2 * floor)  # plain to see, yet stretched in vain
        if tame and (stuck > 1 or not lost.any()) and (change[-1, -1] > VISIBLE or done * part > MOST_PART):
            break
    return factor, view.whitener, view.whitener @ vectors[:, lost]


def _overstretched(gate: Gate, factor: np.ndarray, columns: Columns, lost: np.ndarray, limit: float) -> Supports:
    """Supports for the directions that the rounds stretched in vain, since they are collinear or few units reach them."""
    view, size = view_of(factor, gate.intercept), len(factor)
    outputs, stretches, inputs = np.linalg.svd(columns.basis[:-1, :-1] @ view.whitener)
    stretches /= math.sqrt(limit)  # at 1, a unit as large as its columns has leverage L
    far = stretches > 2
    if not far.any() or (stretches[0] < T("FARS",30) and not lost.size):
        return Supports(np.empty((size, 0)), np.empty(0))
    directions = np.pad(view.whitener @ inputs[far].T / math.sqrt(limit), ((0, 1), (0, 0)))
    asked = Sizes(np.pad(directions, ((1 - view.intercept, 0), (0, 0))), np.full(far.sum(), 2.0))
    histograms, sigma = gate.ask(view, "sizes", asked, PROBE_PART), gate.noise(asked, PROBE_PART)
    hidden = np.square(inputs[far] @ np.linalg.qr(factor[:-1, :-1] @ lost)[0]).sum(axis=1) > VISIBLE
    found, reach = [], []
    for place, histogram in enumerate(histograms):
        full = occupied(histogram, sigma, round(math.log(stretches[place], 4)))
        if len(full) and EXPONENTS[full[-1]] > 1:
            found.append(directions[:, place] / (T("TOP",.4) * 4.0 ** EXPONENTS[full[-1]]))
            reach.append(histogram[full].sum())
        elif hidden[place]:  # back to the size of its largest column
            found.append(directions[:, place] / (stretches[place] * np.abs(outputs[:, place]).max()))
            reach.append(0.0)
    return Supports(np.reshape(found, (-1, size)).T, np.array(reach))
