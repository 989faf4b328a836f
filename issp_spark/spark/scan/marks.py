"""The marks of the levels round (rounds/marks.py) on Spark, in one pass. The driver gets the top pairs alone."""

from __future__ import annotations

import math
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from issp_spark.fitting.layout import Layout
from issp_spark.rounds.marks import Marks, Pair
from issp_spark.spark.scan import marking
from issp_spark.spark.scan.people import person_key, require_placed, together
from issp_spark.spark.scan.placement import PERSON, Placement
from issp_spark.spark.scan.queries import collect, mapped
from issp_spark.spark.sql.columns import column
from issp_spark.spark.sql.model_matrix import SparkColumns


def count_marks(
    table: SparkColumns,
    layout: Layout,
    person: str | None,
    weight: str | None,
    secret: int,
    marks: int,
    most: int,
) -> Marks:
    """The `most` most marked pairs."""
    columns = len(layout.found_columns)
    rows = _valid_rows(table, layout, person, weight)
    task = partial(marking.count_rows, columns=columns)
    if person is not None:
        rows = together(rows)
        task = partial(marking.count_people, columns=columns, secret=secret, marks=marks)
    counted = mapped(rows, task, marking.COUNTS)
    totals = [F.sum("marks").alias("marks"), F.sum("firsts").alias("firsts")]
    if person is not None:
        totals.append(F.collect_list("report").alias("reports"))
    sums = counted.groupBy("place", "level").agg(*totals)
    top = collect(sums.orderBy(F.col("level").isNotNull(), F.desc("marks")).limit(most + 1))
    if not top:
        return Marks(0, [])
    placement = Placement()
    for report in [] if person is None else top[0].reports:
        placement.add(report)
    require_placed(placement)
    return Marks(
        top[0].marks, [Pair(row.place, bytes(row.level).decode(), row.marks, row.firsts) for row in top[1:]]
    )


def _valid_rows(table: SparkColumns, layout: Layout, person: str | None, weight: str | None) -> DataFrame:
    """`cells`, as marking.py reads them, and PERSON or a count. Bytes have no collation, and cannot be invalid."""
    computed = [factor for factor in layout.found_factors if factor.is_computed]
    df, values = table.with_factors([*layout.known_factors, *computed])
    own = dict(zip((factor.column for factor in reversed(computed)), reversed(values), strict=False))
    df = df.where(F.expr(_all([f"abs({name}) < double('Infinity')" for name in values])))
    if weight is not None:
        df = df.where((column(weight).cast("double") > 0) & (column(weight).cast("double") < math.inf))
    texts = (
        F.col(own[name]).cast("string") if name in own else _text(table, name)
        for name in layout.found_columns
    )
    named = {f"cell{at}": text.cast("binary") for at, text in enumerate(texts)}
    if person is None:  # Spark counts equal rows much faster than it sends them to Python
        distinct = df.select(*(cell.alias(name) for name, cell in named.items())).groupBy(*named).count()
        return distinct.select(F.array(*named).alias("cells"), "count")
    cells = F.array(*named.values()).alias("cells")
    return df.select(cells, person_key(df, person).alias(PERSON)).where(F.col(PERSON).isNotNull())


def _text(table: SparkColumns, name: str) -> Column:
    cell = column(table.field(name).name)
    return (F.when(~F.isnan(cell), cell) if table.type_name(name) in ("float", "double") else cell).cast(
        "string"
    )


def _all(tests: list[str]) -> str:
    """Balanced: a chain of a thousand would overflow Spark's stack."""
    middle = len(tests) // 2
    return f"({_all(tests[:middle])} AND {_all(tests[middle:])})" if middle else tests[0]
