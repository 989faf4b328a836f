"""A scan's Reserve (scan/reserve.py) on its way from the tasks to the driver. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa

from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.blocks import spans
from issp_spark.scan.reserve import Reserve
from issp_spark.scan.units import Units
from issp_spark.spark.scan import results
from issp_spark.spark.scan.records import Record, batch_of

PIECE_VALUES = 8192  # in one record


def share_of_sample(partition: int) -> float:
    """Partition p is one of more than p. Its share allows it twice the mean size of 4, and 5 times that of 200."""
    return min(1.0, 1.5 / (partition + 1) ** 0.75)


class TaskReserve:
    """The reserve of one task or of several, for a sample of `size` units from the whole table."""

    def __init__(self, shape: Shape, size: int, secret: int = 0) -> None:
        self._shape, self._size, self._secret = shape, size, secret
        self.reserve = Reserve(size)
        self._streams: set[int] = set()  # the partitions whose streams of lots it has

    def watch(self, blocks: Iterable[Units], partition: int) -> Iterator[Units]:
        self.reserve, self._streams = Reserve(self._size * share_of_sample(partition)), {partition}
        return self.reserve.watch(blocks, np.random.default_rng([partition, self._secret]))

    def batches(self) -> Iterator[pa.RecordBatch]:
        if not self._streams:
            return
        head = np.array([self.reserve.seen, self.reserve.rate, *self._streams], dtype="<f8")
        yield batch_of([(results.RESERVE, 0, head.tobytes())])
        pieces = (
            _record(units.take(span), lots[span])
            for units, lots in self.reserve.under(self.reserve.rate)
            for span in spans(units, max(1, PIECE_VALUES * len(units.rows) // units.rows.size))
        )
        while some := list(islice(pieces, 64)):
            yield batch_of(some)

    def sifted(self, records: Iterable[Record]) -> Iterator[Record]:
        """Takes in the reserves of other tasks, in any order, and hands on the other records."""
        for kind, start, data in records:
            if kind == results.RESERVE:
                seen, rate, *streams = np.frombuffer(data, dtype="<f8").tolist()
                independent = self._streams.isdisjoint(streams)
                self.reserve.count(int(seen), rate if independent else 0.0)
                self._streams.update(streams)
            elif kind == results.RESERVED:
                self.reserve.add(
                    results.from_bytes(data[8 * start :], self._shape), np.frombuffer(data, "<f8", start)
                )
            else:
                yield kind, start, data


def _record(units: Units, lots: np.ndarray) -> Record:
    return results.RESERVED, len(lots), lots.astype("<f8").tobytes() + results.to_bytes(units)
