"""The queries that run a task on a table's rows, and the checks that their results must pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pyspark.sql import DataFrame

from issp_spark.errors import ScanFailed
from issp_spark.scan.assembly.ordering import few_rows
from issp_spark.scan.assembly.shape import Shape
from issp_spark.spark.quiet import error_kind, error_logs_off
from issp_spark.spark.scan import people, results, tasks
from issp_spark.spark.scan.keeping import Keeper
from issp_spark.spark.scan.placement import NEEDS_RANK, Placement
from issp_spark.spark.scan.records import RECORDS, Record
from issp_spark.spark.scan.shipping import ship_task_code

Task = Callable[..., Iterator[Any]]
Step = Callable[[DataFrame], DataFrame]

ship_task_code()


def mapped(rows: DataFrame, task: Task, schema: str = RECORDS) -> DataFrame:
    return rows.mapInArrow(lambda batches: task(batches), schema)


def collect(result: DataFrame) -> list[Any]:
    """Spark's messages can quote the row that broke a cast or a UDF, so only the kind of error is passed on."""
    try:
        with error_logs_off():
            return result.collect()
    except Exception as error:
        kind = error_kind(error)
    raise ScanFailed(
        f"Spark failed while computing the table ({kind}). Its message is withheld, as it may quote a row. To "
        "see it, which is not private, run df.write.format('noop').mode('overwrite').save(). If that works, "
        "check that the executors have enough memory, and that their Python has NumPy, pyarrow and pandas: "
        "activate the environment, or name its Python in PYSPARK_PYTHON before Spark starts."
    )


def with_source(rows: DataFrame) -> DataFrame:
    """For a task that tosses coins."""
    return rows.selectExpr("*", "spark_partition_id() AS source")


def _as_it_is(rows: DataFrame) -> DataFrame:
    return rows


def _placed(received: list[Record], kind: int = results.PLACEMENT) -> list[Record]:
    """The records without the tasks' reports, if those show no fault."""
    placement = Placement()
    others = list(results.sifted(received, placement, kind))
    people.require_placed(placement)
    return others


class Queries:
    """`rows` has the flat columns, and the person if the shape has ids. No result in which one was split comes out."""

    def __init__(self, rows: DataFrame, shape: Shape) -> None:
        self._rows, self._shape = rows, shape
        self.keeper = Keeper()
        self.by_value = False  # whether Spark sorts each person's rows, as someone has too many for a task

    def on_head(self, rows: int, task: Task) -> list[Record]:
        """One task reads the first `rows` rows."""
        head = self._rows.coalesce(1).limit(rows)
        received = collect(self._watched(people.in_order(head) if self._shape.by_id else head, task))
        if sum(kind == results.PLACEMENT for kind, _, _ in received) > 1:  # each took its part for the whole
            raise ScanFailed("Spark read the first rows in several tasks, not in one. Report this as a bug.")
        return _placed(received)

    def on_all(self, task: Task, merge: Step = _as_it_is, prepare: Step = _as_it_is) -> list[Record]:
        """`prepare` goes before the task, and `merge` after it."""
        received = collect(merge(self._each_partition(task, prepare)))
        placement = Placement()
        others = list(results.sifted(received, placement))
        if placement.faults == NEEDS_RANK and not self.by_value:
            self.by_value = True
            self.keeper.drop()
            return self.on_all(task, merge, prepare)
        people.require_placed(placement)
        return others

    def on_groups(self, deal: Task, task: Task) -> list[Record]:
        """`task` reads the groups into which `deal` has put the rows."""
        rows = people.in_order(people.shuffled(self._rows) if self._shape.by_id else self._rows)
        groups = people.together(mapped(with_source(rows), deal, tasks.DEALT), by_value=True)
        return _placed(_placed(collect(self._watched(groups, task))), results.EARLIER_PLACEMENT)

    def kept(self) -> DataFrame | None:
        """The units, or under a link the sorted rows, of which each working table makes units of its own."""

        def made() -> DataFrame:
            rows = people.together(self._rows, self.by_value)
            return rows if self._shape.link else self._watched(rows, partial(tasks.fold, shape=self._shape))

        return self.keeper.keep(made) if self._shape.by_id else None

    def _each_partition(self, task: Task, prepare: Step) -> DataFrame:
        if not self._shape.by_id:
            return mapped(prepare(self._rows), task)
        if (kept := self.kept()) is None:
            return self._watched(prepare(people.together(self._rows, self.by_value)), task)
        if self._shape.link:
            return self._watched(prepare(kept), task)
        return mapped(prepare(kept), partial(tasks.on_stored, inner=task))

    def _watched(self, rows: DataFrame, task: Task) -> DataFrame:
        return mapped(rows, partial(tasks.watched, inner=task, few=few_rows(self._shape.features)))
