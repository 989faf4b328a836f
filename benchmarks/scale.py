"""Memory as rows and features grow, and an estimate for a table far larger than one machine can read."""

from __future__ import annotations

import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import markdown
from benchmarks.timing import CORES, Bench, gaussian, main, names, seconds, session, timed_fit, watched
from issp_spark.filtering.scanner import Scanner
from issp_spark.privacy.renyi_ledger import terms_for
from issp_spark.recipe.start.issp import StartRecipe
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import summarize
from issp_spark.spark.scan import tasks
from issp_spark.spark.scan.results import PassResult
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features

HUGE_ROWS, HUGE_CORES = 10**10, 1000
PARTITION_ROWS = 2**27 // 88  # of ten features and a label, in Spark's usual 128 MB


def rows(bench: Bench) -> None:
    """The tables are generated as they are read. They grow, so no figure owes anything to a larger one."""
    markdown.heading("rows × 10", "time, s", "passes", "driver, MB", "worker, MB", "JVM, MB")
    for count in map(bench.rows, (3_000_000, 10_000_000, 50_000_000)):
        with watched() as peaks:
            fit = timed_fit(gaussian(session(), count, 10, 10), featuresCols=names(10))
        markdown.row(f"{count:,}", fit.seconds, fit.passes, peaks["own"], peaks["worker"], peaks["jvm"])


def _merge_task(features: int, results: int, scale: float) -> tuple[float, float]:
    """The seconds and peak MB of one merge, run outside Spark. Each result has 3 extreme rows for each of room."""
    depth = StartRecipe(terms_for(1.0, 1e-6), features + 1, 1, math.inf).depth
    pilot = Pilot(np.eye(features + 2), True, math.ceil(scale * Scanner.first_room(features, depth)))
    random, making = np.random.default_rng(0), 0.0

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal making
        for _ in range(math.ceil(3 * results * pilot.room / 1000)):
            start = time.perf_counter()
            summary = summarize([random.standard_normal((1000, features + 1))], pilot)
            made = list(PassResult(summary, np.empty(0), 1, False).batches())
            making += time.perf_counter() - start
            yield from made

    with watched() as peaks:
        total = seconds(lambda: sum(batch.num_rows for batch in tasks.merge(batches(), pilot, 0)))
    return total - making, peaks["own"]


def merge(bench: Bench) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        figures = process.submit(_merge_task, 1000, 3, bench.scale).result()
    markdown.heading("a merge task", "time, s", "peak, MB")
    markdown.row("1,000 features, 3 partitions", *figures)


def estimate(bench: Bench) -> None:
    """Parts that are measured here, added up for one scan. It leaves out the network, storage and stragglers."""
    count, columns = bench.rows(10_000_000), names(10)
    df = bench.table("columns", count, gaussian)
    fit = [timed_fit(df, featuresCols=columns) for _ in range(2)][1]
    tiny = gaussian(session(), 100)
    table = SparkTable(tiny, resolve_features(tiny, columns), "label")
    merged, direct = (seconds(lambda: table.total(lambda _: np.zeros(1))) for _ in range(2))
    partitions = math.ceil(HUGE_ROWS / PARTITION_ROWS)
    a_row = fit.pass_seconds / fit.passes * CORES / count
    # No merger gets as many extreme rows as the driver does, which takes a full result from each of them.
    level = _merge_task(10, math.ceil(math.sqrt(partitions) / 2), bench.scale)[0]
    parts = {
        "pilot": fit.pilot_seconds,
        "scan": math.ceil(partitions / HUGE_CORES) * PARTITION_ROWS * a_row,
        "merge": max(merged - direct, 0.0) + 2 * level,
        "driver": fit.driver_seconds,
    }
    markdown.heading("estimate", *(f"{part}, s" for part in parts), "in all, s", "the merge's share")
    whole, title = (
        sum(parts.values()),
        f"{HUGE_ROWS:.0e} × 10, {HUGE_CORES:,} cores, {partitions:,} partitions",
    )
    markdown.row(title, *parts.values(), whole, parts["merge"] / whole)


CASES: dict[str, Callable[[Bench], None]] = {"rows": rows, "merge": merge, "estimate": estimate}


def run(folder: Path) -> None:
    """In a process of its own, whose memory no other benchmark has used."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(_all, folder).result()


def _all(folder: Path) -> None:
    for case in CASES.values():
        case(Bench(folder))


if __name__ == "__main__":
    main("scale", CASES)
