"""The Spark path gives the score, the weights and the fit of the plain reference, however it is partitioned."""

import pandas as pd
import pytest

from issp_spark.spark.scan import table as scan
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features
from tests import reference
from tests.evidence.harness import Watched, assert_matches_reference, scanner_of
from tests.evidence.planted import PLANS, TABLES, shrink

LAYOUTS = {
    "one partition": lambda df: df.coalesce(1),
    "seven partitions": lambda df: df.repartition(7),
    "sorted": lambda df: df.repartitionByRange(3, "y").sortWithinPartitions("y"),
    "empty partitions": lambda df: df.repartition(9, df.a > 0),
}


@pytest.fixture(autouse=True)
def never_held(monkeypatch):
    monkeypatch.setattr(scan, "HELD_BYTES", 0)


def open_table(spark, name, layout):
    rows = TABLES[name]()
    df = LAYOUTS[layout](spark.createDataFrame(pd.DataFrame(rows, columns=["a", "b", "y"])))
    source = Watched(SparkTable(df, resolve_features(df, ["a", "b"]), "y"))
    return reference.Table(rows, intercept=True), source


@pytest.mark.parametrize(
    ("name", "layout"),
    [("outliers", "one partition"), ("outliers", "seven partitions"), ("ties", "empty partitions")],
)
def test_planted_tables(spark, monkeypatch, name, layout):
    shrink(monkeypatch, 60)
    table, source = open_table(spark, name, layout)
    scanner = scanner_of(table, source)
    for plan in PLANS.values():
        assert assert_matches_reference(table, scanner, plan)[1].sum() >= 3
    assert scanner.scanned.copies.sum() < table.copies.sum() / 2  # most rows stayed on the executors


def test_a_forced_rescan(spark, monkeypatch):
    shrink(monkeypatch, 3, sample=50)
    table, source = open_table(spark, "misleading", "sorted")
    scanner = scanner_of(table, source)
    for plan in PLANS.values():
        assert assert_matches_reference(table, scanner, plan)[1].sum() >= 3
    assert source.scans > 1
