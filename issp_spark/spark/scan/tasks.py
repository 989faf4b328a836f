"""The functions that `mapInArrow` runs. They travel by value, and need only NumPy, pyarrow and Spark's worker.

No task raises on account of a row: a broken schema goes back to the driver as a record. The secret of a
sample reaches a task in its closure and never in a query plan, which Spark shows and logs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from issp_spark.scan.assembly.folding import Grouped, mixed
from issp_spark.scan.assembly.groups import assign_groups, mean_squared_residuals
from issp_spark.scan.assembly.raw_rows import Labels, thinned
from issp_spark.scan.assembly.shape import Shape, tossed, valid
from issp_spark.scan.blocks import expanded
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import summarize, summarize_sample
from issp_spark.scan.summation import Total, Work
from issp_spark.scan.units import Units
from issp_spark.spark.scan import results
from issp_spark.spark.scan.batches import Batches, Reader, lists, to_numpy
from issp_spark.spark.scan.placement import PERSON, Placement
from issp_spark.spark.scan.records import WRONG_SIZE, batch_of, encode
from issp_spark.spark.scan.reserving import TaskReserve
from issp_spark.spark.scan.stored import StoredReader, in_pieces

FULL_SHARES = 64  # partitions that keep all the room of a thrifty scan
EVEN_SHARES = 2  # and of any scan of people, whom the shuffle has spread at random
LEAST_ROOM = 100


def _peeked(batches: Batches) -> tuple[pa.RecordBatch | None, Batches]:
    """The first batch that has rows, and all of the batches."""
    batches = iter(batches)
    first = next((batch for batch in batches if batch.num_rows), None)
    return first, batches if first is None else chain([first], batches)


def _coins(batches: Batches, secret: int) -> tuple[np.random.Generator, Batches]:
    """A stream of random numbers that no other partition shares."""
    first, batches = _peeked(batches)
    # On a local relation Spark works `source` out on the driver, where it is 0 for all. The task's number is not.
    task = TaskContext.get()
    places = [0 if first is None else first.column("source")[0].as_py(), task.partitionId() if task else 0]
    return np.random.default_rng([*places, secret]), batches


def watched(
    batches: Batches, inner: Callable[[Batches], Iterator[pa.RecordBatch]], few: int
) -> Iterator[pa.RecordBatch]:
    """The records of `inner`, and then a report of how its rows were placed, if it had any."""
    first, batches = _peeked(batches)
    if first is not None:
        placement = Placement(few)
        yield from inner(placement.watch(batches))
        yield batch_of([(results.PLACEMENT, 0, placement.report())])


def fold(batches: Batches, shape: Shape) -> Iterator[pa.RecordBatch]:
    """The units, for Spark to keep."""
    reader = Reader(shape)
    yield from (in_pieces(units) for units in reader.units(batches) if units.number)
    yield from _shipped([], reader)


def on_stored(batches: Batches, inner: Callable[..., Iterator[pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
    """The records of `inner` on the units that `fold` has made, and then all else that was kept with them."""
    others: list[pa.RecordBatch] = []

    def pieces() -> Iterator[pa.RecordBatch]:
        for batch in batches:
            is_piece = pc.equal(batch.column("kind"), results.PIECE)
            if is_piece.false_count:
                others.append(batch_of(list(results.records_of([batch.filter(pc.invert(is_piece))]))))
                batch = batch.filter(is_piece)
            if batch.num_rows:
                yield batch

    yield from inner(pieces(), read_by=StoredReader)
    yield from others


def _shipped(blocks: Iterable[Units], reader: Reader) -> Iterator[pa.RecordBatch]:
    for units in blocks:
        if units.number:
            yield batch_of([results.packed(units)])
    if reader.wrong_size:
        yield batch_of([(WRONG_SIZE, 0, b"")])


def sample(
    batches: Batches, shape: Shape, small: int, intercept: bool, room: int
) -> Iterator[pa.RecordBatch]:
    """The units themselves if there are at most `small` rows, and otherwise a summary with its whitener."""
    batches, head, rows = iter(batches), [], 0
    while rows <= small and (batch := next(batches, None)) is not None:
        head.append(batch)
        rows += batch.num_rows
    if rows <= small:
        reader = Reader(shape)
        yield from _shipped(reader.units(head), reader)
        return
    reader = Reader(shape if shape.by_person else shape._replace(cap=None))  # a cap would only thin the pilot
    batches = chain((head.pop(0) for _ in range(len(head))), batches)
    summary = summarize_sample(reader.units(batches), shape.features + 1, intercept, room)
    yield from encode(summary, wrong_size=reader.wrong_size, with_whitener=True)


def share_of_room(room: int, partition: int, even: bool = False) -> int:
    """Partition p is one of more than p, so it seldom has more than a part of the table's most extreme units.

    Where it has, the rest go to the bulk and raise its peaks. The certificates then fail, and ask for a rescan.
    """
    return min(room, max(LEAST_ROOM, room * (EVEN_SHARES if even else FULL_SHARES) // (partition + 1)))


def read(
    batches: Batches,
    shape: Shape,
    pilot: Pilot | None,
    work: Work | None,
    thrifty: bool,
    reserve: TaskReserve | None = None,
    read_by: type[Reader] = Reader,
) -> Iterator[pa.RecordBatch]:
    """A scan, a total, or both, and with them any `reserve` of a sample.

    Under a link, a reserve is of rows with no offset, and the total ends with the count of invalid labels.
    """
    first, batches = _peeked(batches)
    if first is None:
        return
    labels = Labels(shape.link) if reserve is not None and shape.link is not None else None
    reader, summary = read_by(shape if labels is None else shape.stored), None
    blocks = reader.units(batches) if labels is None else labels.of_rows(reader.units(batches))
    partition = 0 if (task := TaskContext.get()) is None else task.partitionId()
    if reserve is not None:
        blocks = reserve.watch(blocks, partition)
    total = None if work is None else Total(work, shape.nothing)
    if pilot is not None:
        if thrifty or shape.by_id:
            pilot = pilot._replace(room=share_of_room(pilot.room, partition, shape.by_id))
        summary = summarize(blocks if total is None else total.watch(blocks), pilot)
    sums = np.empty(0) if total is None else total.over(blocks)
    if labels is not None:
        sums = np.append(sums, labels.invalid)
    yield from results.PassResult(summary, sums, 1, reader.wrong_size).batches()
    if reserve is not None:
        yield from reserve.batches()


def merge(
    batches: Batches, pilot: Pilot | None, length: int, reserve: TaskReserve | None = None
) -> Iterator[pa.RecordBatch]:
    placement = Placement()
    received = results.sifted(results.records_of(batches), placement)
    yield from results.merged(
        received if reserve is None else reserve.sifted(received), pilot, length
    ).batches()
    if reserve is not None:
        yield from reserve.batches()
    if placement.is_reported:
        yield batch_of([(results.PLACEMENT, 0, placement.report())])


def units(
    batches: Batches, shape: Shape, rate: float, secret: int, read_by: type[Reader] = Reader
) -> Iterator[pa.RecordBatch]:
    """Each partition's result is accepted once, so it does no harm that a retry may toss other coins."""
    reader = read_by(shape)
    if rate >= 1:
        blocks = reader.units(batches)
    else:
        coins, batches = _coins(batches, secret)
        blocks = tossed(reader.units(batches), rate, coins)
    yield from _shipped(blocks, reader)


def _some_people(blocks: Iterable[Grouped], rate: float, secret: int) -> Iterator[Grouped]:
    inner, outer = np.random.default_rng(secret).integers(2**64, size=2, dtype=np.uint64)
    for block in blocks:
        yield block if rate >= 1 else block.take(mixed(mixed(block.seed ^ inner) ^ outer) < rate * 2.0**64)


def raw(batches: Batches, shape: Shape, rate: float, secret: int, most: int) -> Iterator[pa.RecordBatch]:
    """A sample of the rows before their link, and then the count of units with an invalid label."""
    assert shape.link is not None
    reader, labels = Reader(shape._replace(link=None)), Labels(shape.link)
    if shape.by_person:
        people = _some_people(labels.of_people(reader.grouped(batches)), rate, secret)
        blocks = thinned(people, shape.cap, most)
    else:
        coins, batches = _coins(batches, secret)
        blocks = tossed(labels.of_rows(reader.units(batches)), rate, coins)
    yield from _shipped(blocks, reader)
    if labels.invalid:
        yield batch_of([(results.INVALID, 0, b"%d" % labels.invalid)])


DEALT = f"{PERSON} long, values array<double>, report binary"  # a group is brought together as a person is
NO_GROUP = -1


def deal(batches: Batches, shape: Shape, groups: int, secret: int) -> Iterator[pa.RecordBatch]:
    """Give each valid row a group. A last row with NO_GROUP has the task's report, and 1s if a size was wrong.

    The rows must come sorted. Groups go by place, and if a retried task dealt otherwise than before, a row could
    reach one group from the first attempt and another from the second.
    """

    def dealt(labels: np.ndarray, design: np.ndarray, reports: pa.Array) -> pa.RecordBatch:
        offsets = pa.array(np.arange(len(design) + 1) * design.shape[1], pa.int32())
        values = pa.ListArray.from_arrays(offsets, pa.array(design.ravel()))
        return pa.record_batch([pa.array(labels, pa.int64()), values, reports], [PERSON, "values", "report"])

    reader, placement = Reader(shape), Placement()
    coins, batches = _coins(placement.watch(batches), secret)
    for _, block in (part for units in reader.units(batches) for part in expanded(units)):
        labels = assign_groups(coins, block.number, groups)
        yield dealt(labels, block.design(True), pa.nulls(block.number, pa.binary()))
    flags = np.full((1, shape.features + 2), float(reader.wrong_size))
    yield dealt(np.array([NO_GROUP]), flags, pa.array([placement.report()], pa.binary()))


def group_variances(batches: Batches, features: int, intercept: bool) -> Iterator[pa.RecordBatch]:
    """From the output of `deal`, sorted by group and then by value."""
    dealers, wrong_size = Placement(), False

    def blocks() -> Iterator[Grouped]:
        nonlocal wrong_size
        for batch in batches:
            (values, offsets), group = lists(batch.column("values")), to_numpy(batch.column(PERSON))
            block = Grouped(values[offsets[0] : offsets[-1]].reshape(-1, features + 2), group, group)
            for report in batch.column("report").drop_null().to_pylist():
                dealers.add(report)
            wrong_size |= bool(block.design[group == NO_GROUP].any())
            yield valid(block.take(group != NO_GROUP))

    variances = np.array(list(mean_squared_residuals(blocks(), intercept)), dtype="<f8")
    found = [(results.VARIANCES, 0, variances.tobytes()), (results.EARLIER_PLACEMENT, 0, dealers.report())]
    yield batch_of([*found, *[(WRONG_SIZE, 0, b"")] * wrong_size])
