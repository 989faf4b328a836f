"""The check that Spark has placed the rows as it was asked to (docs/proof.md, section 1). Travels by value.

It runs in Python on the rows that arrive, so no optimizer can see it or remove it. All rows of a person have one
bucket, and the shuffle goes by bucket. So a person who reaches two tasks makes both report that bucket, and under a
shuffle that did its work no two tasks report the same one, whatever the rows are.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from issp_spark.scan.assembly.folding import runs

PERSON, SEED, RANK = "person", "seed", "rank"  # the id, a hash of it, and a hash of the rest of the row
BUCKETS = 2**18  # a bucket is the low bits of a seed; this many keep thousands of partitions about even
SPLIT, UNSORTED, NEEDS_RANK = 1, 2, 4


def sort_keys(names: Iterable[str], binary_ids: bool) -> list[str]:
    """Those of the columns by which a partition is sorted. Text ids often start alike, and their seeds do not."""
    return [key for key in (*[SEED] * binary_ids, PERSON, RANK) if key in names]


class Placement:
    """The buckets that some tasks have held, and the `faults` that they have found.

    Without a RANK, a task puts a person's rows in order itself, and it can do so for `few` of them.
    """

    def __init__(self, few: int = 0) -> None:
        self.faults = 0
        self._few, self._buckets = few, np.zeros(BUCKETS, dtype=bool)
        self._last: pa.RecordBatch | None = None
        self._run = 0  # the rows of the last person so far

    def watch(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Hands on one task's batches, up to the first fault."""
        for batch in batches:
            if batch.num_rows and not self.faults:
                self._inspect(batch)
                if not self.faults:
                    yield batch

    def _inspect(self, batch: pa.RecordBatch) -> None:
        names = batch.schema.names
        binary = PERSON in names and batch.column(PERSON).type in (pa.binary(), pa.large_binary())
        keys = sort_keys(names, binary)
        last = batch.slice(0, 1) if self._last is None else self._last
        self._last = batch.slice(batch.num_rows - 1)
        tied = np.ones(batch.num_rows, dtype=bool)  # with the row before, by the keys so far
        for key in keys:
            after = batch.column(key)
            before = pa.concat_arrays([last.column(key), after.slice(0, len(after) - 1)])
            if (tied & _flags(pc.less(after, before))).any():
                self.faults |= UNSORTED
            tied &= _flags(pc.equal(after, before))
        if PERSON in names:
            self._buckets[batch.column(SEED).to_numpy() & (BUCKETS - 1)] = True
        if self._few and PERSON in names and RANK not in names:
            lengths = runs(np.cumsum(~tied))[1]
            lengths[0] += self._run * tied[0]
            self._run = lengths[-1]
            if lengths.max() > self._few:
                self.faults |= NEEDS_RANK

    @property
    def is_reported(self) -> bool:
        return bool(self.faults or self._buckets.any())

    def report(self) -> bytes:
        return np.append(self.faults, np.flatnonzero(self._buckets)).astype("<i4").tobytes()

    def add(self, report: bytes) -> None:
        """Take in the report of other tasks."""
        numbers = np.frombuffer(report, dtype="<i4")
        self.faults |= int(numbers[0]) | SPLIT * bool(self._buckets[numbers[1:]].any())
        self._buckets[numbers[1:]] = True


def _flags(tests: pa.Array) -> np.ndarray:
    return tests.fill_null(False).to_numpy(zero_copy_only=False)
