"""Who is one person in a DataFrame, and what becomes of their rows."""

import numpy as np
import pandas as pd
import pyspark
import pytest
from pyspark.sql import functions as F

from issp_spark.common.options import FitOptions
from issp_spark.scan.array_table import ArrayTable
from issp_spark.spark.dataframes import fit_dataframe
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features
from tests.evidence.statistics import has_frequencies
from tests.panels import SIZES, gram, panel, unit_bytes
from tests.spark.stages import table


def by_person(df, features=("a", "b"), **options):
    return SparkTable(df, resolve_features(df, features), "y", "who", by_person=True, **options)


def panel_frame(spark):
    x, y, people = panel()
    frame = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y, "w": 1.0 + (y > 0), "who": people})
    spoilt = "(double('nan'), 1d, 1d, 1d, 0L), (1d, NULL, 1d, 1d, 0L), (1d, 1d, 1d, -1d, 8L), (1d, 1d, 1d, 1d, NULL)"
    return frame, spark.createDataFrame(frame).union(spark.sql(f"VALUES {spoilt}"))


@pytest.mark.parametrize("cap", [None, 500])
def test_a_person_depends_on_no_other_on_no_order_and_on_no_way_of_reading(spark, cap):
    frame, df = panel_frame(spark)
    units = by_person(df, weight="w", cap=cap).units()
    assert sorted(units.sizes) == sorted(min(size, cap or size) for size in SIZES)
    if cap is None:
        local = ArrayTable(frame[["a", "b"]].to_numpy(), frame.y.to_numpy(), weights=frame.w.to_numpy())
        np.testing.assert_allclose(gram(units), local.total(gram), rtol=1e-10)

    others = df.where("who != 6").repartition(3).sortWithinPartitions(F.rand(1))
    others = others.withColumn("a", F.expr("IF(a = 0 AND rand(2) < 0.5, -1 * a, a)"))
    held = by_person(others, weight="w", cap=cap)
    held.sample(30_000, True, 10)
    for found in (by_person(others, weight="w", cap=cap).units(), held.units()):
        assert unit_bytes(found) < unit_bytes(units) and found.number == units.number - 1


IDS = {
    "float": ("float('0.0'), float('-0.0'), float('nan'), float('nan'), 1, NULL", [1, 2]),
    "big": ("1152921504606846976, 1152921504606846977, 1152921504606846976, NULL", [1, 2]),
    "text": ("'a', 'A', 'a ', concat('a', char(0)), string(X'FF'), string(X'FE'), 'a'", [1, 1, 1, 1, 1, 2]),
    "decimal": ("100000000000000000000.1, 100000000000000000000.2, 100000000000000000000.10", [1, 2]),
    "time": ("timestamp_micros(1), timestamp_micros(2), timestamp_micros(1)", [1, 2]),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_are_one_person_exactly_if_equal(spark, kind):
    ids, sizes = IDS[kind]
    df = spark.sql(f"SELECT 1 AS a, 2 AS b, 3 AS y, explode(array({ids})) AS who")
    assert sorted(by_person(df).units().sizes) == sizes


@pytest.mark.skipif(pyspark.__version__.startswith("3."), reason="collations came with Spark 4")
def test_a_collation_does_not_join_ids(spark):
    df = spark.range(0, 4, 1, 1).selectExpr(
        "id AS a", "1 AS b", "1 AS y", "IF(id % 2 = 0, 'ann', 'ANN') COLLATE UTF8_LCASE AS who"
    )
    assert df.select("who").distinct().count() == 1  # the control
    forward, backward = (by_person(rows, cap=1).units() for rows in (df, df.orderBy(F.desc("a"))))
    assert forward.number == 2 and unit_bytes(forward) == unit_bytes(backward)


@pytest.mark.slow
@pytest.mark.skipif(pyspark.__version__.startswith("3."), reason="collations came with Spark 4")
@pytest.mark.parametrize("collation", ["UTF8_LCASE", "UNICODE_CI_AI_RTRIM"])
def test_a_collation_changes_no_level(spark, collation):
    plain = table(spark, 6000).selectExpr(
        "*", "array('Ash', 'ash ', 'éa', 'ea')[int(id % 4)] AS c", "string(id) AS who"
    )
    collated = plain.withColumns({name: F.collate(name, collation) for name in ("c", "who")})
    options = FitOptions(20.0, 1e-6, insecure_seed=7)
    one, other = (
        fit_dataframe(df, options, formula="label ~ a + c", privacy_id="who") for df in (plain, collated)
    )
    assert len(one.features) == 3 and one.to_dict() == other.to_dict()


@pytest.mark.slow
def test_the_ends_of_the_calendar_are_ids_and_levels(spark):
    """In any time zone of the session, the first lies after the year 9999 and the second before the year 1."""
    ends = "array(timestamp'9999-12-31 23:59:59-14:00', timestamp'0001-01-01 00:00:00+14:00', timestamp'2020-01-01')"
    df = table(spark, 6000).selectExpr(
        "a",
        "a + b / 9 + id % 3 AS y",
        f"{ends}[int(id % 3)] AS day",
        "IF(id < 6, day, timestamp_seconds(id)) AS who",
    )
    options = FitOptions(20.0, 1e-6, insecure_seed=7)
    release = fit_dataframe(df, options, formula="y ~ a + C(day)", privacy_id="who")
    assert len(release.features) == 3 and release.people == pytest.approx(5997, abs=50)
    assert release.rmse == pytest.approx(1 / 9, rel=0.2)  # each level has found its rows


def test_the_cap_and_a_sample_treat_people_and_equal_rows_evenly(spark):
    df = spark.range(0, 40_000, 1, 2).selectExpr("id DIV 4 AS who", "who AS a", "int(id % 4 = 0) AS y")
    taken = by_person(df, ["a"], cap=1).units(0.3, secret=1)
    counts = [taken.number, 10_000 - taken.number]
    assert has_frequencies(counts, [0.3, 0.7]) and not has_frequencies(counts, [0.35, 0.65])
    labels = np.bincount(taken.rows[:, 1].astype(int))
    assert has_frequencies(labels, [3, 1]) and not has_frequencies(labels, [1, 1])
    again = by_person(df, ["a"]).units(0.3, secret=2)
    assert set(again.sizes) == {4} and len(np.intersect1d(again.rows[:, 0], taken.rows[:, 0])) < 1100


@pytest.mark.slow
@pytest.mark.once
def test_one_person_with_millions_of_rows_is_one_small_unit(spark):
    df = table(spark, 4_000_000).selectExpr("a", "b", "label AS y", "least(id, 3) AS who")
    units = by_person(df).units()
    assert sorted(zip(units.sizes, units.lengths, strict=True)) == [(1, 1)] * 3 + [(3_999_997, 4)]
    assert gram(units)[0] == pytest.approx(4_000_000, rel=1e-12)


def test_one_person_with_most_of_the_rows_does_not_move_the_fit(spark):
    spammer = table(spark, 50_000).selectExpr("-1 AS id", "a", "b", "label + 100 AS label")
    df = spammer.union(table(spark, 40_000).selectExpr("id DIV 2 AS id", "a", "b", "label"))
    options = FitOptions(4.0, 1e-6, max_rows_per_id=2, insecure_seed=7, method="issp")
    release = fit_dataframe(df, options, features=["a", "b"], label="label", privacy_id="id")
    assert release.rows == pytest.approx(40_002, abs=400)
    assert release.estimates == pytest.approx([2, -3, 1], abs=0.05)
