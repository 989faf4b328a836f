"""A whole default fit beside what it is compared with, in turns, in one warm local[2] session, on Parquet."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.regression import LinearRegression
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import formulas, markdown, small_job, tables
from benchmarks.timing import Bench, gaussian, main, names, seconds, session, timed_fit
from issp_spark import fit_arrays
from issp_spark.spark.sql.columns import flat_columns, resolve_features

Maker = Callable[[SparkSession, int], DataFrame]


def assembled(df: DataFrame) -> DataFrame:
    if "features" in df.columns:
        return df
    assembler = VectorAssembler(inputCols=df.drop("label").columns, outputCol="features")
    return assembler.transform(df).select("features", "label")


def dense_vectors(spark: SparkSession, rows: int) -> DataFrame:
    return assembled(gaussian(spark, rows))


def one_hot(spark: SparkSession, rows: int, level: str = "floor(11 * rand({}))") -> DataFrame:
    """Ten categories of eleven equally likely levels, less a reference level each: 100 features, 9 of them 1."""
    levels = spark.range(0, rows, 1, 4).selectExpr(
        *(f"{level.format(100 * i + 100)} AS c{i}" for i in range(10))
    )
    dummies = (f"double(c{index // 10} = {index % 10}) AS x{index}" for index in range(100))
    return assembled(levels.selectExpr(*dummies, "c0 - c1 + randn(0) AS label"))


def uneven_one_hot(spark: SparkSession, rows: int) -> DataFrame:
    """As `one_hot`, but each level is 0.6 times as likely as the one before, down to 0.4%."""
    return one_hot(spark, rows, "least(floor(log(0.6, 1 - rand({}))), 10)")


def _bare_read(df: DataFrame, features: str | list[str]) -> None:
    def drain(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    resolved = resolve_features(df, features)
    flat = flat_columns(resolved, "label", len(resolved.names or ()))
    df.select(*flat).mapInArrow(drain, "none int").collect()


def _turn(df: DataFrame) -> tuple[float, ...]:
    features = "features" if "features" in df.columns else df.drop("label").columns
    return (
        seconds(lambda: LinearRegression(solver="normal").fit(assembled(df))),
        seconds(lambda: _bare_read(df, features)),
        *timed_fit(df, **{"featuresCol" if features == "features" else "featuresCols": features}),
    )


def _ratio(ratios: np.ndarray) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _race(title: str, df: DataFrame, repeats: int) -> None:
    mllib, bare, ours, *parts, passes = np.transpose([_turn(df) for _ in range(repeats)])
    times = ("MLlib, s", "bare read, s", "ours, s", "pilot, s", "passes, s", "driver, s")
    markdown.heading("input", "ours / MLlib", "ours / bare read", *times, "passes")
    medians = (f"{median(each):.1f}" for each in (mllib, bare, ours, *parts))
    counts = ", ".join(f"{count:.0f}" for count in passes)
    markdown.row(title, _ratio(ours / mllib), _ratio(ours / bare), *medians, counts)


def against_mllib(name: str, make: Maker, bench: Bench) -> None:
    rows = bench.rows(10_000_000)
    _turn(bench.table(name, rows // 10, make))  # warms up
    _race(f"{name}, {rows:,} rows", bench.table(name, rows, make), bench.repeats)


def wide(bench: Bench) -> None:
    """One turn. The table takes 12 GB, and Spark would be slow to write it."""
    rows, random = bench.rows(3_000_000), np.random.default_rng(0)
    _turn(bench.table("columns", bench.rows(1_000_000), gaussian))
    with TemporaryDirectory(dir=bench.folder) as folder:
        for start in range(0, rows, 30_000):
            x = random.standard_normal((500, min(30_000, rows - start)))
            label = x[0] - x[1] + random.standard_normal(x.shape[1])
            part = pa.table([*x, label], names=[*names(500), "label"])
            pq.write_table(part, f"{folder}/{start:09d}.parquet", use_dictionary=False)
        _race(f"columns, {rows:,} × 500", session().read.parquet(folder), 1)


def passes(bench: Bench) -> None:
    df = bench.table("columns", rows := bench.rows(3_000_000), gaussian)
    level = F.floor(-F.log2(F.rand(7)))  # level k has a share of 2^-(k+1)
    cases = {
        "well behaved": df,
        "lognormal feature and label": df.withColumns(
            {"x0": F.exp("x0"), "label": F.exp(F.col("label") / 2)}
        ),
        "sorted by a feature": bench.table("sorted-x", rows, lambda *_: df.orderBy("x0")),
        "sorted by the label": bench.table("sorted-y", rows, lambda *_: df.orderBy("label")),
        "categories of 0.2% and 0.01%": bench.table(
            "rare",
            rows,
            lambda *_: df.withColumn("k", level).withColumns({"x2": F.col("k") == 8, "x3": F.col("k") == 12}),
        ),
        "small: 20,000 rows": bench.table("columns", 20_000, gaussian),
        "small: 500,000 rows": bench.table("columns", min(rows, 500_000), gaussian),
    }
    cases["sparse vectors of 100, equal levels"] = bench.table("sparse", rows, one_hot)
    cases["sparse vectors of 100, uneven levels"] = bench.table("uneven", rows, uneven_one_hot)
    markdown.heading(f"table, {rows:,} × 10", "passes after the pilot", "time, s", "driver, s")
    for name, table in cases.items():
        columns = {} if "features" in table.columns else {"featuresCols": names(10)}
        fits = [timed_fit(table, **columns) for _ in range(bench.repeats)]
        times = median(fit.seconds for fit in fits), median(fit.driver_seconds for fit in fits)
        markdown.row(name, ", ".join(str(fit.passes) for fit in fits), *times)


def people(bench: Bench) -> None:
    """A person has ten rows on average, anywhere in the table."""

    def panel(spark: SparkSession, rows: int) -> DataFrame:
        return gaussian(spark, rows).withColumn("person", F.floor(F.rand(5) * (rows // 10)))

    rows, by_row = bench.rows(10_000_000), partial(timed_fit, featuresCols=names(10))
    by_row(bench.table("panel", rows // 10, panel))
    df = bench.table("panel", rows, panel)
    turns = [(by_row(df), by_row(df, privacyIdCol="person")) for _ in range(bench.repeats)]
    markdown.heading(f"unit, {rows:,} × 10", "time, s", "against rows", "passes")
    for at, unit in enumerate(("row", "person")):
        times, ratios = np.transpose(
            [(turn[at].seconds, turn[at].seconds / turn[0].seconds) for turn in turns]
        )
        markdown.row(unit, median(times), _ratio(ratios), ", ".join(str(turn[at].passes) for turn in turns))


def arrays(bench: Bench) -> None:
    x, y = tables.gaussian(bench.rows(10_000_000), 10)
    design = np.column_stack([x, np.ones(len(x))])
    turns = [
        (
            seconds(lambda: np.linalg.lstsq(design, y, rcond=None)),
            seconds(lambda: fit_arrays(x, y, epsilon=1, delta=1e-6, progress=False)),
        )
        for _ in range(bench.repeats)
    ]
    plain, ours = np.transpose(turns)
    markdown.heading("arrays", "lstsq, s", "fit_arrays, s", "ratio")
    markdown.row(f"{len(x):,} × 10", median(plain), median(ours), _ratio(ours / plain))


CASES: dict[str, Callable[[Bench], None]] = {
    "arrays": arrays,
    "columns": partial(against_mllib, "columns", gaussian),
    "dense": partial(against_mllib, "dense", dense_vectors),
    "sparse": partial(against_mllib, "sparse", one_hot),
    "passes": passes,
    "people": people,
    "formula": lambda bench: formulas.run(bench.folder, bench.rows(formulas.ROWS)),
    "small": small_job.run,
    "wide": wide,
}


def run(folder: Path) -> None:
    for case in CASES.values():
        case(Bench(folder))


if __name__ == "__main__":
    main("speed", CASES)
