"""Each column's centre and size, from histograms: the first whitening of the gradual start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from issp_spark.mechanism.gate import Gate
from issp_spark.recipe.design import Design
from issp_spark.recipe.spectra import part_for
from issp_spark.rounds.histograms import EXPONENTS, NEAR, WIDEST, Places, Sizes, from_rank, ranks
from issp_spark.rounds.views import View

ZOOM = 3  # each round of the search for a centre narrows it by this many bits
MOST = 0.6  # of the units
CLEAR = 14  # noise scales in a bin that holds every unit
CENTRING_PART = 0.05  # of all those rounds
SIZE_PARTS = (0.008, 0.12)  # the least and the most, for the sizes of all columns
# For a second look at sparse columns, and a third at a label not yet seen.
SPARSE_PART, LABEL_PART = 0.035, 0.25
FULL, FURTHER, SURELY_FULL = 3.0, 0.35, 5.5  # noise scales for a bin to count; FURTHER is times √|exponent|
MANTISSA = np.finfo(float).nmant
LARGEST_RANK = ranks(np.array([1e101]))[0]  # no valid value is beyond it
ROUNDED = 1e-12  # of a centre: a value this near it is the centre


class Column(NamedTuple):
    size: float  # of its larger values
    bulk: float  # its sum of squares, in units of size²
    reach: float  # the units in which it is not 0
    seen: bool


class Columns(NamedTuple):
    """What is known of each column of the design, and last of the label, before any Gram round."""

    basis: np.ndarray  # one unit's size along each column less its centre, as rows
    rows: np.ndarray  # whose Gram matrix is a first guess at the table's
    reach: np.ndarray
    seen: np.ndarray
    white: np.ndarray  # whether that guess is good among the columns of its category

    def times(self, growth: float) -> Columns:
        """For a table with `growth` times the units."""
        return self._replace(rows=self.rows * math.sqrt(growth), reach=self.reach * growth)


def find_columns(gate: Gate, whole: Gate, design: Design) -> Columns:
    """Counts are those of `gate`, which may hold a sample of `whole`.

    The indicators of a category whose levels were counted need no round: their means and covariances are known.
    """
    first, categories = int(gate.intercept), design.categories * gate.intercept
    width = gate.dimension - first + 1
    centres, white = np.zeros(width), np.zeros(width, dtype=bool)
    for category in categories:
        centres[category.features], white[category.features] = category.shares, True
    columns = [Column(1.0, 0.0, gate.units * share, seen=True) for share in centres]

    view, others = (
        View(np.eye(gate.dimension), np.zeros(gate.dimension), 1.0, gate.intercept),
        np.flatnonzero(~white),
    )
    if gate.intercept:
        centres[others] = find_centres(gate, view, others)
    unit, sized = find_sizes(gate, whole, view, others, centres)
    for place, column in zip(others, sized, strict=True):
        columns[place] = column
    ones = [Column(1.0, gate.units, math.inf, seen=True)] * first
    sizes, bulk, reach, seen = map(np.array, zip(*ones, *columns, strict=True))
    basis = unit * np.diag(sizes)
    basis[:first, first:] = unit * centres
    rows = [basis * np.sqrt(np.maximum(bulk, 1.0))[:, None]]
    for features, shares in categories:  # a row for each level, the reference last
        levels = np.zeros((len(shares) + 1, len(basis)))
        levels[:, features + 1] = np.eye(len(levels), len(shares)) - shares
        rows.append(
            levels * unit * np.sqrt(gate.units * np.append(shares, max(1 - shares.sum(), 0)))[:, None]
        )
    return Columns(basis, np.vstack(rows), reach, seen, np.append([False] * first, white).astype(bool))


def _roundest(low: int, high: int) -> int:
    """The rank from low to high with the most trailing zeros."""
    if low <= 0 <= high:
        return 0
    if high < 0:
        return -_roundest(-high, -low)
    shift = ((low - 1) ^ high).bit_length() - 1
    return high >> shift << shift


def find_centres(gate: Gate, view: View, chosen: np.ndarray) -> np.ndarray:
    """A value amid most units, for each column that lies far from 0 beside its spread, and otherwise 0.

    Each round zooms in on the two neighbouring bins that hold most of the units, for as long as there are two.
    """
    centres, columns = dict.fromkeys(chosen.tolist(), 0.0), chosen
    shift, bins, spent = MANTISSA, 2 ** (64 - MANTISSA), 0.0  # first by sign and power of two
    lows, guesses = np.full(len(chosen), -(2**63)), np.zeros(len(chosen), dtype=np.int64)
    while len(columns) and 2**shift >= NEAR:
        asked, mass = Places(columns, lows, shift, bins, guesses), gate.units / math.sqrt(len(columns))
        part = (CLEAR * gate.noise(asked) / mass) ** 2
        if (spent := spent + part * (2 if shift == MANTISSA else 1)) > CENTRING_PART:
            break
        shares, narrowed = gate.ask(view, "centres", asked, part) / mass, []
        for column, low, guess, share in zip(columns, lows.tolist(), guesses.tolist(), shares, strict=True):
            exact, counts = share[-1], share[:-1]
            if exact > MOST:
                centres[column] = from_rank(guess)
                continue
            counts[min(max((guess - low) >> shift, 0), bins - 1)] += exact
            pairs, weights = counts[:-1] + counts[1:], np.maximum(counts - 1 / CLEAR, 0.0)
            first = low + (int(pairs.argmax()) << shift)
            if pairs.max() > MOST and abs(first) < LARGEST_RANK:
                centres[column] = from_rank(first + 2**shift)
                narrowed.append((column, first, _roundest(first, first + 2 ** (shift + 1) - 1)))
            elif shift < MANTISSA and weights.any():
                centres[column] = from_rank(
                    low + round(np.average(np.arange(bins) + 1 / 2, weights=weights) * 2**shift)
                )
        columns, lows, guesses = np.array(narrowed, dtype=np.int64).reshape(-1, 3).T
        shift, bins = shift - ZOOM, 2 ** (ZOOM + 1)
    return np.array(list(centres.values()))


def occupied(histogram: np.ndarray, sigma: float, usual: int = 0) -> np.ndarray:
    """The bins that stand out of the noise. Those near the exponent `usual`, or the fullest bin, need less."""

    def clearance(middle: int, further: float) -> np.ndarray:
        return histogram / sigma - np.minimum(
            FULL + further * np.sqrt(np.abs(EXPONENTS - middle)), SURELY_FULL
        )

    first = clearance(usual, FURTHER)
    return np.flatnonzero((clearance(EXPONENTS[first.argmax()], 2 * FURTHER) > 0) & (first.max() > 0))


def size_of(place: int) -> float:
    """The middle of a bin."""
    return float(4.0 ** EXPONENTS[place] / 2)


def _column(histogram: np.ndarray, sigma: float) -> Column:
    full = occupied(histogram, sigma)
    if not len(full):
        rough = max(histogram[WIDEST], 0.0)
        return Column(1.0, rough, rough, seen=False)
    tops, counts = 4.0 ** EXPONENTS[full], histogram[full]
    size = 1.0 if list(full) == [WIDEST] else size_of(full[-1])  # that one bin is most likely an indicator's
    seen = counts.max() > (FULL + 2 * FURTHER) * sigma
    return Column(size, float(counts @ (tops / tops[-1]) ** 2), float(counts.sum()), seen)


def find_sizes(
    gate: Gate, whole: Gate, view: View, chosen: np.ndarray, centres: np.ndarray
) -> tuple[float, list[Column]]:
    """The size of the intercept's column in a unit, and the `chosen` columns as multiples of it."""
    matrix = np.eye(len(centres) + 1)
    matrix[0, 1:] = -centres
    matrix, floors = matrix[:, [0, *(chosen + 1)]], np.append(0.0, ROUNDED * np.abs(centres[chosen]))
    asked, spread = Sizes(matrix, floors, relative=True), math.sqrt(len(floors))
    part = part_for(gate.noise(asked), gate.units / (2.5 * CLEAR * spread), *SIZE_PARTS)
    histograms, sigma = gate.ask(view, "sizes", asked, part), gate.noise(asked, part)
    # Every unit reaches the first column, so that shows how far the scaling of its term has thinned it.
    ones = _column(histograms[0], sigma)
    thinning = min(max(gate.units / max(ones.reach, 1.0), 1.0), spread)
    columns = [_column(histogram * thinning, sigma * thinning) for histogram in histograms[1:]]

    def look_again(sparse: list[int], part: float) -> None:
        """Columns that few units reach are hardly thinned if they are asked for alone."""
        places = [0, *(place + 1 for place in sparse)]
        asked = Sizes(matrix[:, places], np.append(math.inf, floors[places[1:]]), relative=True)
        source = gate if all(columns[place].seen for place in sparse) else whole
        rate = gate.units / source.units
        for place, histogram in zip(sparse, source.ask(view, "sizes", asked, part)[1:], strict=True):
            second = _column(rate * histogram, rate * gate.noise(asked, part))
            columns[place] = second if second.seen or not columns[place].seen else columns[place]

    few = min(gate.units / 3, 2 * CLEAR * sigma * thinning)
    if sparse := [
        at for at, each in enumerate(columns) if not each.seen or (each.size != 1 and each.reach < few)
    ]:
        look_again(sparse, SPARSE_PART)
    if not columns[-1].seen:  # the fit has little to tell unless it learns the size of the label's few values
        look_again([len(columns) - 1], LABEL_PART)
    return ones.size * math.sqrt(ones.bulk / ones.reach if ones.seen else 1.0), columns
