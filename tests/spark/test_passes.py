"""Scans, totals and samples of a DataFrame: what they give, and how often they read it."""

from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest
from pyspark import cloudpickle
from pyspark.ml.linalg import Vectors

from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly import ordering
from issp_spark.scan.keys import Pilot
from issp_spark.spark.scan import merging, queries, tasks
from issp_spark.spark.scan import table as scan
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import resolve_features
from tests import panels
from tests.evidence.statistics import has_frequencies
from tests.panels import gram

cloudpickle.register_pickle_by_value(panels)
PILOT = Pilot(np.eye(4), True, 20)
SECRET = 0x1234567890ABCDEF1234567890ABCDEF


@pytest.fixture
def plans(monkeypatch):
    """The plan of each query that a table has run."""
    seen = []

    def collect(result, original=queries.collect):
        with redirect_stdout(StringIO()) as text:
            result.explain()
        seen.append(text.getvalue())
        return original(result)

    monkeypatch.setattr(queries, "collect", collect)
    return seen


def shuffles(plans):
    return [plan.count("Exchange ") for plan in plans]


def frame(spark, rows=6000, partitions=2):
    """Rows that NumPy can make too. One is invalid, and one has a tiny value."""
    a = "CASE id WHEN 7 THEN NULL WHEN 8 THEN 1e-130 ELSE id % 101 END AS a"
    df = spark.range(0, rows, 1, partitions).selectExpr(
        a, "id % 7 AS b", "id AS y", "id % 5 AS w", "id % 300 AS who"
    )
    ids = np.arange(rows)
    x = np.column_stack([ids % 101, ids % 7]).astype(float)
    x[7:9, 0] = np.nan, 0
    return df, x, ids


def opened(df, *arguments, **options):
    return SparkTable(df, resolve_features(df, ["a", "b"]), "y", *arguments, **options)


def whole(summary):
    extremes, copies = summary.extremes()
    return np.append(summary.gram.ravel() + gram(extremes), summary.bulk_units + copies.sum())


@pytest.mark.parametrize("by_person", [False, True], ids=["rows", "people"])
def test_a_weighted_table_agrees_with_its_arrays(spark, plans, by_person):
    df, x, ids = frame(spark)
    table = opened(df, "who" if by_person else None, weight="w", by_person=by_person)
    local = ArrayTable(x, ids, weights=ids % 5, people=ids % 300 if by_person else None, by_person=by_person)
    table.sample(1000, True, 20)
    summary, total = table.scan_and_total(PILOT, gram)
    np.testing.assert_allclose(whole(summary), whole(local.scan(PILOT)), rtol=1e-12)
    for found in (total, table.total(gram), gram(table.units()), table.total(gram)):
        np.testing.assert_allclose(found, local.total(gram), rtol=1e-12)
    # The pilot, a pass with a merge, one that is known to need none, and the units, which answer the rest.
    assert shuffles(plans) == [0, 1 + by_person, by_person, by_person]


@pytest.mark.parametrize(("sample", "reads"), [(6000, 1), (5999, 3)])
def test_a_table_within_the_sample_is_read_once(spark, plans, sample, reads):
    df, x, ids = frame(spark)
    table, local = opened(df), ArrayTable(x, ids)
    table.sample(sample, True, 20)
    np.testing.assert_array_equal(whole(table.scan(PILOT)), whole(local.scan(PILOT)))
    np.testing.assert_array_equal(table.total(gram), local.total(gram))
    assert len(plans) == reads


def test_a_wide_table_is_not_mistaken_for_its_first_rows(spark, monkeypatch):
    monkeypatch.setattr(ordering, "FEW_VALUES", 40)
    table = opened(frame(spark)[0])
    table.sample(1000, True, 20)
    assert table.total(gram)[0] == 5999


def test_the_driver_gets_one_result_where_it_has_room_for_no_more(spark, plans, monkeypatch):
    df, x, ids = frame(spark, partitions=6)
    monkeypatch.setattr(merging, "DRIVER_BYTES", 1)
    monkeypatch.setattr(tasks, "FULL_SHARES", 1)
    monkeypatch.setattr(tasks, "LEAST_ROOM", 1)
    summary, total = opened(df).scan_and_total(PILOT, gram)
    np.testing.assert_array_equal(whole(summary), np.append(total, 5999))
    np.testing.assert_array_equal(total, ArrayTable(x, ids).total(gram))
    assert shuffles(plans) == [2]
    # The last partition has the 20 largest labels, and room for 3. The bulk's peak owns up to the fourth.
    assert summary.bulk_peaks[1] >= 5990**2 > ArrayTable(x, ids).scan(PILOT).bulk_peaks[1]


def test_equal_rows_have_their_own_coins_and_no_plan_shows_the_secret(spark, plans):
    df = spark.range(0, 20_000, 1, 2).selectExpr("id % 10000 AS a", "1 AS b", "1 AS y")
    copies = np.bincount(opened(df).units(0.5, SECRET).rows[:, 0].astype(int), minlength=10_000)
    assert has_frequencies(np.bincount(copies), [1, 2, 1]) and not has_frequencies(
        np.bincount(copies), [1, 1, 1]
    )
    assert "MapInArrow" in plans[0] and str(SECRET)[:12] not in plans[0] and "rand" not in plans[0]


@pytest.mark.slow
def test_a_retried_task_deals_the_same_groups_in_any_order_of_its_rows(spark, monkeypatch):
    df = frame(spark, 2000)[0]

    def variances(order):
        def relay(batches):
            for batch in batches:
                yield batch.take(np.arange(batch.num_rows)[::order].copy())

        return sorted(opened(df.mapInArrow(relay, df.schema)).group_variances(20, 1, True))

    forward = variances(1)
    assert len(forward) == 20 and forward == variances(-1)
    in_order = scan.people.in_order  # the control sorts the groups alone
    monkeypatch.setattr(scan.people, "in_order", lambda rows, *how: in_order(rows, *how) if how else rows)
    assert forward != variances(-1)


def test_people_with_sparse_and_dense_vectors(spark):
    vectors = [Vectors.sparse(2, [1], [3.0]), Vectors.dense([0, 3]), Vectors.sparse(2, [], []), None]
    df = spark.createDataFrame([(vector, 1.0, "p") for vector in vectors], ["features", "y", "who"])
    units = SparkTable(df, resolve_features(df, "features"), "y", "who", by_person=True).units()
    assert sorted(units.rows.tolist()) == [[0, 0, 1], [0, 3, 1], [0, 3, 1]] and units.number == 1


def test_the_partitions_of_a_local_relation_toss_coins_of_their_own(spark):
    """Its halves are equal but for their sign, so a shared stream of coins would take the same rows of each."""
    values = ", ".join(f"({sign * row}D, 1D)" for sign in (1, -1) for row in range(1, 201))
    df = spark.sql(f"SELECT * FROM VALUES {values} AS t(a, y)")
    taken = SparkTable(df, resolve_features(df, ["a"]), "y").units(0.5, secret=7).rows[:, 0]
    assert 150 < len(taken) < 250 and set(taken[taken > 0]) != set(-taken[taken < 0])


def test_a_scan_that_keeps_vectors_sparse_agrees_with_its_arrays(spark):
    places, y = np.arange(3000) % 41, np.random.default_rng(0).normal(size=3000)
    vectors = [Vectors.sparse(40, {place: 1.0} if place < 40 else {}) for place in places.tolist()]
    df = spark.createDataFrame(zip(vectors, y.tolist(), strict=True), ["features", "y"])
    pilot = Pilot(np.eye(42), True, 3000, floors=np.array([3.0, 4.0, 7.0, 9.0]))
    sparse = SparkTable(df, resolve_features(df, "features"), "y").scan(pilot)
    plain = ArrayTable(np.eye(41)[places, :40], y).scan(pilot)
    assert sparse.extremes()[0].number == plain.extremes()[0].number > 0
    assert sparse.peaks[0] > plain.peaks[0] == 2  # only the sparse way takes a bound for a leverage
    np.testing.assert_allclose(sparse.gram, plain.gram, atol=1e-9)
