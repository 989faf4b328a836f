"""What a shared or serverless cluster asks of a fit."""

import inspect
import sys

import pytest
from pyspark import TaskContext

from issp_spark.spark.scan import table as scan
from tests.conftest import KIND
from tests.spark.stages import estimator, table


@pytest.fixture(autouse=True)
def never_held(monkeypatch):
    """Read as a large table is, by passes."""
    monkeypatch.setattr(scan, "HELD_BYTES", 0)


def test_the_session_is_of_the_kind_asked_for(spark):
    def look(batches):
        from importlib.util import find_spec

        import pyarrow as pa

        list(batches)
        yield pa.record_batch([pa.array([find_spec("issp_spark") is not None])], ["installed"])

    (row,) = spark.range(0, 1, 1, 1).mapInArrow(look, "installed boolean").collect()
    assert row.installed == (KIND != "cluster")
    assert (".connect." in type(spark).__module__) == (KIND == "connect")
    assert spark.conf.get("spark.sql.ansi.enabled") == "true"


def test_a_task_that_fails_once_counts_its_rows_once(spark, tmp_path):
    def source(fail):
        def relay(batches):
            task = TaskContext.get()
            yield from batches
            if fail and task.partitionId() == 1 and task.attemptNumber() == 0:
                (tmp_path / f"failed-{task.stageId()}").touch()
                raise OSError("lost after all of its rows were handed on")

        return table(spark).mapInArrow(relay, table(spark).schema)

    retried, plain = (estimator().fit(source(fail)).release for fail in (True, False))
    assert list(tmp_path.glob("failed-*"))
    assert retried.rows == plain.rows
    assert retried.estimates == pytest.approx(plain.estimates, rel=1e-9)


def test_fitting_by_row_and_scoring_need_no_context_cache_or_setting(spark, monkeypatch):
    """A fit by person caches where it may: see test_keeping.py."""
    df = table(spark)
    settings = spark.sql("SET").collect()
    used = []

    def forbid(owner, *names):
        """Classic PySpark may use these itself, so only calls from outside it are noted."""
        for name in names:
            original = inspect.getattr_static(owner, name, None)

            def trap(instance, name=name, original=original):
                if not sys._getframe(1).f_globals["__name__"].startswith("pyspark."):
                    used.append(name)
                if original is None:
                    raise AttributeError(name)
                return original.__get__(instance, owner)

            monkeypatch.setattr(owner, name, property(trap), raising=False)

    forbid(type(spark), "sparkContext")
    forbid(type(df), "rdd", "cache", "persist", "checkpoint", "localCheckpoint")
    forbid(type(spark.catalog), "cacheTable")
    forbid(type(spark.conf), "set", "unset")
    assert callable(df.cache) and used == ["cache"]  # the control
    used.clear()

    model = estimator().fit(df)
    assert model.transform(df).where("prediction IS NOT NULL").count() == 30_000
    monkeypatch.undo()
    assert used == []
    assert spark.sql("SET").collect() == settings
