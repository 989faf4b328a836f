"""A Spark session, generated tables, a stopwatch inside a fit, and the command line of the timed benchmarks."""

from __future__ import annotations

import argparse
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import psutil
from pyspark.sql import DataFrame, SparkSession

from issp_spark import ISSPRegression
from issp_spark.recipe.start import issp
from issp_spark.spark.scan import marks, queries
from issp_spark.spark.scan import table as scan

CORES = 2


def session() -> SparkSession:
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    spark = SparkSession.builder.master(f"local[{CORES}]").config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float = 1.0
    repeats: int = 3

    def rows(self, rows: int) -> int:
        return round(rows * self.scale)

    def table(self, name: str, rows: int, make: Callable[[SparkSession, int], DataFrame]) -> DataFrame:
        """`make`'s table as Parquet. It is written once, and stays in the folder."""
        place = self.folder.resolve() / "tables" / f"{name}-{rows}"
        if not (place / "_SUCCESS").exists():
            make(session(), rows).write.mode("overwrite").parquet(str(place))
        return session().read.parquet(str(place))


def main(module: str, cases: Mapping[str, Callable[[Bench], None]]) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{module}")
    parser.add_argument("cases", nargs="+", choices=list(cases))
    parser.add_argument("--folder", type=Path, default=Path("out", "bench"), help="where tables are kept")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of rows")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 10))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for case in arguments.cases:
        cases[case](Bench(arguments.folder, arguments.scale, arguments.repeats))


def names(features: int) -> list[str]:
    return [f"x{index}" for index in range(features)]


def gaussian(spark: SparkSession, rows: int, features: int = 10, partitions: int = 4) -> DataFrame:
    """Spark adds the partition's number to a seed, so the seeds lie far apart."""
    columns = (f"randn({10_000 * (index + 1)}) AS {name}" for index, name in enumerate(names(features)))
    return (
        spark.range(0, rows, 1, partitions)
        .selectExpr(*columns)
        .selectExpr("*", "x0 - x1 + randn(0) AS label")
    )


def seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def cost(action: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the CPU seconds of this process, the JVM and the Python workers."""

    def used() -> float:
        total = 0.0
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            with suppress(psutil.Error):
                total += sum(process.cpu_times()[:4])
        return total

    before = used()
    return seconds(action), used() - before


@contextmanager
def watched() -> Iterator[dict[str, float]]:
    """The largest resident size, in MB, of this process, of the JVM, and of any one Python worker."""
    peaks: dict[str, float] = defaultdict(float)
    done, own = threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.2):
            for process in (own, *own.children(recursive=True)):
                with suppress(psutil.Error):
                    role = "own" if process == own else "jvm" if process.name() == "java" else "worker"
                    peaks[role] = max(peaks[role], process.memory_info().rss / 2**20)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        done.set()


class Timed(NamedTuple):
    seconds: float
    level_seconds: float  # the pass that counts the levels
    pilot_seconds: float  # the read of the first rows
    pass_seconds: float  # with their merging
    driver_seconds: float  # all but the waits for Spark's jobs
    passes: int  # reads of the whole table but for those of the levels and the pilot


def timed_fit(df: DataFrame, **params: Any) -> Timed:
    """A whole default fit at ε = 1, with its intervals. No plan is left over from an earlier one."""
    waits: list[float] = []
    pilot: list[float] = []
    levels: list[float] = []

    def collect(
        result: DataFrame, times: list[float] = waits, original: Callable[..., Any] = queries.collect
    ) -> Any:
        start = time.perf_counter()
        rows = original(result)
        times.append(time.perf_counter() - start)
        return rows

    def sample(*arguments: Any, original: Callable[..., Any] = scan.SparkTable.sample) -> Any:
        before = len(waits)
        summary = original(*arguments)
        pilot.extend(waits[before:])
        del waits[before:]
        return summary

    issp.pass_chances.cache_clear()
    estimator = ISSPRegression(epsilon=1.0, delta=1e-6, progress=False, **params)
    with (
        patch.object(queries, "collect", collect),
        patch.object(marks, "collect", partial(collect, times=levels)),
        patch.object(scan.SparkTable, "sample", sample),
    ):
        total = seconds(lambda: estimator.fit(df).summary.confidenceIntervals())
    parts = sum(levels), sum(pilot), sum(waits)
    return Timed(total, *parts, total - sum(parts), len(waits))
