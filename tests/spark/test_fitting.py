"""A DataFrame in any layout gives the release that the same rows give as arrays."""

import logging

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors, VectorUDT
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StructField, StructType

from issp_spark import PrivacyBudget, ReleaseRefused, ScanFailed, SchemaError
from issp_spark.common.options import FitOptions
from issp_spark.spark.dataframes import fit_dataframe
from issp_spark.spark.scan import table as scan
from tests.fits import fit
from tests.spark.stages import table

OPTIONS = FitOptions(4.0, 1e-6, insecure_seed=1)
VECTORS = StructType([StructField("features", VectorUDT()), StructField("label", DoubleType())])


def release_of(df, features=("a", "b"), **arguments):
    return fit_dataframe(df, OPTIONS, features=features, label="label", **arguments)


def assert_same(release, x, y):
    """The seed gives both the same noise, so they differ only by rounding."""
    expected = fit(x, y, epsilon=OPTIONS.epsilon)
    assert release.rows == expected.rows
    assert release.estimates == pytest.approx(expected.estimates, abs=1e-6)


def arrays(df, *columns):
    rows = np.array(df.select(*(F.col(name).cast("double") for name in (*columns, "label"))).collect(), float)
    return rows[:, :-1], rows[:, -1]


def test_columns_of_every_numeric_type(spark):
    kinds = ["tinyint", "smallint", "int", "bigint", "float", "decimal(12, 3)"]
    numbers = [f"CAST(99 * rand({100 * i + 9}) AS {kind}) AS x{i}" for i, kind in enumerate(kinds)]
    df = table(spark).selectExpr(*numbers, "a > 0 AS flag", "CAST(label AS decimal(38, 10)) AS label")
    assert_same(release_of(df, df.columns[:-1]), *arrays(df, *df.columns[:-1]))


def test_wild_and_missing_values(spark):
    cells = ["1e10", "-1e30", "1e200", "double('nan')", "double('inf')", "NULL"]

    def spoil(name, start):
        cases = " ".join(f"WHEN {start + 3000 * i} THEN {cell}" for i, cell in enumerate(cells))
        return f"CASE id {cases} ELSE {name} END AS {name}"

    df = table(spark).selectExpr(spoil("a", 0), "b", spoil("label", 1))
    release = release_of(df)
    assert release.estimates == pytest.approx([2, -3, 1], abs=0.03)
    assert_same(release, *arrays(df, "a", "b"))
    packed = df.selectExpr("IF(b > 3.5, NULL, array(a, b)) AS features", "label")
    assert_same(release_of(packed, "features"), *arrays(df.where("b <= 3.5"), "a", "b"))


@pytest.mark.parametrize("sparse_every", [1, 3, 10**9], ids=["sparse", "mixed", "dense"])
def test_vectors(spark, sparse_every):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(15_000, 3)) * (rng.random((15_000, 3)) < 0.6)
    y = x @ [1, 2, 3] + rng.normal(size=len(x))
    x[5, 0], x[6, 1] = np.nan, 1e30

    def vector(index, row):
        kept = np.flatnonzero(row)
        return Vectors.dense(row) if (index + 1) % sparse_every else Vectors.sparse(3, kept, row[kept])

    rows = [(vector(index, row), float(label)) for index, (row, label) in enumerate(zip(x, y, strict=True))]
    df = spark.createDataFrame([(None, 1.0), *rows, (Vectors.dense([1, 2, 3]), None)], VECTORS)
    assert_same(release_of(df, "features"), x, y)


@pytest.mark.slow
def test_many_partitions_and_most_of_them_empty(spark, monkeypatch):
    monkeypatch.setattr(scan, "HELD_BYTES", 0)
    df = table(spark)
    assert_same(release_of(df.repartition(40, F.col("id") % 7)), *arrays(df, "a", "b"))


@pytest.mark.parametrize("features", [("a", "b"), "packed"], ids=["columns", "array"])
def test_an_empty_table_is_refused(spark, features):
    with pytest.raises(ReleaseRefused, match="too small"):
        release_of(table(spark).withColumn("packed", F.array("a", "b")).where("id < 0"), features)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (["a", "bb"], "Did you mean 'b'"),
        (["a", "text"], "'text' has type string"),
        (["a", "a"], "listed twice"),
        (["a", "label"], "also a feature"),
        (["packed"], "as featuresCol"),
        ("a", "must be a vector or an array"),
        ("features", "list them in featuresCols"),
        ("ragged", "'ragged' are not all of one size"),
        ("wide", "the limit is 1,000"),
    ],
    ids=str,
)
def test_a_bad_schema_names_the_column_and_spends_nothing(spark, features, message):
    packed = "array(a, b) AS packed", "IF(id = 20000, array(a), array(a, b)) AS ragged"
    df = table(spark).selectExpr("*", "string(a) AS text", "array_repeat(a, 1001) AS wide", *packed)
    budget = PrivacyBudget(4, 1e-6)
    with pytest.raises(SchemaError, match=message):
        release_of(df, features, budget=budget)
    assert budget.spent == (0, 0)


def test_a_wrong_size_beyond_the_pilot_is_found_by_the_pass(spark):
    df = table(spark, 50_000).selectExpr("IF(id = 49999, array(a), array(a, b)) AS ragged", "label")
    with pytest.raises(SchemaError, match="not all of one size"):
        release_of(df, "ragged")


@pytest.mark.parametrize(
    "other", [Vectors.dense([1.0]), Vectors.dense([]), Vectors.sparse(3, [0, 1], [1, 1])], ids=str
)
def test_a_vector_of_another_size_is_an_error_even_with_no_label(spark, other):
    df = spark.createDataFrame([(Vectors.dense([1, 2]), 1.0), (other, None)], VECTORS)
    with pytest.raises(SchemaError, match="not all of one size"):
        release_of(df, "features")


def test_a_failing_query_does_not_quote_its_cell(spark, monkeypatch):
    df = table(spark).withColumn("a", F.expr("IF(id = 7, 'Jane', string(a))").cast("double"))
    logged = []
    monkeypatch.setattr(logging.Logger, "callHandlers", lambda self, record: logged.append(str(vars(record))))
    with pytest.raises(ScanFailed, match="withheld") as error:
        release_of(df)
    assert "Jane" not in f"{error.value} {logged}" and error.value.__context__ is None
    with pytest.raises(Exception, match="Jane"):  # the control
        df.collect()
