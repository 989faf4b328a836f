"""What a scan does to the units, on an executor or on an array.

Executors may not have this package, so this module and those that it imports travel to them by value, and
need NumPy alone. Rows are float64: the features, then the label. The intercept's column is kept apart.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from issp_spark.scan.blocks import clean, expanded, kind_of_block, rows_wanted
from issp_spark.scan.factors import damped, invert, triangular
from issp_spark.scan.keys import DAMPED, Pilot, SparseBlock, whiten
from issp_spark.scan.sparse_pilot import sample_whitener
from issp_spark.scan.sparse_sums import SparseWhitener
from issp_spark.scan.units import Units, joined

BLOCK_DEPTH = 2000  # the additions that a term is taken to pass through in the plain sum of one block
SPARE_VALUES = 2**22  # a summary trims seldom, to save time, until it has taken in this many values
SPARSE_ROOMS = 8.0  # sparse units may fill a pilot's room this many times, as far as they take no more memory
SAMPLE_VALUES = 2**23  # of a sparse sample, at most, make its pilot


def _cleaned(block: Units | np.ndarray) -> Units:
    """Units are clean already: their table sees to that."""
    return block if isinstance(block, tuple) else Units(clean(block))


def merge_equal(units: Units, copies: np.ndarray) -> tuple[Units, np.ndarray]:
    """The distinct units, dense and in an order that depends on their values alone, and the copies of each."""
    units = units.dense()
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


class Extremes(NamedTuple):
    units: Units
    copies: np.ndarray
    keys: np.ndarray

    def take(self, chosen: np.ndarray) -> Extremes:
        return Extremes(self.units.take(chosen), self.copies[chosen], self.keys[:, chosen])


def _merged(waiting: list[Extremes]) -> Iterator[Extremes]:
    """Blocks of a good size. It empties the list as it goes: a wide table's would not fit in memory twice."""
    waiting.reverse()
    while waiting:
        parts = [waiting.pop()]
        kind, spare = kind_of_block(parts[0].units), rows_wanted(parts[0].units) - len(parts[0].units.rows)
        while waiting and kind_of_block(waiting[-1].units) == kind and len(waiting[-1].units.rows) <= spare:
            parts.append(waiting.pop())
            spare -= len(parts[-1].units.rows)
        units, copies, keys = zip(*parts, strict=True)
        yield Extremes(joined(units), np.concatenate(copies), np.hstack(keys))


class Summary:
    """A table as its extreme units, kept whole, and the bulk of all the others.

    Every unit is in exactly one of the two. Of the bulk there is the whitened Gram matrix, without damping,
    the largest value of each key, which columns are not all zero, and `gross`, the Σ g² by which the rounding of its
    sparse rows goes. Summaries under one pilot merge through `add_bulk` and `add_extremes`.
    """

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        size = len(pilot.whitener)
        self.gram = np.zeros((size, size))
        self.bulk_units, self.bulk_cells, self.gross = 0, 0.0, 0.0
        self.peaks = np.zeros(pilot.kinds)
        self.occupied = np.zeros(size, dtype=bool)
        self._floors = np.full(pilot.kinds, -1.0)
        if pilot.floors is not None:
            self._floors[: len(pilot.floors)] = pilot.floors
        self._sparse = SparseWhitener(pilot.whitener[:-1, :-1], pilot.intercept)
        self._held: list[Extremes] = []
        self._sparse_rooms = SPARSE_ROOMS
        self._arrived, self._arrived_values = 0.0, 0

    @property
    def bulk_peaks(self) -> np.ndarray:
        """The bulk's largest LEVERAGE, RESIDUAL, JOINT and PULL, without damping."""
        return self.peaks[:DAMPED]

    @property
    def count(self) -> int:
        return self.bulk_units + int(sum(held.copies.sum() for held in self._held))

    @property
    def cells(self) -> float:
        """The doubles that all of its units take in their blocks."""
        return self.bulk_cells + sum(held.units.cells for held in self._held)

    @property
    def is_sparse(self) -> bool:
        """Whether some of its extreme units are."""
        return any(held.units.is_sparse for held in self._held)

    @property
    def room(self) -> int:
        """How many units it keeps by each key."""
        taken = sum(self._room_taken(held.units) for held in self._held)
        return round(self.pilot.room * (sum(len(held.copies) for held in self._held) / taken if taken else 1))

    def add(self, block: Units | np.ndarray) -> None:
        """Take in units of the table, or an array of its rows as they are. The block may be reused afterwards."""
        with np.errstate(all="ignore"):  # the driver rescans if a sum is not finite
            for units in self._readable(_cleaned(block)):
                whitened, keys = self._whitened(units)
                extreme = np.flatnonzero(~(keys <= self._floors[:, None]).all(axis=0))
                held = Extremes(units.take(extreme), np.ones(len(extreme)), keys[:, extreme])
                self._absorb(units, whitened, keys, extreme)
                self._hold(held)

    def add_bulk(self, units: int, peaks: np.ndarray, occupied: np.ndarray, gross: float = 0.0) -> None:
        self.bulk_units += units
        self.gross += gross
        np.maximum(self.peaks, peaks, out=self.peaks)
        self.occupied |= occupied

    def add_extremes(self, units: Units, copies: np.ndarray) -> None:
        if units.is_sparse and not (self._takes_sparse and (copies == 1).all()):
            units = units.dense()
        self._hold(Extremes(units, copies, self.keys(units)))

    def keys(self, units: Units) -> np.ndarray:
        """Those of any units under the pilot."""
        with np.errstate(all="ignore"):
            return np.hstack([self._whitened(part)[1] for part in self._readable(units)])

    def extreme_blocks(self) -> list[Extremes]:
        """The extreme units. Call it before reading the bulk, which it may add to."""
        if self._arrived:
            self._trim()
        return self._held

    def extremes(self) -> tuple[Units, np.ndarray]:
        """`extreme_blocks` as one block, and the copies of each unit."""
        nothing = Units(np.empty((0, len(self.gram) - self.pilot.intercept)))
        blocks = self.extreme_blocks()
        copies = np.concatenate([np.empty(0), *(held.copies for held in blocks)])
        return joined([nothing, *(held.units for held in blocks)]), copies

    def narrowed(self) -> Summary:
        """The summary of the same units that keeps no more sparse ones than it would dense ones."""
        self.extreme_blocks()
        if not self.is_sparse:
            return self
        narrow = copy.copy(self)
        for name in ("gram", "peaks", "occupied", "_floors", "_held"):
            setattr(narrow, name, getattr(self, name).copy())
        narrow._sparse_rooms = 1.0
        narrow._trim()
        return narrow

    @property
    def _takes_sparse(self) -> bool:
        return not (self.pilot.damped or self.pilot.distinct) and self._sparse.in_range

    def _readable(self, units: Units) -> Iterator[Units]:
        """The units as they are, or dense where the pilot needs that."""
        if units.is_sparse and self._takes_sparse:
            return iter([units])
        return (part for _, part in expanded(units))

    def _whitened(self, units: Units) -> tuple[np.ndarray | SparseBlock, np.ndarray]:
        if not units.is_sparse:
            return whiten(units, self.pilot)
        block = SparseBlock(units, self.pilot, self._sparse)
        return block, block.keys()

    def _absorb(
        self, units: Units, whitened: np.ndarray | SparseBlock, keys: np.ndarray, skipped: np.ndarray
    ) -> None:
        """Add all but the units at the places `skipped` to the bulk. It writes on `whitened` and `keys`."""
        if len(skipped) == units.number:
            return
        rows, gross = units.places(skipped), 0.0
        if isinstance(whitened, np.ndarray):
            whitened[:, rows] = 0
            gram = whitened @ whitened.T
        else:
            gram, gross = whitened.sums(skipped)
        self.gram += gram
        self.bulk_cells += units.cells * (1 - len(rows) / len(units.rows))
        keys[:, skipped] = 0
        self.add_bulk(units.number - len(skipped), keys.max(axis=1), self._occupied(units, rows), gross)

    def _occupied(self, units: Units, skipped: np.ndarray) -> np.ndarray:
        """Whitening can hide a column in its rounding, so zeros are noted on the values themselves."""
        if self.occupied.all():
            return self.occupied
        first, rows, kept = int(self.pilot.intercept), units.rows, np.ones(len(units.rows), dtype=bool)
        kept[skipped] = False
        occupied = np.zeros(rows.shape[1] + 2, dtype=bool)  # by a Slot's column
        occupied[0] = (kept if units.ones is None else units.ones[kept]).any()
        if units.is_sparse:
            for column, value in [*rows.slots, (rows.width, rows.label)]:
                occupied[
                    np.broadcast_to(column, len(rows))[kept if value is None else kept & (value != 0)]
                ] = True
        else:
            unseen = np.flatnonzero(~self.occupied[first:])
            occupied[1 + unseen] = ((rows.T[unseen] != 0) & kept).any(axis=1)
        return occupied[1 - first : -1]

    def _room_taken(self, units: Units) -> float:
        share = units.rows.size / max(len(units.rows) * units.rows.shape[1], 1)
        return float(units.number * min(max(share, 1 / self._sparse_rooms), 1.0))

    def _hold(self, held: Extremes) -> None:
        if held.units.number:
            self._held.append(held)
            self._arrived += self._room_taken(held.units)
            self._arrived_values += held.units.rows.size
            if self._arrived > self.pilot.room * (1 if self._arrived_values > SPARE_VALUES else 3):
                self._trim()

    def _trim(self) -> None:
        """Keep the top units by each key, and move the others to the bulk."""
        self._arrived, self._arrived_values = 0.0, 0
        if self.pilot.distinct:
            units, copies = merge_equal(*self.extremes())
            self._held = [Extremes(units, copies, self.keys(units))]
        waiting = sorted(self._held, key=lambda held: kind_of_block(held.units))
        keep = self._top(np.hstack([held.keys for held in waiting]))
        self._held = []
        for held in _merged(waiting):
            own, keep = np.split(keep, [held.units.number])
            if not own.all():
                self._drop(held.take(np.flatnonzero(~own)))
            if own.any():
                self._held.append(held if own.all() else held.take(np.flatnonzero(own)))

    def _top(self, keys: np.ndarray) -> np.ndarray:
        """Which units to keep. It raises the floors to the least of them."""
        spare = keys.shape[1] - self.room
        keep = np.full(keys.shape[1], spare <= 0)
        for kind, key in enumerate(np.where(np.isnan(keys), np.inf, keys) if spare > 0 else []):
            top = np.argpartition(key, spare)[spare:]
            keep[top] = True
            self._floors[kind] = max(self._floors[kind], key[top].min())
        return keep

    def _drop(self, leaving: Extremes) -> None:
        units, copies, keys = leaving
        with np.errstate(all="ignore"):
            if units.is_sparse:  # and so without copies
                whitened: np.ndarray | SparseBlock = SparseBlock(units, self.pilot, self._sparse)
            else:
                whitened = whiten(units, self.pilot)[0] * units.spread(np.sqrt(copies))
            self._absorb(units, whitened, np.where(np.isnan(keys), np.inf, keys), np.empty(0, dtype=np.intp))
        self.bulk_units += int(copies.sum()) - units.number


def summarize(blocks: Iterable[Units | np.ndarray], pilot: Pilot) -> Summary:
    summary = Summary(pilot)
    for block in blocks:
        summary.add(block)
    return summary


def head_rows(width: int) -> int:
    """How many rows make the rough pilot of a sample."""
    return 2000 + 5 * width


def summarize_sample(blocks: Iterator[Units | np.ndarray], width: int, intercept: bool, room: int) -> Summary:
    """Summarize units with no pilot to go by. A summary that `is_sparse` has one that fits all of them.

    Any other has a rough one, from the first rows less gross outliers.
    """
    head, rest = [Units(np.empty((0, width)))], map(_cleaned, blocks)
    sparse = rows = values = 0
    for units in rest:
        head.append(units.take(np.arange(units.number)))  # a copy
        sparse, rows = sparse + units.is_sparse * len(units.rows), rows + len(units.rows)
        values += units.rows.size
        if (
            values > SAMPLE_VALUES
            or rows - sparse >= 4 * head_rows(width)
            or (rows >= head_rows(width) and not sparse)
        ):
            break
    with np.errstate(all="ignore"):
        if (
            2 * sparse > rows
            and (whitener := sample_whitener([u for u in head if u.is_sparse], intercept)) is not None
        ):
            return summarize(chain(head, rest), Pilot(whitener, intercept, room))
        whitener = _rough_whitener((part for units in head for _, part in expanded(units)), width, intercept)
    return summarize(
        (part for units in chain(head, rest) for _, part in expanded(units)), Pilot(whitener, intercept, room)
    )


def _rough_whitener(blocks: Iterable[Units], width: int, intercept: bool) -> np.ndarray:
    head = []
    for units in blocks:
        head.append(units)
        if sum(len(each.rows) for each in head) >= head_rows(width):
            break
    rows = joined(head).design(intercept)
    for _ in range(20):
        whitener = invert(damped(triangular(rows), empty=1.0))
        tame = np.square(rows @ whitener).sum(axis=1) < 0.05 + 3 * rows.shape[1] / max(len(rows), 1)
        if tame.all():
            break
        rows = rows[tame]
    return whitener
