"""A person is one unit however the table was made, and a plan that parts a person's rows stops the fit."""

from contextlib import contextmanager

import numpy as np
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

from issp_spark.common.options import FitOptions
from issp_spark.errors import ScanFailed
from issp_spark.fitting.layout import Layout
from issp_spark.scan.keys import Pilot
from issp_spark.spark.scan import merging, people
from issp_spark.spark.scan.marks import count_marks
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features
from issp_spark.spark.sql.model_matrix import SparkColumns

PEOPLE, VISITS = 300, 8
# With these, Spark does to a small table what it does to a large one.
SETTINGS = {
    "autoBroadcastJoinThreshold": "-1",
    "adaptive.autoBroadcastJoinThreshold": "-1",
    "adaptive.advisoryPartitionSizeInBytes": "8k",
    "adaptive.coalescePartitions.minPartitionSize": "1",
    "adaptive.skewJoin.skewedPartitionThresholdInBytes": "1",
    "adaptive.skewJoin.skewedPartitionFactor": "1",
    "adaptive.forceOptimizeSkewedJoin": "true",
    "shuffle.partitions": "3",
}
# Only the register is this small, so the plan is the same whichever side is shuffled first.
LATE_BROADCAST = {"adaptive.autoBroadcastJoinThreshold": "20k"}


@contextmanager
def configured(spark, settings):
    names = {f"spark.sql.{name}": value for name, value in settings.items()}
    before = {name: spark.conf.get(name, None) for name in names}
    try:
        for name, value in names.items():
            spark.conf.set(name, value)
        yield
    finally:
        for name, value in before.items():
            spark.conf.unset(name) if value is None else spark.conf.set(name, value)


def visits(spark):
    """Each person has rows in each partition."""
    rows = spark.range(0, PEOPLE * VISITS, 1, 2)
    return rows.selectExpr(f"id % {PEOPLE} AS who", "double(id) AS a", "id % 7 AS y", "id % 2 AS c")


def register(spark):
    return spark.range(0, PEOPLE, 1, 2).selectExpr("id AS who", "id % 3 AS b")


def bucketed(spark):
    """There are as many buckets as a shuffle has partitions."""
    if not spark.catalog.tableExists("bucketed_visits"):
        visits(spark).write.bucketBy(3, "who").sortBy("who").saveAsTable("bucketed_visits")
    return spark.table("bucketed_visits")


def skewed(spark):
    busy = spark.range(0, 5000, 1, 2).selectExpr("7L AS who", "randn(1) AS a", "1L AS y", "1L AS c")
    return visits(spark).union(busy).join(register(spark).hint("merge"), "who")


def by_id(spark):
    return visits(spark).repartition("who")


TABLES = {
    "late broadcast join": lambda spark: visits(spark).join(register(spark), "who"),
    "buckets": bucketed,
    "skewed join": skewed,
    **{
        f"{hint} join": lambda spark, hint=hint: visits(spark).join(register(spark).hint(hint), "who")
        for hint in ("broadcast", "merge", "shuffle_hash", "shuffle_replicate_nl")
    },
    "join of buckets": lambda spark: bucketed(spark).join(register(spark), "who", "left"),
    "union": lambda spark: by_id(spark).union(bucketed(spark)),
    "window": lambda spark: visits(spark).withColumn(
        "a", F.rank().over(Window.partitionBy("who").orderBy("a"))
    ),
    "aggregate": lambda spark: by_id(spark).groupBy("who", "y", "c").agg(F.sum("a").alias("a")),
    "cached": lambda spark: by_id(spark).sortWithinPartitions("who").cache(),
    "repartitioned": by_id,
    "repartitioned by hash": lambda spark: visits(spark).repartition(F.xxhash64("who")),
    "rebalanced": lambda spark: spark.sql("SELECT /*+ REBALANCE(who) */ * FROM {t}", t=skewed(spark)),
    "sorted": lambda spark: visits(spark).orderBy("who"),
}
QUICK = [("late broadcast join", True), ("buckets", True)]
CASES = [
    pytest.param(name, adaptive, marks=() if (name, adaptive) in QUICK else pytest.mark.slow)
    for name in TABLES
    for adaptive in (True, False)
]


@contextmanager
def made(spark, name, adaptive=True):
    late = LATE_BROADCAST if name == "late broadcast join" else {}
    with configured(spark, SETTINGS | late | {"adaptive.enabled": str(adaptive)}):
        df = TABLES[name](spark)
        try:
            yield df
        finally:
            df.unpersist()


@pytest.fixture(scope="module", autouse=True)
def no_table_left(spark):
    yield
    spark.sql("DROP TABLE IF EXISTS bucketed_visits")


def opened(df, **options):
    return SparkTable(df, resolve_features(df, ["a"]), "y", "who", **options)


def scanned(df):
    summary = opened(df, by_person=True).scan(Pilot(np.eye(3), True, 5))
    return summary.extremes()[0].number + summary.bulk_units


def marked(df):
    columns = SparkColumns(df)
    return count_marks(
        columns, Layout(columns, FitOptions(1, 1e-6), formula="y ~ C(c)"), "who", None, 1, 3, 9
    ).units


READS = {
    "a scan": scanned,
    "the cap": lambda df: opened(df, cap=1).units().number,
    "the levels round": marked,
    "the groups": lambda df: opened(df, cap=1).group_variances(5, 1, True),
}


@pytest.mark.parametrize(("name", "adaptive"), CASES)
def test_a_person_is_one_unit_however_the_table_was_made(spark, name, adaptive):
    with made(spark, name, adaptive) as df:
        assert opened(df, by_person=True).units().number == PEOPLE


@pytest.mark.slow
@pytest.mark.parametrize("name", ["late broadcast join", "buckets"])
def test_every_kind_of_read_sees_each_person_once(spark, name):
    with made(spark, name) as df:
        *counts, variances = (read(df) for read in READS.values())
    assert counts == [PEOPLE] * 3 and len(variances) == 5


@pytest.mark.parametrize("name", ["late broadcast join", "buckets"])
def test_a_shuffle_that_spark_drops_stops_the_fit(spark, monkeypatch, name):
    """The control: Spark drops a shuffle by the bare id, and then undoes what made it needless."""
    monkeypatch.setattr(people, "shuffled", lambda rows: rows.repartition("person"))
    with made(spark, name) as df, pytest.raises(ScanFailed, match="did not shuffle the rows by person"):
        opened(df, by_person=True).units()


@pytest.mark.slow
@pytest.mark.parametrize("read", READS)
def test_every_kind_of_read_notices_a_missing_shuffle(spark, monkeypatch, read):
    shuffled = people.shuffled  # the groups keep their own
    monkeypatch.setattr(people, "shuffled", lambda rows: shuffled(rows) if "report" in rows.columns else rows)
    monkeypatch.setattr(merging, "DRIVER_BYTES", 1)  # the reports meet in a merger
    with pytest.raises(ScanFailed, match="did not shuffle"):
        READS[read](visits(spark))


def test_a_missing_sort_stops_the_fit(spark, monkeypatch):
    df = visits(spark)
    monkeypatch.setattr(type(df), "sortWithinPartitions", lambda rows, *keys: rows)
    with pytest.raises(ScanFailed, match="did not sort"):
        opened(df, by_person=True).sample(10_000, True, 5)
