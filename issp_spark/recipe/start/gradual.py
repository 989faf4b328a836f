"""The gradual start: scale each column, then whiten by noisy Gram matrices until no direction is lost in them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.design import Design
from issp_spark.recipe.spectra import Spectrum, denoised, part_for
from issp_spark.recipe.start.scaling import Columns, find_columns, occupied, size_of
from issp_spark.recipe.start.start import TIGHT, Start, least_scale, penalty_rows, view_of
from issp_spark.recipe.start.supports import Supports
from issp_spark.rounds.histograms import EXPONENTS, Sizes
from issp_spark.rounds.terms import JointGram
from issp_spark.scan.factors import invert, triangular

NOISE_NORM = 0.25  # of a round's noise matrix, as far as its part allows
LEAST_PART, MOST_PART = 0.002, 0.06  # of a round
WHITENING_PART, MOST_ROUNDS = 0.3, 10  # of them all
VISIBLE = 0.5  # an eigenvalue that is not lost, beside the median
LEAST_EIGENVALUE = 1e-3  # so that no round stretches a direction too far to undo
PROBE_PART, PROBED = 0.02, 30.0  # a direction stretched this far beyond its columns' sizes is looked at again
HIDING = 0.15  # a leak so large that one round may miss a flat direction
ASIDE = 1e3  # how far the columns that a round leaves out are scaled down


class Whitening(NamedTuple):
    factor: np.ndarray
    # Of the last round:
    stretched: np.ndarray  # the whitener
    lost: np.ndarray  # the changes in β that it could not make white
    flat: np.ndarray  # those along which it saw nothing at all


def _round(gate: Gate, width: int) -> tuple[JointGram, float]:
    """A Gram round on so many columns, and its part. Where the least part is more than enough, L rises."""
    tight = TIGHT * width / gate.units
    noise = math.sqrt(2 * width) * gate.noise(JointGram(tight))
    part = part_for(noise, NOISE_NORM, LEAST_PART, MOST_PART)
    return JointGram(tight * min(max(VISIBLE * NOISE_NORM * math.sqrt(part) / noise, 1), 3)), part


def gradual_start(whole: Gate, design: Design, ridge: float) -> Start:
    sample, width = whole.sample(), whole.dimension + 1
    gate = sample if _round(sample, width)[1] < MOST_PART / 2 else whole
    units, growth = 1 / _round(gate, width)[0].limit, whole.units / gate.units
    columns = find_columns(sample, whole, design).times(gate.units / sample.units)
    penalty = np.pad(penalty_rows(ridge / growth, gate.dimension, gate.intercept), ((0, 0), (0, 1)))
    rare = columns.reach < units
    supports = Supports(columns.basis[rare], columns.reach[rare])
    added = np.vstack([supports.added(units), penalty])
    factor, budget = triangular(np.vstack([columns.rows, added])), WHITENING_PART

    # A round's noise grows as its columns to the power 1.5. Where most are white already, the rest go first.
    if 2 * len(others := np.flatnonzero(~columns.white)) <= width:
        left, factor = gate.left, _whiten_some(gate, factor, others, added)
        budget = max(budget - (left - gate.left), MOST_PART)
    found = _whiten(gate, factor, np.arange(width), added, budget)

    more, centre = _overstretched(gate, found, columns, 1 / units), columns.basis[0, -1] / columns.basis[0, 0]
    # β has drifted along those, so their rows draw it back towards no effect.
    rows = Supports(
        np.column_stack([more.rows, gate.intercept * centre * more.rows[:, 0]]), 0 * more.reach
    ).added(units)
    supports = Supports(columns.basis[:-1, :-1][rare[:-1]], columns.reach[:-1][rare[:-1]]).plus(more)
    return Start(
        kind="gradual",
        factor=triangular(np.vstack([found.factor, rows])) * math.sqrt(growth),
        supports=Supports(supports.rows, supports.reach * growth, units * growth),
        unseen=invert(columns.basis[:-1, :-1])[:, ~columns.seen[:-1]],
        lost=found.lost / math.sqrt(growth),
        stretched=found.stretched / math.sqrt(growth),
        label_centre=gate.intercept * centre,
        label_reach=columns.reach[-1] * growth * columns.seen[-1],
        label_size=columns.basis[-1, -1],
    )


def _whiten_some(gate: Gate, factor: np.ndarray, some: np.ndarray, added: np.ndarray) -> np.ndarray:
    """`factor` with the columns `some`, which include the intercept and the label, whitened among themselves."""
    factor, others = factor.copy(), np.setdiff1d(np.arange(len(factor)), some)
    means, rows = factor[0, others] / factor[0, 0], factor[others]
    factor[0, others], factor[others] = 0.0, ASIDE * rows
    factor = _whiten(gate, factor, some, added, WHITENING_PART / 2).factor
    factor[0, others], factor[others] = factor[0, 0] * means, rows
    return factor


def _whiten(gate: Gate, factor: np.ndarray, some: np.ndarray, added: np.ndarray, budget: float) -> Whitening:
    """Gram rounds on the columns `some`, each under the whitening so far. `added` has public rows."""
    (asked, part), block = _round(gate, len(some)), np.ix_(some, some)
    white, least, weakest = 0, 0.0, np.eye(gate.dimension)[0]
    for done in range(1, min(MOST_ROUNDS, int(budget / part)) + 1):
        view, change = view_of(factor, gate.intercept), np.eye(len(factor))
        public = added @ view.matrix
        gram = (gate.ask(view, "whitening", asked, part) + public.T @ public)[block]
        values, vectors, noise = spectrum = denoised(gram[:-1, :-1], gate.noise(asked, part))
        floor = min(max(spectrum.leak, noise, LEAST_EIGENVALUE), VISIBLE / 2)
        change[block] = _joint_root(gram, spectrum, floor)
        factor = triangular(change @ factor)
        factor[-1, -1] = max(factor[-1, -1], least_scale(factor[:-1, :-1], view.coefficients))

        axes, middle, flat = view.whitener[:, some[:-1]] @ vectors, np.median(values), values < floor + noise
        lost = flat | (values < VISIBLE * middle)
        # An eigenvalue that is plain to see, and does not rise when it is stretched, belongs to a few units.
        again = np.square(np.linalg.solve(view.whitener, weakest)[some[:-1]] @ vectors)
        stuck = 2 * floor < min(values[0], least) and values[0] < TIGHT * least and again[0] > again[1:].sum()
        least, weakest = values[0], axes[:, 0]
        white = (white + 1) * (values[-1] < 2 * middle + noise and (stuck or not lost.any()))
        # Newton steps can finish a nearly perfect fit, so the label holds the rounds up only if they are cheap.
        if white > (spectrum.leak > HIDING) and (change[-1, -1] > VISIBLE or done * part > MOST_PART):
            break
    return Whitening(factor, view.whitener, axes[:, lost], axes[:, flat])


def _joint_root(gram: np.ndarray, spectrum: Spectrum, floor: float) -> np.ndarray:
    """A root of a noisy Gram matrix with the label last. The label is fitted only where its fit stands out."""
    values = np.maximum(spectrum.values, floor)
    along = spectrum.vectors.T @ gram[:-1, -1]
    along *= ((values > VISIBLE) | (np.abs(along) > 3 * spectrum.noise)) / np.sqrt(values)
    leak = spectrum.noise**2 * np.sum(1 / values)
    left = max(gram[-1, -1] - along @ along + leak, 2 * max(spectrum.noise, leak), LEAST_EIGENVALUE)
    return np.block([[spectrum.root(values), along[:, None]], [np.zeros(len(values)), math.sqrt(left)]])


def _overstretched(gate: Gate, found: Whitening, columns: Columns, limit: float) -> Supports:
    """The directions that the rounds stretched in vain, since few units reach them or none do."""
    view, basis = view_of(found.factor, gate.intercept), columns.basis[:-1, :-1]
    outputs, stretches, inputs = np.linalg.svd(basis @ view.whitener)
    stretches /= math.sqrt(limit)  # at 1, a unit as large as its columns has leverage L
    far = stretches > 2
    if not far.any() or (stretches[0] < PROBED and not found.lost.size):
        return Supports(basis[:0], np.empty(0))
    directions = np.pad(view.whitener @ inputs[far].T / math.sqrt(limit), ((0, 1), (0, 0)))
    asked = Sizes(np.pad(directions, ((1 - view.intercept, 0), (0, 0))), np.full(far.sum(), 2.0))
    histograms, sigma = gate.ask(view, "sizes", asked, PROBE_PART), gate.noise(asked, PROBE_PART)
    flat = np.square(inputs[far] @ np.linalg.qr(found.factor[:-1, :-1] @ found.flat)[0]).sum(axis=1) > VISIBLE
    sized, reach = [], []
    for place, histogram in enumerate(histograms):
        full = occupied(histogram, sigma, round(math.log(stretches[place], 4)))
        if len(full) and EXPONENTS[full[-1]] > 1:
            sized.append(outputs[:, place] @ basis * size_of(full[-1]) / stretches[place])
            reach.append(histogram[full].sum())
        elif flat[place]:  # back to the size of its largest column
            sized.append(outputs[:, place] @ basis * np.abs(outputs[:, place]).max())
            reach.append(0.0)
    return Supports(np.reshape(sized, (-1, len(basis))), np.array(reach))
