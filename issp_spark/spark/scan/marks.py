"""The marks of the levels round (rounds/marks.py) on Spark, in one pass. The driver gets the top pairs alone."""

from __future__ import annotations

import math

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from issp_spark.fitting.layout import Layout
from issp_spark.rounds.marks import Marks, Pair
from issp_spark.spark.scan import marking
from issp_spark.spark.scan.people import person_key
from issp_spark.spark.scan.table import collect
from issp_spark.spark.sql.columns import column
from issp_spark.spark.sql.matching import trimmed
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
    units = _valid_rows(table, layout, person, weight)
    if person is not None:
        units = _people(units, secret, marks)
    counted = units.mapInArrow(lambda batches: marking.count(batches, columns), marking.COUNTS)
    sums = counted.groupBy("place", "level").agg(
        F.sum("marks").alias("marks"), F.sum("firsts").alias("firsts")
    )
    rows = collect(sums.orderBy(F.col("level").isNotNull(), F.desc("marks")).limit(most + 1))
    pairs = [Pair(place, bytes(level).decode(), *counts) for place, level, *counts in rows[1:]]
    return Marks(rows[0].marks if rows else 0, pairs)


def _valid_rows(table: SparkColumns, layout: Layout, person: str | None, weight: str | None) -> DataFrame:
    """`cells`, as marking.count reads them, and `person`. As bytes, they have no collation and cannot be invalid."""
    df, values = table.with_factors(layout.known_factors)
    df = df.where(F.expr(_all([f"abs({name}) < double('Infinity')" for name in values])))
    if weight is not None:
        df = df.where((column(weight).cast("double") > 0) & (column(weight).cast("double") < math.inf))
    names = [f"{table.prefix}_level{at}" for at in range(len(layout.found_columns))]
    df = df.withColumns(
        {own: _text(table, name) for own, name in zip(names, layout.found_columns, strict=True)}
    )
    # Trimming is slow, and text that starts with a plain letter or digit cannot be blank.
    filled = [f"(ascii({name}) BETWEEN 33 AND 126 OR {trimmed(name)} IS NOT NULL)" for name in names]
    df = df.where(F.expr(_all(filled)))
    texts = map(F.col, names)
    cells = F.array(*(F.concat(F.lit(f"{at}:"), text).cast("binary") for at, text in enumerate(texts)))
    if person is None:
        return df.select(cells.alias("cells"))
    named = df.select(cells.alias("cells"), person_key(df, person).alias("person"))
    return named.where(F.col("person").isNotNull())


def _text(table: SparkColumns, name: str) -> Column:
    cell = column(table.field(name).name)
    return (F.when(~F.isnan(cell), cell) if table.type_name(name) in ("float", "double") else cell).cast(
        "string"
    )


def _all(tests: list[str]) -> str:
    """Balanced: a chain of a thousand would overflow Spark's stack."""
    middle = len(tests) // 2
    return f"({_all(tests[:middle])} AND {_all(tests[middle:])})" if middle else tests[0]


def _people(rows: DataFrame, secret: int, marks: int) -> DataFrame:
    """One row for each person, from one shuffle. Lots are salted hashes, so a task that is run again agrees."""
    held = (
        rows.select("person", F.posexplode("cells").alias("place", "cell")).repartition("person").distinct()
    )
    held = held.withColumn("lot", F.xxhash64(F.lit(str(secret)), "person", "cell"))
    turn = F.row_number().over(Window.partitionBy("person", "place").orderBy("lot", "cell"))
    first = held.withColumn("turn", turn).where(F.col("turn") <= marks)
    in_order = F.sort_array(F.collect_list(F.struct("turn", "lot", "cell")))
    return first.groupBy("person").agg(F.slice(in_order, 1, marks)["cell"].alias("cells")).select("cells")
