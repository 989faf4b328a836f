"""Each column's centre and size, from histograms: the first whitening of the gradual start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.spectra import part_for
from issp_spark.recipe.start.start import Design
from issp_spark.rounds.histograms import EXPONENTS, NEAR, WIDEST, Places, Sizes, from_rank, ranks
from issp_spark.rounds.views import View

ZOOM = 3  # each round of the search for a centre narrows it by this many bits
CENTRING_PART, SPARSE_PART, LABEL_PART = 0.05, 0.035, 0.25


class Column(NamedTuple):
    size: float  # of its larger values
    bulk: float  # its sum of squares, in units of size²
    reach: float  # the units in which it is not 0
    seen: bool


def _roundest(low: int, high: int) -> int:
    """The rank from low to high with the most trailing zeros."""
    if low <= 0 <= high:
        return 0
    if high < 0:
        return -_roundest(-high, -low)
    shift = ((low - 1) ^ high).bit_length() - 1
    return high >> shift << shift


def find_centres(gate: Gate, view: View, width: int) -> np.ndarray:
    """A value amid most units, for each column that lies far from 0 beside its spread, and otherwise 0.

    Each round zooms in on the two neighbouring bins that hold most of the units, for as long as there are two.
    """
    centres, columns = np.zeros(width), np.arange(width)
    shift, bins, spent = 52, 4096, 0.0  # first by sign and power of two
    lows, guesses = np.full(width, -(2**63)), np.zeros(width, dtype=np.int64)
    while len(columns) and 2**shift >= NEAR:
        asked = Places(columns, lows, shift, bins, guesses)
        mass = gate.units / math.sqrt(len(columns))
        part = part_for(gate.noise(asked), mass / 14, 1e-5, 1.0)
        if (spent := spent + part) > CENTRING_PART * (0.4 if shift == 52 else 1):
            break
        shares = gate.ask(view, "centres", asked, part) / mass
        narrowed = []
        for column, low, guess, share in zip(columns, lows.tolist(), guesses.tolist(), shares, strict=True):
            exact, counts = share[-1], share[:-1]
            if exact > 0.6:
                centres[column] = from_rank(guess)
                continue
            counts[min(max((guess - low) >> shift, 0), bins - 1)] += exact
            pairs = counts[:-1] + counts[1:]
            if shift < 52:
                weights = np.maximum(counts - 0.07, 1e-9)
                centres[column] = from_rank(
                    low + round((weights @ np.arange(0.5, bins)) / weights.sum() * 2**shift)
                )
            first = low + (int(pairs.argmax()) << shift)
            if pairs.max() > 0.6 and abs(first) < ranks(np.array([1e101]))[0]:
                centres[column] = from_rank(first + 2**shift)
                narrowed.append((column, first, _roundest(first, first + 2 ** (shift + 1) - 1)))
        columns, lows, guesses = np.array(narrowed, dtype=np.int64).reshape(-1, 3).T
        shift, bins = shift - ZOOM, 2 ** (ZOOM + 1)
    return centres


def occupied(histogram: np.ndarray, sigma: float, usual: int = 0, least: float = 3.3) -> np.ndarray:
    """The bins that stand out of the noise. Those near the exponent `usual` are likelier, and need less."""
    return np.flatnonzero(
        histogram > sigma * np.minimum(least + 0.35 * np.sqrt(np.abs(EXPONENTS - usual)), 5.5)
    )


def _column(histogram: np.ndarray, sigma: float, least: float = 3.3) -> Column:
    full = occupied(histogram, sigma, least=least)
    if not len(full):
        rough = max(histogram[WIDEST], 0.0)
        return Column(1.0, rough, rough, seen=False)
    tops, counts = 4.0 ** EXPONENTS[full], histogram[full]
    size = 1.0 if list(full) == [WIDEST] else 0.55 * tops[-1]
    return Column(size, float(counts @ (tops / tops[-1]) ** 2), float(counts.sum()), counts.max() > (least + .7) * sigma)


class Columns(NamedTuple):
    """What is known of each column of the design, and last of the label, before any Gram round."""

    basis: np.ndarray  # one unit's size along each column less its centre, as rows
    rows: np.ndarray  # whose Gram matrix is a first guess at the table's
    reach: np.ndarray
    seen: np.ndarray

    def times(self, growth: float) -> Columns:
        """For a table with `growth` times the units."""
        return self._replace(rows=self.rows * math.sqrt(growth), reach=self.reach * growth)


def find_columns(gate: Gate, whole: Gate, design: Design) -> Columns:
    """Counts are those of `gate`, which may hold a sample of `whole`."""
    width, first = gate.dimension - gate.intercept + 1, int(gate.intercept)
    view = View(np.eye(gate.dimension), np.zeros(gate.dimension), 1.0, gate.intercept)
    centres = find_centres(gate, view, width) if gate.intercept else np.zeros(width)
    unit, columns = find_sizes(gate, whole, view, centres)
    columns = [Column(1.0, gate.units, math.inf, True)] * first + columns
    sizes, bulk, reach, seen = map(np.array, zip(*columns, strict=True))
    basis = unit * np.diag(sizes)
    basis[:first, first:] = unit * centres
    return Columns(basis, basis * np.sqrt(np.maximum(bulk, 1.0))[:, None], reach, seen)


def find_sizes(gate: Gate, whole: Gate, view: View, centres: np.ndarray) -> tuple[float, list[Column]]:
    """The size of the intercept's column in a unit, and the other columns as multiples of it.

    Counts are those of `gate`, which may hold a sample of `whole`.
    """
    matrix = np.eye(len(centres) + 1)
    matrix[0, 1:] = -centres
    floors = np.append(0.0, 1e-12 * np.abs(centres))
    asked = Sizes(matrix, floors, relative=True)
    part = part_for(gate.noise(asked), gate.units / (35 * math.sqrt(len(matrix))), 0.008, 0.12)
    histograms, sigma = gate.ask(view, "sizes", asked, part), gate.noise(asked, part)
    # Every unit reaches the first column, so that shows how far the scaling of its term has thinned it.
    ones = _column(histograms[0], sigma)
    thinning = min(max(gate.units / max(ones.reach, 1.0), 1.0), math.sqrt(len(matrix)))
    columns = [_column(histogram * thinning, sigma * thinning) for histogram in histograms[1:]]

    # Columns that few units reach are hardly thinned if they are asked for alone.
    sparse = [
        place
        for place, column in enumerate(columns)
        if not column.seen or (column.size != 1 and column.reach < min(gate.units / 3, 30 * sigma * thinning))
    ]
    if sparse:
        chosen = [0, *(place + 1 for place in sparse)]
        asked = Sizes(matrix[:, chosen], np.append(math.inf, floors[chosen[1:]]), relative=True)
        source = gate if all(columns[place].seen for place in sparse) else whole
        rate = gate.units / source.units
        histograms = source.ask(view, "sizes", asked, SPARSE_PART) * rate
        for place, histogram in zip(sparse, histograms[1:], strict=True):
            second = _column(histogram, rate * gate.noise(asked, SPARSE_PART), least=2.8)
            columns[place] = second if second.seen or not columns[place].seen else columns[place]
    if not columns[-1].seen:  # the fit can tell nothing more unless it learns the size of the label's few values
        asked = Sizes(matrix[:, [0, -1]], np.array([math.inf, floors[-1]]), relative=True)
        rate = gate.units / whole.units
        columns[-1] = _column(rate * whole.ask(view, "sizes", asked, LABEL_PART)[1], rate * gate.noise(asked, LABEL_PART), least=2.8)
    return ones.size * math.sqrt(ones.bulk / ones.reach if ones.seen else 1.0), columns
