"""A whole default fit by person beside one bare shuffle and read, in turns, in one warm local[2] session.

python -m benchmarks.people people --scale 0.2
"""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import markdown
from benchmarks.timing import Bench, gaussian, main, names, seconds, timed_fit
from issp_spark.spark.sql.columns import flat_columns, resolve_features

ROWS, FEATURES = 10_000_000, names(10)


def panel(spark: SparkSession, rows: int) -> DataFrame:
    """A person has ten rows on average, anywhere in the table."""
    return gaussian(spark, rows).withColumn("person", F.floor(F.rand(5) * (rows // 10)))


def bare_shuffle(df: DataFrame) -> None:
    """Brings each person's rows to one Python task, in no order, and does nothing with them."""

    def drain(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    flat = flat_columns(resolve_features(df, FEATURES), "label", len(FEATURES))
    df.select(*flat, "person").repartition("person").mapInArrow(drain, "none int").collect()


def _turn(df: DataFrame) -> tuple[float, float, int]:
    bare = seconds(lambda: bare_shuffle(df))
    fit = timed_fit(df, featuresCols=FEATURES, privacyIdCol="person")
    return bare, fit.seconds, fit.passes


def people(bench: Bench) -> None:
    rows = bench.rows(ROWS)
    _turn(bench.table("panel", rows // 10, panel))  # warms up
    df = bench.table("panel", rows, panel)
    bare, ours, passes = np.transpose([_turn(df) for _ in range(bench.repeats)])
    ratios = ours / bare
    markdown.heading("by person", "ours / bare shuffle and read", "bare, s", "ours, s", "passes")
    markdown.row(
        f"{rows:,} × {len(FEATURES)}",
        f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        median(bare),
        median(ours),
        ", ".join(f"{count:.0f}" for count in passes),
    )


if __name__ == "__main__":
    main("people", {"people": people})
