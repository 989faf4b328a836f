"""A DataFrame and arrays give the same working tables, raw rows and demeaned people."""

import numpy as np
import pandas as pd
import pytest

from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import merge_equal
from issp_spark.scan.units import joined
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features

BETA = np.array([-0.5, 0.4, -0.3])


@pytest.fixture(scope="module")
def frame():
    random, n = np.random.default_rng(0), 3000
    columns = {name: random.normal(size=n) for name in ("a", "b", "shift")}
    columns["shift"][::50] = np.nan
    label, person = random.choice([0.0, 1.0, 2.0, -1.0], n), random.geometric(0.02, n)
    return pd.DataFrame(columns | {"y": label, "w": random.uniform(0.5, 2, n), "id": person})


def tables(spark, frame, by_person, weighted, **model):
    df = spark.createDataFrame(frame).repartition(3)
    person, weight = "id" if by_person else None, "w" if weighted else None
    features = resolve_features(df, ["a", "b"])
    arrays = {"weights": weight, "people": person, "offset": "shift"}
    arrays = {key: name and frame[name].to_numpy() for key, name in arrays.items()}
    return (
        SparkTable(df, features, "y", person, weight=weight, by_person=by_person, offset="shift", **model),
        ArrayTable(frame[["a", "b"]].to_numpy(), frame.y.to_numpy(), by_person=by_person, **arrays, **model),
    )


def assert_same(left, right):
    (left, left_copies), (right, right_copies) = (merge_equal(u, np.ones(u.number)) for u in (left, right))
    assert left.number > 100
    assert np.array_equal(left.design(True), right.design(True)) and np.array_equal(left_copies, right_copies)


@pytest.mark.parametrize(
    ("family", "by_person", "weighted"), [("binomial", False, False), ("poisson", True, True)]
)
def test_working_tables_and_raw_rows(spark, frame, family, by_person, weighted):
    both = tables(spark, frame, by_person, weighted, family=family)
    assert_same(*(table.linearised(BETA).units() for table in both))
    raws = [table.raw(1.0, 0, 16) for table in both]
    assert_same(*(joined(raw.blocks) for raw in raws))
    sampled = both[0].raw(0.3, 5, 16)
    assert raws[0].invalid == raws[1].invalid == sampled.invalid > 0
    assert 0.1 < joined(sampled.blocks).number / joined(raws[0].blocks).number < 0.5


def test_demeaned_people_with_an_offset(spark, frame):
    assert_same(*(table.units() for table in tables(spark, frame, True, True, within=True)))


@pytest.mark.parametrize("weight", [None, "w"])
def test_the_first_scan_keeps_the_raw_rows_and_counts_the_invalid_labels(spark, frame, weight, monkeypatch):
    df, pilot = spark.createDataFrame(frame).repartition(3), Pilot(np.eye(4), True, 50)
    table = SparkTable(df, resolve_features(df, ["a", "b"]), "y", weight=weight, family="binomial")
    wanted = table.raw(1.0, 0, 1)
    table.reserve_sample(len(frame), 7, True)
    assert table.scan(pilot).count == frame.y.isin([0, 1]).sum()
    monkeypatch.setattr(table, "_queries", None)  # so a pass would fail
    kept = table.raw(1.0, 0, 1)
    assert kept.invalid == wanted.invalid == frame.y.isin([-1, 2]).sum()
    assert_same(joined(kept.blocks), joined(wanted.blocks))
