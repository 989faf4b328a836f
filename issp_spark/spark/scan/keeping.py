"""Keeps one DataFrame on the executors' disks for the length of a fit, where the platform allows it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Lock
from uuid import uuid4

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from issp_spark.spark.quiet import error_logs_off

# Without it a cached shuffle keeps all its partitions, 200 by default, and each costs a call of Python a pass.
ADAPTIVE_CACHE = "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning"
_SETTING = Lock()


class Keeper:
    """It keeps nothing outside `allowed`. Spark computes a lost partition again, so keeping changes no result."""

    def __init__(self) -> None:
        self.frame: DataFrame | None = None
        self._allowed, self._undo = False, ExitStack()

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            yield
        finally:
            self._allowed = False
            self.drop()

    def keep(self, make: Callable[[], DataFrame]) -> DataFrame | None:
        """The frame that is kept, or None. It is made on the first call, and stored by the first read."""
        if self.frame is None and self._allowed:
            rows = make()
            try:
                with error_logs_off():
                    self.frame = self._cached(rows)
            except Exception:  # serverless compute refuses, each kind with an error of its own
                self._allowed = False
                self.drop()
        return self.frame

    def _cached(self, rows: DataFrame) -> DataFrame:
        """By way of a view: Spark Connect analyses a DataFrame anew each time, and may not know it again."""
        spark, name = rows.sparkSession, f"issp_spark_{uuid4().hex}"
        self._undo.callback(spark.catalog.dropTempView, name)  # which also empties its cache
        rows.createTempView(name)
        with _adaptive_cache(spark):
            spark.catalog.cacheTable(name, StorageLevel.DISK_ONLY)
        return spark.table(name)

    def drop(self) -> None:
        """A session that has died has kept nothing, and must not cost a release that is paid for."""
        self.frame = None
        with suppress(Exception), error_logs_off():
            self._undo.close()


@contextmanager
def _adaptive_cache(spark: SparkSession) -> Iterator[None]:
    """Spark reads the setting when it is told to cache, so it is back as it was before any row is read."""
    with _SETTING:
        before = spark.conf.get(ADAPTIVE_CACHE, None)
        try:
            spark.conf.set(ADAPTIVE_CACHE, "true")
            yield
        finally:
            spark.conf.unset(ADAPTIVE_CACHE) if before is None else spark.conf.set(ADAPTIVE_CACHE, before)
