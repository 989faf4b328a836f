"""A DataFrame as something that scans. It needs the DataFrame API alone, and leaves nothing in Spark."""

from __future__ import annotations

import copy
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
from pyspark.sql import DataFrame

from issp_spark.common.options import check_feature_count
from issp_spark.errors import SchemaError
from issp_spark.scan.array_table import HeldTable
from issp_spark.scan.assembly.links import link_of
from issp_spark.scan.assembly.raw_rows import RawRows
from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.keys import LEVERAGE, Pilot
from issp_spark.scan.reserve import Reserve
from issp_spark.scan.summary import Summary
from issp_spark.scan.summation import Total, Work
from issp_spark.scan.units import Units, joined
from issp_spark.spark.scan import merging, people, queries, records, results, tasks
from issp_spark.spark.scan.placement import PERSON
from issp_spark.spark.scan.records import Record
from issp_spark.spark.scan.reserving import TaskReserve
from issp_spark.spark.scan.results import PassResult
from issp_spark.spark.sql.columns import Features, column, flat_columns, size_column

HELD_BYTES = 2**27  # the largest table that the pilot's read brings to the driver
CHEAP_SAMPLE = 2**25  # the most bytes of a sample that a scan keeps in case it is needed
FAR = 30  # times the mean leverage; among a pilot's Gaussian rows the largest is under 15 times


def _looks_plain(first_rows: Summary) -> bool:
    """Whether ISSP is likely to start the fit, so that no sample is read. It is a guess, and affects speed alone."""
    largest = max((each.keys[LEVERAGE].max(initial=0.0) for each in first_rows.extreme_blocks()), default=0.0)
    with np.errstate(all="ignore"):
        even = largest * first_rows.bulk_units < FAR * np.trace(first_rows.gram[:-1, :-1])
    return bool(even and first_rows.occupied.all() and not first_rows.is_sparse)


class SparkTable:
    """The features and label of `df`, with at most `cap` rows for each value of `privacy_id` if both are given.

    Once a read has brought all the units to the driver, they answer every later call. They come from the same
    code as those of a pass, so they are the same bit for bit.
    """

    def __init__(
        self,
        df: DataFrame,
        features: Features,
        label: str,
        privacy_id: str | None = None,
        cap: int | None = None,
        *,
        weight: str | None = None,
        by_person: bool = False,
        family: str = "gaussian",
        offset: str | None = None,
        within: bool = False,
    ) -> None:
        if by_person and privacy_id is None:
            raise ValueError("A table by person needs to know whose each row is. Pass privacy_id.")
        if privacy_id is not None:
            person = people.person_key(df, privacy_id)
            df = df.where(person.isNotNull())
        self._column = next(iter(features.columns), label)  # `y ~ 1` has none
        self.features = self._first_size(df, features) if features.names is None else len(features.names)
        link = link_of(family, offset is not None)
        if offset is not None and link is None:
            shifted = column(label).cast("double") - column(offset).cast("double")
            label = "_" * max(map(len, df.columns)) + "y"
            df = df.withColumn(label, shifted)
        flat = flat_columns(features, label, self.features)
        if offset is not None and link is not None:
            flat.append(column(offset).cast("double").alias("offset"))
        if weight is not None:
            flat.append(column(weight).cast("double").alias("weight"))
        if privacy_id is not None:
            flat.append(person.alias(PERSON))
        self.names = features.named(self.features)
        self.weighted, self.by_person = weight is not None, by_person
        shape = Shape(self.features, self.weighted, privacy_id is not None, by_person, cap, link, within)
        self._shape = shape.expanding(features.expansion)
        self._queries = queries.Queries(df.select(*flat), self._shape)
        self.row_cells = self._shape.row_cells
        self._held: HeldTable | None = None
        self._partitions: int | None = None
        self._scanned = False
        self._wanted: tuple[int, int, bool] | None = None  # of reserve_sample, until the next pass
        self._unit_cells = (self.features + 2) ** 2 if by_person else self.row_cells  # a guess, for speed
        self._plain = False
        self._reserve: Reserve | None = None
        self._invalid = 0  # the labels, as the pass that kept the reserve counted them

    def keeping(self) -> AbstractContextManager[None]:
        return self._queries.keeper.allowed()

    def reserve_sample(self, size: int, secret: int, needed: bool) -> None:
        link = (
            self._shape.link
        )  # without people or an offset, its units are the raw rows that have a valid label
        if link is None or not (link.offset or self._shape.by_id):
            self._wanted = size, secret, needed

    def _sample_to_keep(self, pilot: Pilot | None) -> tuple[int, int] | None:
        """Its size and secret, once. Kept units give a sample as cheaply later."""
        wanted, self._wanted = self._wanted, None
        if wanted is None or self._queries.kept() is not None:
            return None
        size, secret, needed = wanted
        likely = not self._plain or (pilot is not None and pilot.damped)
        return (size, secret) if needed or (likely and 8 * size * self._unit_cells <= CHEAP_SAMPLE) else None

    def _first_size(self, df: DataFrame, vectors: Features) -> int:
        """All vectors have one size, which counts as schema. A table with none is refused later, as too small."""
        first = queries.collect(
            df.select(size_column(vectors).alias("size")).where("size IS NOT NULL").limit(1)
        )
        features = first[0][0] if first else 1
        try:
            check_feature_count(features)
        except ValueError as error:
            raise SchemaError(f"Column {self._column!r}: {error}") from None
        return features

    def _require_one_size(self, wrong_size: bool) -> None:
        if wrong_size:
            raise SchemaError(
                f"The vectors or arrays in column {self._column!r} are not all of one size, or not of the size "
                "in its metadata. Give every row the same features, or make a row null to skip it."
            )

    def _units(self, received: list[Record]) -> list[Units]:
        self._require_one_size(any(record[0] == records.WRONG_SIZE for record in received))
        return [results.unpacked(record, self._shape) for record in received]

    def sample(self, rows: int, intercept: bool, room: int) -> Summary:
        """The first rows, read by one task that stops when it has enough. It sees a person's rows among those."""
        if self._held is None:
            small = min(rows, int(HELD_BYTES / (8 * self.row_cells)))
            task = partial(tasks.sample, shape=self._shape, small=small, intercept=intercept, room=room)
            received = self._queries.on_head(rows + 1, task)
            if pieces := sorted((start, data) for kind, start, data in received if kind == records.WHITENER):
                whitener = np.frombuffer(b"".join(data for _, data in pieces), dtype="<f8")
                pilot = Pilot(whitener.reshape(-1, self.features + intercept + 1), intercept, room)
                summary, wrong_size = records.decode(received, pilot)
                self._require_one_size(wrong_size)
                if not self.by_person and (kept := [each.units for each in summary.extreme_blocks()]):
                    self._unit_cells = sum(u.rows.size for u in kept) / max(sum(u.number for u in kept), 1)
                self._plain = _looks_plain(summary)
                return summary
            self._held = HeldTable(self._shape, self._units(received))
        return self._held.sample(rows, intercept, room)

    def scan(self, pilot: Pilot) -> Summary:
        return self._pass(pilot, None).summary if self._held is None else self._held.scan(pilot)  # type: ignore[return-value]

    def total(self, work: Work) -> np.ndarray:
        return self._pass(None, work).total if self._held is None else self._held.total(work)

    def scan_and_total(self, pilot: Pilot, work: Work) -> tuple[Summary, np.ndarray]:
        return self._pass(pilot, work)[:2] if self._held is None else self._held.scan_and_total(pilot, work)  # type: ignore[return-value]

    def _pass(self, pilot: Pilot | None, work: Work | None) -> PassResult:
        """Only the first scan of rows is thrifty with its room, since a later one may need all of it in one task."""
        length = 0 if work is None else len(Total(work, self._shape.nothing).value)
        size, columns = length, self.features + 2
        if pilot is not None:
            size += columns**2 + 2 * pilot.room * columns * (columns if self.by_person else 1)
        asked = gathered = None
        if sample := self._sample_to_keep(pilot):
            asked, gathered = TaskReserve(self._shape, *sample), TaskReserve(self._shape, sample[0])
            size += int(sample[0] * self._unit_cells)
            length += self._shape.link is not None
        read = partial(
            tasks.read, shape=self._shape, pilot=pilot, work=work, thrifty=not self._scanned, reserve=asked
        )
        merge = partial(
            queries.mapped, task=partial(tasks.merge, pilot=pilot, length=length, reserve=gathered)
        )
        tree = partial(merging.tree, merge=merge, size=8 * size, partitions=self._partitions)
        received = self._queries.on_all(read, tree)
        if gathered is not None:
            received, self._reserve = list(gathered.sifted(received)), gathered.reserve
        result = results.merged(received, pilot, length)
        self._require_one_size(result.wrong_size)
        if gathered is not None and self._shape.link is not None:
            self._invalid, result = int(result.total[-1]), result._replace(total=result.total[:-1])
        self._partitions, self._scanned = result.partitions, self._scanned or pilot is not None
        return result

    def blocks(self) -> list[Units]:
        return self._taken(1.0, 0) if self._held is None else self._held.blocks()

    def units(self, rate: float = 1.0, secret: int = 0) -> Units:
        """A `secret` serves one call: whether a second would take the same units is left open."""
        if self._held is not None:
            return self._held.units(rate, secret)
        return joined([self._shape.nothing, *self._taken(rate, secret)])

    def _taken(self, rate: float, secret: int) -> list[Units]:
        if self._reserve is not None and rate <= self._reserve.rate:
            blocks, self._reserve = [units for units, _ in self._reserve.under(rate)], None
        else:
            task = partial(tasks.units, shape=self._shape, rate=rate, secret=secret if rate < 1 else 0)
            blocks = self._units(self._queries.on_all(task, prepare=queries.with_source))
        if rate >= 1:
            self._held = HeldTable(self._shape, blocks)
        return blocks

    def linearised(self, coefficients: np.ndarray) -> SparkTable:
        table = copy.copy(self)
        table._shape, table._held, table._scanned = self._shape.linearised(coefficients), None, False
        table._wanted = table._reserve = None
        return table

    def raw(self, rate: float, secret: int, most: int) -> RawRows:
        if self._reserve is not None and rate <= self._reserve.rate:
            blocks, self._reserve = [units for units, _ in self._reserve.under(rate)], None
            return RawRows(self._shape, blocks, self._invalid)
        task = partial(tasks.raw, shape=self._shape, rate=rate, secret=secret if rate < 1 else 0, most=most)
        received = self._queries.on_all(task, prepare=queries.with_source)
        self._require_one_size(any(kind == records.WRONG_SIZE for kind, _, _ in received))
        blocks = [results.unpacked(each, self._shape.stored) for each in received if each[0] == results.UNITS]
        return RawRows(
            self._shape, blocks, sum(int(data) for kind, _, data in received if kind == results.INVALID)
        )

    def group_variances(self, groups: int, secret: int, intercept: bool) -> list[float]:
        """Of a table whose units are rows."""
        if self._held is not None:
            return self._held.group_variances(groups, secret, intercept)
        deal = partial(tasks.deal, shape=self._shape, groups=groups, secret=secret)
        task = partial(tasks.group_variances, features=self.features, intercept=intercept)
        received = self._queries.on_groups(deal, task)
        self._require_one_size(any(kind == records.WRONG_SIZE for kind, _, _ in received))
        return np.frombuffer(b"".join(data for _, _, data in received), dtype="<f8").tolist()
