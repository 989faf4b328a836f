"""The cells of a DataFrame. A small one comes to the driver in one query, which starts no Python worker."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from issp_spark.cells.ids import person_codes
from issp_spark.common.options import FitOptions
from issp_spark.diagnosis.findings import ColumnFacts
from issp_spark.diagnosis.raw_table import PERCENTILES, RawTable, raw_arrays
from issp_spark.scan.blocks import LARGEST
from issp_spark.scan.table import Table
from issp_spark.spark.scan.people import person_key
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import Features, column
from issp_spark.spark.sql.quoting import quoted

MOST_ROWS, MOST_CELLS = 200_000, 2_000_000  # that are collected
_VECTOR = "_issp_vector"


def raw_dataframe(
    df: DataFrame,
    features: Features,
    label: str,
    privacy_id: str | None,
    weight: str | None,
    *,
    table: Table,
    names: Sequence[str],
    options: FitOptions,
) -> RawTable:
    """`table` is `df` as a fit opens it. `names` are those of the features, the label and any weights."""
    width = table.features
    plain = df
    if features.kind == "vector":
        plain = df.withColumn(_VECTOR, F.unwrap_udt(column(features.columns[0])))
    cells = plain.select(
        F.expr(f"{_values(features, width, label, weight)} AS values"), _person(df, privacy_id)
    )
    most = min(MOST_ROWS, MOST_CELLS // len(names))
    head = cells.limit(most + 1).collect()
    if len(head) <= most and all(len(values) == len(names) for values, _ in head):
        matrix = np.array([values for values, _ in head], dtype=float).reshape(-1, len(names))
        ids = np.array([person for _, person in head], dtype=object)
        return raw_arrays(
            matrix[:, :width],
            matrix[:, width],
            None if weight is None else matrix[:, -1],
            None if privacy_id is None else person_codes(ids, len(ids)),
            names=names,
            options=options,
        )
    by_row = table
    if table.by_person:
        by_row = SparkTable(df, features, label, privacy_id, options.cap, weight=weight)
    return RawTable(*_facts(cells, names), table, by_row, False)


def _values(features: Features, width: int, label: str, weight: str | None) -> str:
    """SQL for one dense array of doubles: the features, the label and any weight."""
    last = [f"double({quoted(label)})"]
    if weight is not None:
        last.append(f"if({quoted(weight)} > 0, double({quoted(weight)}), NULL)")
    if features.kind == "columns":
        return f"array({', '.join([*(f'double({quoted(name)})' for name in features.columns), *last])})"
    dense = f"CAST({quoted(features.columns[0])} AS array<double>)"
    if features.kind == "vector":
        at = f"int(array_position({_VECTOR}.indices, i))"
        entries = (
            f"transform(sequence(0, {_VECTOR}.size - 1), i -> if({at} > 0, {_VECTOR}.values[{at} - 1], 0D))"
        )
        dense = f"if({_VECTOR}.size IS NULL, {_VECTOR}.values, {entries})"
    return f"concat(coalesce({dense}, array_repeat(double(NULL), {width})), array({', '.join(last)}))"


def _person(df: DataFrame, privacy_id: str | None) -> Column:
    """A number that stands for the id, whatever its type."""
    if privacy_id is None:
        return F.expr("bigint(NULL)")
    key = person_key(df, privacy_id)
    return F.when(key.isNotNull(), F.xxhash64(key))


def _facts(cells: DataFrame, names: Sequence[str]) -> tuple[int, tuple[ColumnFacts, ...]]:
    """The number of rows, and the facts of each column."""
    valid = F.when(F.abs(F.col("col")) <= LARGEST, F.col("col"))
    summary = (
        cells.select(F.posexplode(F.slice("values", 1, len(names))))
        .groupBy("pos")
        .agg(
            F.count("*"),
            F.count(valid),
            F.min(valid),
            F.percentile_approx(valid, PERCENTILES, 2000),
            F.max(valid),
        )
    )
    facts, rows = [ColumnFacts(name, 0, None) for name in names], 0
    for place, rows, count, least, middle, greatest in summary.collect():
        facts[place] = ColumnFacts(names[place], rows - count, (least, *middle, greatest) if count else None)
    return rows, tuple(facts)
