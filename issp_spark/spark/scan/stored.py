"""Units as Spark keeps them between passes: packed blocks, cut into short records. Travels to executors by value.

Spark may put 10,000 records in one Arrow batch whatever their size, so a block cannot be one record.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from issp_spark.scan.units import Units
from issp_spark.spark.scan import results
from issp_spark.spark.scan.batches import Batches, Reader

PIECE_BYTES = 1024


def in_pieces(units: Units) -> pa.RecordBatch:
    """The `start` of each record says how many more the block has."""
    data = results.to_bytes(units)
    offsets = np.append(np.arange(0, len(data), PIECE_BYTES), len(data)).astype(np.int32)
    count = len(offsets) - 1
    pieces = pa.Array.from_buffers(pa.binary(), count, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    kinds, left = np.full(count, results.PIECE, np.int32), np.arange(count - 1, -1, -1, dtype=np.int32)
    return pa.record_batch([pa.array(kinds), pa.array(left), pieces], ["kind", "start", "data"])


class StoredReader(Reader):
    """Reads one partition of such records, and no others."""

    def units(self, batches: Batches) -> Iterator[Units]:
        parts: list[memoryview] = []
        previous = 0
        for batch in batches:
            left, pieces = batch.column("start").to_numpy(), batch.column("data").cast(pa.large_binary())
            before = np.append(previous, left[:-1])
            if ((before > 0) & (left != before - 1)).any():
                raise RuntimeError("Spark has changed the order of the records in its cache.")
            offsets = np.frombuffer(pieces.buffers()[1], np.int64)[pieces.offset :]
            data, first, previous = memoryview(pieces.buffers()[2]), 0, left[-1]
            for end in (np.flatnonzero(left == 0) + 1).tolist():
                block = b"".join([*parts, data[offsets[first] : offsets[end]]])
                yield results.from_bytes(block, self.shape)
                parts, first = [], end
            parts.append(data[offsets[first] : offsets[len(left)]])
        if previous:
            raise RuntimeError("Spark has split a block between two partitions of its cache.")
