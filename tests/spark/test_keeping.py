"""A fit by person shuffles once where Spark lets it keep the units, and leaves nothing behind."""

import numpy as np
import pyarrow as pa
import pytest
from pyspark import TaskContext, cloudpickle

from issp_spark.errors import ScanFailed
from issp_spark.mechanism.gate import Gate
from issp_spark.scan.assembly import ordering
from issp_spark.spark.scan import keeping, stored, tasks
from issp_spark.spark.scan import table as scan
from tests import panels
from tests.conftest import KIND
from tests.panels import gram, unit_bytes
from tests.spark.stages import estimator, table
from tests.spark.test_people import by_person, panel_frame
from tests.spark.test_plans import configured
from tests.spark.test_tasks import PEOPLE, batches

cloudpickle.register_pickle_by_value(panels)


def state(spark):
    cached = None if KIND == "connect" else spark.sparkContext._jsc.getPersistentRDDs().size()
    return spark.sql("SET").collect(), spark.sql("SHOW VIEWS").collect(), cached


def counting(df, folder):
    """`df`, which leaves a file for each stage that reads all of its last partition."""

    def relay(batches):
        yield from batches
        if (task := TaskContext.get()).partitionId() == 1:
            (folder / f"stage-{task.stageId()}").touch()

    return df.mapInArrow(relay, df.schema)


def refuse(*_):
    raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS]")


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_stored_units_come_back_whole_wherever_batches_are_cut(step):
    blocks = list(tasks.Reader(PEOPLE).units(batches(1000)))
    kept = pa.Table.from_batches(tasks.fold(batches(1000), PEOPLE)).combine_chunks()
    back = list(stored.StoredReader(PEOPLE).units(kept.to_batches(step)))
    assert [unit_bytes(units) for units in back] == [unit_bytes(units) for units in blocks]


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["allows", "refuses to cache", "refuses settings"])
def test_the_table_is_shuffled_once_if_the_platform_allows(spark, tmp_path, monkeypatch, platform):
    df = table(spark, 3000).selectExpr("a", "b", "label AS y", "id % 500 AS who")
    before, people = state(spark), by_person(counting(df, tmp_path))
    with configured(spark, {"shuffle.partitions": "200"}), monkeypatch.context() as patch:
        if platform == "refuses to cache":
            patch.setattr(type(spark.catalog), "cacheTable", refuse)
        if platform == "refuses settings":
            patch.setattr(type(spark.conf), "set", refuse)
        with people.keeping():
            total, sample = people.total(gram), people.units(0.5, 1)
            assert (state(spark)[1] != before[1]) == (platform == "allows")
    assert total[0] == pytest.approx(3000) and set(sample.sizes) == {6} and 180 < sample.number < 320
    assert len(list(tmp_path.iterdir())) == (1 if platform == "allows" else 2)
    assert people._partitions <= 2  # of the 200
    assert state(spark) == before


@pytest.mark.slow
def test_working_tables_share_one_shuffle(spark, tmp_path):
    df = table(spark, 3000).selectExpr("a", "b", "double(label > 0) AS y", "id % 500 AS who")
    people = by_person(counting(df, tmp_path), family="binomial")
    with people.keeping():
        plain, working = people.total(gram), people.linearised(np.zeros(3)).total(gram)
        assert sum(units.number for units in people.raw(1.0, 0, 16).blocks) == 500
    assert len(list(tmp_path.iterdir())) == 1 and plain[0] == pytest.approx(3000) != working[0]


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyboardInterrupt, ScanFailed])
def test_a_fit_that_fails_leaves_nothing_behind(spark, monkeypatch, error):
    def stop(*_):
        assert state(spark) != before  # the control
        raise error

    before, df = state(spark), table(spark, 3000)
    monkeypatch.setattr(scan, "HELD_BYTES", 0)
    monkeypatch.setattr(Gate, "sigma", stop)
    with pytest.raises(error):
        estimator(privacyIdCol="id").fit(df)
    assert state(spark) == before and spark.conf.get(keeping.ADAPTIVE_CACHE, None) is None


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.parametrize("cap", [None, 500])
def test_someone_with_too_many_rows_for_a_task_changes_no_other_unit(spark, monkeypatch, cap):
    monkeypatch.setattr(ordering, "FEW_VALUES", 4 * 1025)
    df = panel_frame(spark)[1]
    few = by_person(df.where("who < 11"), cap=cap)
    everyone, again = (by_person(rows, cap=cap) for rows in (df, df.orderBy("y")))
    with everyone.keeping():
        units = unit_bytes(everyone.units())
    assert unit_bytes(few.units()) < units == unit_bytes(again.units())
    assert everyone._queries.by_value and not few._queries.by_value
