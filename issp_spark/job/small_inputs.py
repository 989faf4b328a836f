"""A job on a few small local files spends its time warming up the JVM, so it starts one that warms up less."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from issp_spark.spark.connect import on_databricks

SMALL_BYTES, MOST_FILES = 2**20, 100
_CONF = {
    "spark.ui.enabled": "false",
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
}
# Not with --where: how a user's expression is planned and compiled might decide whether it fails on some row.
_PLAIN_PLANS = {"spark.sql.codegen.wholeStage": "false", "spark.sql.adaptive.enabled": "false"}
_VARIABLE, _QUICK_COMPILER = "SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1"


def is_small(paths: Iterable[str]) -> bool:
    """False for any path that is not on this machine's own disk."""
    size = 0
    try:
        for path in paths:
            places = [path] if os.path.exists(path) else list(islice(glob.iglob(path), MOST_FILES))
            files = (
                file
                for place in map(Path, places)
                for file in (place.rglob("*") if place.is_dir() else [place])
            )
            found = list(islice(files, MOST_FILES))
            if not 0 < len(found) < MOST_FILES:
                return False
            size += sum(file.stat().st_size for file in found if not file.is_dir())
    except (OSError, ValueError):
        return False
    return 0 < size < SMALL_BYTES


def _starts_local_spark(settings: Mapping[str, Any]) -> bool:
    conf = settings.get("spark_conf", {})
    elsewhere = {"SPARK_REMOTE", "PYSPARK_GATEWAY_PORT"} & os.environ.keys() or "spark.remote" in conf
    master = settings.get("master", conf.get("spark.master", "local"))
    return not (elsewhere or on_databricks()) and master.partition("[")[0] == "local"


@contextmanager
def quick_start(settings: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Yields the settings to run with. A JVM keeps these for good, so only a process that ends with the job may ask."""
    if not (_starts_local_spark(settings) and is_small(settings.get("input", ()))):
        yield settings
        return
    earlier = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = (
        f"{_QUICK_COMPILER} {earlier or ''}"  # of two such options, the JVM takes the last
    )
    try:
        quick = _CONF if "where" in settings else _CONF | _PLAIN_PLANS
        yield {**settings, "spark_conf": quick | dict(settings.get("spark_conf", {}))}
    finally:
        if earlier is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = earlier
