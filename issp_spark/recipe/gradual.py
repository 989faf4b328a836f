"""The gradual start: scale each column, then whiten by noisy Gram matrices until no direction is lost in them."""

from __future__ import annotations

import math

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.scaling import find_centres, find_sizes, occupied
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start import Start, Supports, least_scale, penalty_rows, view_of
from issp_spark.rounds.histograms import EXPONENTS, Sizes
from issp_spark.rounds.terms import JointGram
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert, triangular

LEVEL = 0.25  # the noise level that a round aims at
VISIBLE = 0.4  # an eigenvalue that is not lost
MOST_ROUNDS = 10
WHITENING_PART = 0.25
FAR = 30.0  # a direction stretched this far beyond its columns' sizes is looked at again


def round_for(gate: Gate, width: int) -> tuple[JointGram, float]:
    """The Gram round of the start, and its part."""
    level = math.sqrt(2 * width) * gate.noise(JointGram(1.0))  # at L = 1, for the whole allowance
    tight = width / gate.units
    part = part_for(level * 1.5 * tight, LEVEL, 0.002, 0.06)
    return JointGram(min(max(1.5 * tight, 0.4 * LEVEL * math.sqrt(part) / level), 4 * tight)), part


def gradual_start(sample: Gate, whole: Gate, features: int, ridge: float) -> Start:
    """`sample` holds all of the table, or a part that fits on the driver."""
    intercept = whole.intercept
    dimension = features + intercept
    blank = View(np.eye(dimension), np.zeros(dimension), 1.0, intercept)
    centres = find_centres(sample, blank, features + 1) if intercept else np.zeros(features + 1)
    unit, columns = find_sizes(sample, whole, blank, centres)
    gate = sample if round_for(sample, dimension + 1)[1] < 0.03 else whole
    asked, part = round_for(gate, dimension + 1)

    # One unit's size along each column, as rows: of the design with its label, less the centres.
    sizes = unit * np.array([1.0] * intercept + [column.size for column in columns])
    bulk = np.array([sample.units] * intercept + [column.bulk for column in columns])
    reach = np.array([math.inf] * intercept + [column.reach for column in columns])
    bulk, reach = (counts * (gate.units / sample.units) for counts in (bulk, reach))
    basis = np.diag(sizes)
    if intercept:
        basis[0, 1:] = unit * centres
    penalty = penalty_rows(ridge * gate.units / whole.units, dimension, intercept)
    supports = Supports(basis[:-1, :-1], reach[:-1])
    props = np.pad(np.vstack([supports.at(asked.limit), penalty]), ((0, 0), (0, 1)))
    if reach[-1] < 1 / asked.limit:
        props = np.vstack([props, basis[-1] * math.sqrt(1 / asked.limit - reach[-1])])
    factor = triangular(np.vstack([basis * np.sqrt(np.maximum(bulk, 1.0))[:, None], props]))

    rounds = min(2 * MOST_ROUNDS, max(2, int(WHITENING_PART / part)))
    factor, stretched, lost, blur = _whiten(gate, factor, props, asked, part, rounds)
    rows, reach = _overstretched(gate, factor, basis[:-1, :-1], lost, asked.limit)
    extra = np.pad(Supports(rows, 0 * reach).at(asked.limit), ((0, 0), (0, 1)))
    growth = whole.units / gate.units
    supports = supports.plus(rows, reach)
    factor = triangular(np.vstack([factor, extra]))
    propped = np.vstack([props, extra])[:, :-1] @ invert(factor[:-1, :-1])
    unseen = np.flatnonzero([not column.seen for column in columns[:-1]]) + intercept
    return Start(
        kind="gradual",
        factor=factor * math.sqrt(growth),
        limit=asked.limit / growth,
        gram=Spectrum(*np.linalg.eigh(np.eye(dimension) - propped.T @ propped), blur),
        supports=Supports(supports.rows, supports.reach * growth),
        unseen=invert(basis[:-1, :-1])[:, unseen],
        lost=lost / math.sqrt(growth),
        stretched=stretched / math.sqrt(growth),
    )


def _whiten(
    gate: Gate, factor: np.ndarray, props: np.ndarray, asked: JointGram, part: float, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The new factor; and of the last round the whitener, the changes in β that it could not see, and the blur."""
    for done in range(1, rounds + 1):
        view = view_of(factor, gate.intercept)
        propped = props @ view.matrix
        gram = gate.ask(view, "whitening", asked, part) + propped.T @ propped
        spectrum = denoised(gram[:-1, :-1], gate.noise(asked, part))
        floor = max(spectrum.level**2 / 2, spectrum.blur, 1e-3)
        values = np.maximum(spectrum.values, min(floor, VISIBLE))
        visible = spectrum.values >= VISIBLE * min(1.0, np.median(values) / 0.7)
        if done > MOST_ROUNDS:  # far enough
            values[~visible] = 1.0
        along = spectrum.vectors.T @ gram[:-1, -1] / np.sqrt(values)
        along *= visible | (np.abs(along) * np.sqrt(values) > 3 * spectrum.blur)
        leaked = spectrum.blur**2 * np.sum(1 / values)
        left = gram[-1, -1] - along @ along + leaked
        label = np.append(np.zeros(len(values)), math.sqrt(max(left, 2 * spectrum.blur, 2 * leaked, 1e-3)))
        factor = triangular(np.vstack([np.column_stack([spectrum.root(values), along]), label]) @ factor)
        factor[-1, -1] = max(factor[-1, -1], least_scale(factor[:-1, :-1], view.coefficients))
        # Newton steps can finish a nearly perfect fit, so the label holds the rounds up only if they are cheap.
        label_done = left > 0.5 * VISIBLE or done * part > 0.04
        tame = values[-1] < 1.6 * max(np.median(values), 1.0) + spectrum.blur
        if (label_done and ((visible.all() and tame) or done >= MOST_ROUNDS)) or gate.left < 0.5:
            break
    return factor, view.whitener, view.whitener @ spectrum.vectors[:, ~visible], spectrum.blur


def _overstretched(
    gate: Gate, factor: np.ndarray, basis: np.ndarray, lost: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Supports for the directions that the rounds stretched, and that turn out to be collinear or rare."""
    view = view_of(factor, gate.intercept)
    outputs, stretches, inputs = np.linalg.svd(basis @ view.whitener)
    stretches /= math.sqrt(limit)  # at 1, a unit as large as its columns has leverage L
    far = stretches > 2
    if not far.any() or (stretches[0] < FAR and not lost.size):
        return np.empty((0, len(basis))), np.empty(0)
    directions = view.whitener @ inputs[far].T / math.sqrt(limit)
    matrix = np.pad(directions, ((1 - view.intercept, 1), (0, 0)))
    asked = Sizes(matrix, np.full(far.sum(), 2.0))
    part = part_for(gate.noise(asked), 0.02 / limit, 0.01, 0.02)
    histograms = gate.ask(view, "sizes", asked, part)
    hidden = np.linalg.qr(factor[:-1, :-1] @ lost)[0] if lost.size else np.empty((len(basis), 0))
    rows, reach = [], []
    for histogram, output, stretch, along in zip(
        histograms, outputs.T[far], stretches[far], inputs[far], strict=True
    ):
        full = occupied(histogram, gate.noise(asked, part), round(math.log(stretch, 4)))
        if len(full) and EXPONENTS[full[-1]] > 1:
            rows.append(output @ basis * 0.55 * 4.0 ** EXPONENTS[full[-1]] / stretch)
            reach.append(histogram[full].sum())
        elif np.sum((along @ hidden) ** 2) > 0.3:
            rows.append(output @ basis * np.abs(output).max())
            reach.append(0.0)
    return np.reshape(rows, (-1, len(basis))), np.array(reach)
