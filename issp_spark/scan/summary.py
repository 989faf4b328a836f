"""What a scan does to the units, on an executor or on an array.

Executors may not have this package, so this module and the three it imports travel to them by value, and
need NumPy alone. Rows are float64: the features, then the label. The intercept's column is kept apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from issp_spark.scan.factors import damped, invert, triangular
from issp_spark.scan.keys import DAMPED, Pilot, whiten
from issp_spark.scan.units import Units, joined

LARGEST = 1e100  # a value beyond this makes its row invalid
SMALLEST = 1e-100  # a value under this is read as 0
SPARE_VALUES = 2**22  # a summary trims seldom, to save time, until it has taken in this many values


def block_rows(width: int) -> int:
    """Rows per block: few enough to stay in the processor's cache, enough to keep BLAS efficient."""
    return max(1024, 98304 // width)


def clean(rows: np.ndarray) -> np.ndarray:
    """The valid rows, with tiny values read as 0. It is `rows` itself if that changes nothing."""
    if not len(rows):
        return rows
    with np.errstate(all="ignore"):
        sizes = np.abs(rows)
        if not sizes.max() <= LARGEST:
            return clean(rows[(sizes <= LARGEST).all(axis=1)])
        if sizes.min() >= SMALLEST:
            return rows
        tiny = sizes < SMALLEST
        return np.where(tiny, 0.0, rows) if (tiny & (sizes > 0)).any() else rows


def _cleaned(block: Units | np.ndarray) -> Units:
    """Units are clean already: their table sees to that."""
    return block if isinstance(block, tuple) else Units(clean(block))


def merge_equal(units: Units, copies: np.ndarray) -> tuple[Units, np.ndarray]:
    """The distinct units, in an order that depends on their values alone, and the copies of each."""
    rows = np.ascontiguousarray(units.design(units.ones is not None) + 0.0)  # adding zero turns −0 into 0
    if units.starts is None:
        names = rows.view(f"V{8 * rows.shape[1]}").ravel()
    else:
        sizes = units.lengths if units.sizes is None else units.sizes
        people = zip(units.starts.tolist(), units.lengths.tolist(), sizes.tolist(), strict=True)
        names = np.array([rows[at : at + n].tobytes() + b"%24d" % size for at, n, size in people], object)
    _, first, place = np.unique(names, return_index=True, return_inverse=True)
    distinct = units.take(first)
    return distinct._replace(rows=distinct.rows + 0.0), np.bincount(place, copies, minlength=len(first))


class Summary:
    """A table as its extreme units, kept whole, and the bulk of all the others.

    Every unit is in exactly one of the two. Of the bulk there is the whitened Gram matrix, without damping,
    the largest value of each key, and which columns are not all zero. Summaries under one pilot merge
    through `add_bulk` and `add_extremes`.
    """

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        size = len(pilot.whitener)
        self.gram = np.zeros((size, size))
        self.bulk_units = 0
        self.peaks = np.zeros(pilot.kinds)
        self.occupied = np.zeros(size, dtype=bool)
        self._floors = np.full(pilot.kinds, -1.0)
        if pilot.floors is not None:
            self._floors[: len(pilot.floors)] = pilot.floors
        self._units = [Units(np.empty((0, size - pilot.intercept)))]
        self._copies = [np.empty(0)]
        self._keys = [np.empty((pilot.kinds, 0))]
        self._arrived = self._arrived_values = 0

    @property
    def bulk_peaks(self) -> np.ndarray:
        """The bulk's largest LEVERAGE, RESIDUAL, JOINT and PULL, without damping."""
        return self.peaks[:DAMPED]

    def add(self, block: Units | np.ndarray) -> None:
        """Take in units of the table, or an array of its rows as they are. The block may be reused afterwards."""
        units = _cleaned(block)
        whitened, keys = whiten(units, self.pilot)
        tame = self.tame(keys)
        extreme = np.flatnonzero(~tame)
        extreme_keys = keys[:, extreme]
        whitened[:, extreme if units.starts is None else units.spread(~tame)] = 0
        keys[:, extreme] = 0
        self._absorb(whitened, keys, units.number - len(extreme))
        self._occupy(units, tame)
        self._hold(units.take(extreme), np.ones(len(extreme)), extreme_keys)

    def tame(self, keys: np.ndarray) -> np.ndarray:
        """Which units can go straight to the bulk."""
        with np.errstate(all="ignore"):
            return np.asarray((keys <= self._floors[:, None]).all(axis=0))

    def add_bulk(self, units: int, peaks: np.ndarray, occupied: np.ndarray) -> None:
        self.bulk_units += units
        np.maximum(self.peaks, peaks, out=self.peaks)
        self.occupied |= occupied

    def add_extremes(self, units: Units, copies: np.ndarray) -> None:
        self._hold(units, copies, whiten(units, self.pilot)[1])

    def extremes(self) -> tuple[Units, np.ndarray]:
        """The extreme units and the copies of each. Call it before reading the bulk, which it may add to."""
        if self._arrived:
            self._trim()
        if len(self._units) > 1:
            self._units = [joined(self._units)]
        return self._units[0], self._copies[0]

    def extreme_blocks(self) -> list[tuple[Units, np.ndarray]]:
        """`extremes` in pieces, which spares the copy that joins them."""
        if self._arrived:
            self._trim()
        ends = np.cumsum([units.number for units in self._units])
        return list(zip(self._units, np.split(self._copies[0], ends[:-1]), strict=True))

    def _absorb(self, whitened: np.ndarray, keys: np.ndarray, units: int) -> None:
        with np.errstate(all="ignore"):  # the driver rescans if the sum is not finite
            self.gram += whitened @ whitened.T
        self.add_bulk(units, keys.max(axis=1, initial=0.0), self.occupied)

    def _occupy(self, units: Units, in_bulk: np.ndarray) -> None:
        """Whitening can hide a column in its rounding, so zeros are noted on the values themselves."""
        if self.occupied.all():
            return
        first, rows = int(self.pilot.intercept), units.spread(in_bulk)
        if first:
            self.occupied[0] |= (rows if units.ones is None else units.ones[rows]).any()
        unseen = np.flatnonzero(~self.occupied[first:])
        self.occupied[first + unseen] = ((units.rows.T[unseen] != 0) & rows).any(axis=1)

    def _hold(self, units: Units, copies: np.ndarray, keys: np.ndarray) -> None:
        if units.number:
            self._units.append(units)
            self._copies.append(copies)
            self._keys.append(keys)
            self._arrived += units.number
            self._arrived_values += units.rows.size
            if self._arrived > self.pilot.room * (1 if self._arrived_values > SPARE_VALUES else 3):
                self._trim()

    def _trim(self) -> None:
        """Keep the top units by each key, and move the others to the bulk."""
        copies, keys = np.concatenate(self._copies), np.hstack(self._keys)
        if self.pilot.distinct:
            units, copies = merge_equal(joined(self._units), copies)
            self._units, keys = [units], whiten(units, self.pilot)[1]
        if (spare := len(copies) - self.pilot.room) > 0:
            keys[np.isnan(keys)] = np.inf
            keep = np.zeros(len(copies), dtype=bool)
            for kind, key in enumerate(keys):
                top = np.argpartition(key, spare)[spare:]
                keep[top] = True
                self._floors[kind] = max(self._floors[kind], key[top].min())
            self._drop(~keep, copies, keys)
            copies, keys = copies[keep], keys[:, keep]
        self._copies, self._keys = [copies], [keys]
        self._arrived = self._arrived_values = 0

    def _drop(self, leaving: np.ndarray, copies: np.ndarray, keys: np.ndarray) -> None:
        """Move held units to the bulk a block at a time: a wide table's would not fit in memory twice."""
        waiting, self._units, start = self._units[::-1], [], 0
        while waiting:
            parts, rows = [], 0
            while waiting and rows < block_rows(len(self.gram)):
                parts.append(waiting.pop())
                rows += len(parts[-1].rows)
            units = joined(parts)
            leaves = leaving[start : start + units.number]
            places = start + np.flatnonzero(leaves)
            dropped = units.take(places - start)
            with np.errstate(all="ignore"):
                whitened = whiten(dropped, self.pilot)[0] * dropped.spread(np.sqrt(copies[places]))
            self._absorb(whitened, keys[:, places], int(copies[places].sum()))
            self._occupy(units, leaves)
            self._units.append(units.take(np.flatnonzero(~leaves)))
            start += units.number


def summarize(blocks: Iterable[Units | np.ndarray], pilot: Pilot) -> Summary:
    summary = Summary(pilot)
    for block in blocks:
        summary.add(block)
    return summary


def head_rows(width: int) -> int:
    """How many rows make the rough pilot of a sample."""
    return 2000 + 5 * width


def summarize_sample(blocks: Iterator[Units | np.ndarray], width: int, intercept: bool, room: int) -> Summary:
    """Summarize units with no pilot to go by: a rough one comes from the first rows, less gross outliers."""
    head = [Units(np.empty((0, width)))]
    for units in map(_cleaned, blocks):
        head.append(units.take(np.arange(units.number)))  # a copy
        if sum(len(each.rows) for each in head) >= head_rows(width):
            break
    rows = joined(head).design(intercept)
    with np.errstate(all="ignore"):
        for _ in range(20):
            whitener = invert(damped(triangular(rows), empty=1.0))
            tame = np.square(rows @ whitener).sum(axis=1) < 0.05 + 3 * rows.shape[1] / max(len(rows), 1)
            if tame.all():
                break
            rows = rows[tame]
    return summarize(chain(head, blocks), Pilot(whitener, intercept, room))
