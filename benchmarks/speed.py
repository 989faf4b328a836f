"""A whole default fit beside what it is compared with, in turns, in one warm local[2] session, on Parquet."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import statsmodels.formula.api as smf
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import baselines, markdown, small_job, tables
from benchmarks.spark_tables import CUSTOMERS, customers, dense_vectors, one_hot, panel, uneven_one_hot
from benchmarks.timing import Bench, cost, gaussian, main, names, session, timed_fit, watched
from issp_spark import fit_arrays, ols

Baselines = Mapping[str, Callable[[DataFrame, dict[str, Any]], None]]
MLLIB: Baselines = {"MLlib": baselines.mllib}
BOTH: Baselines = {**MLLIB, "bare read": baselines.bare_read}
SHUFFLE: Baselines = {"bare shuffle and read": baselines.bare_read}
FORMULA, COLUMNS, PERSON = {"formula": CUSTOMERS}, {"featuresCols": names(10)}, {"privacyIdCol": "person"}
WARMING_ROWS = 400_000


def _ratio(ratios: Sequence[float] | np.ndarray) -> str:
    return f"{median(ratios):.2f}" + (f" ({min(ratios):.2f} to {max(ratios):.2f})" if len(ratios) > 1 else "")


def _compared(title: str, others: Sequence[str], turns: Sequence[Sequence[tuple[float, float]]]) -> None:
    """Each turn has the seconds and the CPU seconds of each of the `others`, and then ours."""
    *theirs, ours = np.transpose(turns, (1, 2, 0))
    markdown.heading(title, "ours / theirs", "the same in CPU time", "theirs, s", "ours, s")
    for name, other in zip(others, theirs, strict=True):
        markdown.row(name, *map(_ratio, ours / other), median(other[0]), median(ours[0]))


def _race(title: str, df: DataFrame, params: dict[str, Any], others: Baselines, repeats: int) -> None:
    turns, fits = [], []
    for _ in range(repeats):
        turns.append([cost(partial(other, df, params)) for other in others.values()])
        with watched() as peaks:
            turns[-1].append(cost(lambda: fits.append(timed_fit(df, **params))))
    _compared(title, list(others), turns)
    _, levels, pilot, passes, driver, _ = np.median(fits, axis=0)
    print(
        f"\nLevels {levels:.1f} s, pilot {pilot:.1f} s, passes {passes:.1f} s, driver {driver:.1f} s. "
        f"Passes: {', '.join(str(fit.passes) for fit in fits)}. Largest Python worker: {peaks['worker']:,.0f} MB.",
        flush=True,
    )


class Race(NamedTuple):
    table: str
    make: Callable[[SparkSession, int], DataFrame]
    rows: int
    params: dict[str, Any]
    others: Baselines

    def run(self, name: str, bench: Bench) -> None:
        rows = bench.rows(self.rows)
        small = bench.table(self.table, min(rows, WARMING_ROWS), self.make)
        for warm_up in (*self.others.values(), lambda df, params: timed_fit(df, **params)):
            warm_up(small, self.params)
        df = bench.table(self.table, rows, self.make)
        _race(f"{name}, {rows:,} rows", df, self.params, self.others, bench.repeats)


RACES = {
    "customers": Race("customers", customers, 4_000_000, FORMULA, BOTH),
    "customers-by-person": Race("customers", customers, 4_000_000, FORMULA | PERSON, {**MLLIB, **SHUFFLE}),
    "columns": Race("columns", gaussian, 10_000_000, COLUMNS, BOTH),
    "900-levels": Race("900-levels", partial(customers, states=900), 4_000_000, FORMULA, MLLIB),
    "people": Race("panel", panel, 10_000_000, COLUMNS | PERSON, SHUFFLE),
    "robust": Race(
        "columns",
        gaussian,
        10_000_000,
        COLUMNS | {"covarianceType": "robust"},
        {"classical": baselines.classical},
    ),
    "dense": Race("dense", dense_vectors, 10_000_000, {}, BOTH),
    "sparse": Race("sparse", one_hot, 10_000_000, {}, BOTH),
    "uneven": Race("uneven", uneven_one_hot, 10_000_000, {}, BOTH),
}


def in_pandas(bench: Bench) -> None:
    data = bench.table("customers", bench.rows(1_000_000), customers).toPandas()
    ours = partial(ols, CUSTOMERS, data, epsilon=1, delta=1e-6, progress=False)
    turns = [(cost(lambda: smf.ols(CUSTOMERS, data).fit().bse), cost(ours)) for _ in range(bench.repeats)]
    _compared(f"customers in pandas, {len(data):,} rows", ["statsmodels"], turns)


def arrays(bench: Bench) -> None:
    x, y = tables.gaussian(bench.rows(10_000_000), 10)
    plain = partial(np.linalg.lstsq, np.column_stack([x, np.ones(len(x))]), y, rcond=None)
    ours = partial(fit_arrays, x, y, epsilon=1, delta=1e-6, progress=False)
    _compared(
        f"arrays, {len(x):,} × 10", ["lstsq"], [(cost(plain), cost(ours)) for _ in range(bench.repeats)]
    )


def wide(bench: Bench) -> None:
    """One turn. The table takes 12 GB, and Spark would be slow to write it."""
    rows, random = bench.rows(3_000_000), np.random.default_rng(0)
    timed_fit(bench.table("columns", WARMING_ROWS, gaussian), **COLUMNS)
    with TemporaryDirectory(dir=bench.folder) as folder:
        for start in range(0, rows, 30_000):
            x = random.standard_normal((500, min(30_000, rows - start)))
            label = x[0] - x[1] + random.standard_normal(x.shape[1])
            part = pa.table([*x, label], names=[*names(500), "label"])
            pq.write_table(part, f"{folder}/{start:09d}.parquet", use_dictionary=False)
        _race(
            f"columns, {rows:,} × 500", session().read.parquet(folder), {"featuresCols": names(500)}, BOTH, 1
        )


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
    markdown.heading(f"table, {rows:,} × 10", "passes after the pilot", "time, s", "driver, s")
    for name, table in cases.items():
        fits = [timed_fit(table, **COLUMNS) for _ in range(bench.repeats)]
        times = median(fit.seconds for fit in fits), median(fit.driver_seconds for fit in fits)
        markdown.row(name, ", ".join(str(fit.passes) for fit in fits), *times)


MAIN: dict[str, Callable[[Bench], None]] = {name: partial(race.run, name) for name, race in RACES.items()}
MAIN["pandas"] = in_pandas
OTHERS = {"arrays": arrays, "passes": passes, "small": small_job.run, "wide": wide}


def main_cases(bench: Bench) -> None:
    for case in MAIN.values():
        case(bench)


def run(folder: Path) -> None:
    for case in (main_cases, *OTHERS.values()):
        case(Bench(folder))


if __name__ == "__main__":
    main("speed", {"main": main_cases, **MAIN, **OTHERS})
