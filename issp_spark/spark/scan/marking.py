"""The task of the levels round. It runs in Python, since Spark cannot normalise Unicode. Travels by value."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from issp_spark.cells.levels import level_key
from issp_spark.rounds.marks import LOT_BITS, choose, distinct, is_candidate
from issp_spark.scan.assembly.folding import mixed
from issp_spark.spark.scan.placement import PERSON, SEED, Placement

COUNTS = "place int, level binary, marks long, firsts long, report binary"
UNITS = -1  # the place at which the units are counted, with a null level
Name = tuple[str, int]  # a level, and the place of its column


class Pairs(NamedTuple):
    """A batch's valid rows. A pair is the place of a level in `levels`, times the columns, plus its column."""

    levels: list[str]  # sorted, so that other rows cannot change the order of two pairs
    pairs: np.ndarray  # a row of them for each valid row
    valid: np.ndarray

    @classmethod
    def of(cls, batch: pa.RecordBatch, columns: int, also: Iterable[str] = ()) -> Pairs:
        cells = batch.column("cells").flatten().dictionary_encode()
        keys = [level_key(cell.decode("utf-8", "replace")) for cell in cells.dictionary.to_pylist()]
        levels = sorted({key for key in keys if key is not None}.union(also))
        places = {level: place for place, level in enumerate(levels)}
        known = np.array([-1 if key is None else places[key] for key in [*keys, None]], dtype=np.int64)
        codes = known[cells.indices.fill_null(-1).to_numpy()].reshape(-1, columns)
        valid = (codes >= 0).all(axis=1)
        return cls(levels, codes[valid] * columns + np.arange(columns), valid)

    def names(self, pairs: np.ndarray) -> list[Name]:
        places, columns = np.divmod(pairs, self.pairs.shape[1])
        return [
            (self.levels[at], column) for at, column in zip(places.tolist(), columns.tolist(), strict=True)
        ]

    def counts(
        self, marked: np.ndarray, first: np.ndarray, copies: np.ndarray | None = None
    ) -> pa.RecordBatch:
        """`copies` says how many units each mark stands for, where all marks are first marks."""
        columns = self.pairs.shape[1]
        marks, firsts = (
            np.bincount(chosen, copies, len(self.levels) * columns).astype(np.int64)
            for chosen in (marked, first)
        )
        pairs, units = np.flatnonzero(marks), int(firsts.sum()) // columns
        counted = zip(self.names(pairs), marks[pairs].tolist(), firsts[pairs].tolist(), strict=True)
        rows = [(at, level.encode(), *both, None) for (level, at), *both in counted if is_candidate(level)]
        return _batch([(UNITS, None, units, 0, None), *rows])


def _batch(rows: list[tuple[object, ...]]) -> pa.RecordBatch:
    kinds = pa.int32(), pa.binary(), pa.int64(), pa.int64(), pa.binary()
    arrays = [pa.array(values, kind) for values, kind in zip(zip(*rows, strict=True), kinds, strict=True)]
    return pa.record_batch(arrays, ["place", "level", "marks", "firsts", "report"])


def count_rows(batches: Iterable[pa.RecordBatch], columns: int) -> Iterator[pa.RecordBatch]:
    """`cells` holds the bytes of a row's text in each column, or nulls, and `count` the rows that have just these."""
    for batch in batches:
        cells = Pairs.of(batch, columns)
        copies = np.repeat(batch.column("count").to_numpy()[cells.valid], columns)
        yield cells.counts(cells.pairs.ravel(), cells.pairs.ravel(), copies)


def count_people(
    batches: Iterable[pa.RecordBatch], columns: int, secret: int, marks: int
) -> Iterator[pa.RecordBatch]:
    """The rows come sorted by person. Of one who may go on in the next batch, it holds only the marks so far.

    A lot is a salted hash of the person and the pair, so neither the order of the rows nor a retry matters.
    """
    placement, previous = Placement(), None
    carried: list[Name] = []
    waiting: list[pa.RecordBatch] = []  # what the carried marks add if their person does not go on
    for batch in placement.watch(batches):
        ids = batch.column(PERSON)
        if ids[0].as_py() != previous:
            yield from waiting
            carried = []
        changes = np.append(False, pc.not_equal(ids[1:], ids[:-1]).to_numpy(zero_copy_only=False))
        people, previous = np.cumsum(changes), ids[-1].as_py()
        seeds = batch.column(SEED).to_numpy().view(np.uint64)[np.append(0, np.flatnonzero(changes))]
        cells = Pairs.of(batch, columns, (level for level, _ in carried))
        size = max(len(cells.levels), 1) * columns
        earlier = np.array(
            [bisect_left(cells.levels, level) * columns + at for level, at in carried], np.int64
        )
        held = np.append(earlier, people[cells.valid, None] * size + cells.pairs)
        owners, pairs = np.divmod(distinct(held), size)
        marked, first = choose(owners, pairs % columns, _lots(cells, pairs, seeds[owners], secret), marks)
        last = owners == people[-1]
        yield cells.counts(pairs[marked & ~last], pairs[first & ~last])
        carried = cells.names(pairs[marked & last])
        waiting = [cells.counts(pairs[marked & last], pairs[first & last])]
    yield from waiting
    yield _batch([(UNITS, None, 0, 0, placement.report())])


def _lots(cells: Pairs, pairs: np.ndarray, seeds: np.ndarray, secret: int) -> np.ndarray:
    digests = (blake2b(f"{secret}:{level}".encode(), digest_size=8).digest() for level in cells.levels)
    places, columns = np.divmod(pairs, cells.pairs.shape[1])
    salted = np.frombuffer(b"".join(digests), dtype="<u8")[places] + columns.astype(np.uint64)
    return (mixed(mixed(salted) ^ seeds) >> np.uint64(64 - LOT_BITS)).astype(np.int64)
