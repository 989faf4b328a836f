"""A job on four rows, start to finish, beside a process that only starts Spark with its default settings."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks import markdown
from benchmarks.timing import Bench, seconds

_START = "from pyspark.sql import SparkSession; spark = SparkSession.builder.getOrCreate()"


def run(bench: Bench) -> None:
    table = bench.folder / "four.csv"
    table.write_text("x,z,y\n1,2,3\n2,1,4\n3,5,7\n4,3,9\n")
    commands = {
        "Spark's start": ["-c", f"{_START}; spark.stop()"],
        "and one empty query": ["-c", f"{_START}; spark.range(0).collect(); spark.stop()"],
        "diagnose": ["-m", "issp_spark", "diagnose", str(table), "--label", "y", "--features", "x,z"],
    }
    call = partial(subprocess.run, check=True, capture_output=True)
    turns = [
        [seconds(partial(call, [sys.executable, *words])) for words in commands.values()]
        for _ in range(bench.repeats)
    ]
    markdown.heading(*(f"{name}, s" for name in commands), "diagnose less the start, s")
    markdown.row(*map(median, zip(*turns, strict=True)), ", ".join(f"{t[-1] - t[0]:.1f}" for t in turns))
