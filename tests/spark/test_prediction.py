import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from chispa import assert_column_equality, assert_df_equality
from pyspark.ml.linalg import Vectors, VectorUDT
from pyspark.sql.types import ArrayType, DoubleType, StructField, StructType

from tests.spark.stages import model_with

NAN, INF = math.nan, math.inf
# With coefficients 2 and −0.5, and intercept 1.
ROWS = [([3.0, 4.0], 5.0), ([0.0, 2.0], 0.0), ([NAN, 1.0], None), ([1.0, -INF], None), ([1e308, 0.0], None)]
ARRAYS = [*ROWS, ([None, 1.0], None), (None, None)]
VECTORS = [
    *((Vectors.dense(row), expected) for row, expected in ROWS),
    (Vectors.sparse(2, [1], [6.0]), -2.0),
    (Vectors.sparse(2, [], []), 1.0),
    (Vectors.sparse(2, [0], [NAN]), None),
    (None, None),
]


@pytest.fixture
def model():
    return model_with([2.0, -0.5])


def packed(spark, kind, rows):
    schema = StructType([StructField("features", kind), StructField("expected", DoubleType())])
    return spark.createDataFrame(rows, schema)


@pytest.mark.parametrize(("kind", "rows"), [(ArrayType(DoubleType()), ARRAYS), (VectorUDT(), VECTORS)])
def test_arrays_and_vectors_are_scored_in_memory_from_parquet_and_one_by_one(
    spark, model, kind, rows, tmp_path
):
    df = packed(spark, kind, rows)
    df.write.parquet(str(tmp_path / "t"))
    for source in (df, spark.read.parquet(str(tmp_path / "t"))):
        assert_column_equality(model.transform(source), "prediction", "expected")
    assert [model.predict(row) for row, _ in rows] == [expected for _, expected in rows]


def test_columns_of_any_type_and_name_are_scored_and_kept(spark):
    schema = "`a.b` decimal(5,2), `c d` boolean, `e``f` bigint, g float"
    rows = [(Decimal("1.50"), True, 2**62, 0.5), (None, True, 0, 0.0), (Decimal(0), False, 0, INF)]
    model = model_with([2.0, 4.0, 2.0**-60, -2.0]).setFeaturesCols(["a.b", "c d", "e`f", "g"])
    scored = model.transform(spark.createDataFrame(rows, schema), {model.predictionCol: "y.hat"})
    expected = [(*row, y) for row, y in zip(rows, [11.0, None, None], strict=True)]
    assert_df_equality(
        scored.toDF(*"abcdy"), spark.createDataFrame(expected, f"{schema}, y double").toDF(*"abcdy")
    )
    assert scored.columns == ["a.b", "c d", "e`f", "g", "y.hat"]


@pytest.mark.slow
def test_a_thousand_features_are_scored_without_python(spark, capsys, tmp_path):
    names = [f"x{index}" for index in range(1000)]
    rows = np.arange(3000.0).reshape(3, 1000)
    extra = {"features": list(rows), "expected": 1 + 2 * rows.sum(axis=1)}
    pd.DataFrame(rows, columns=names).assign(**extra).to_parquet(tmp_path / "wide.parquet")
    df = spark.read.parquet(str(tmp_path / "wide.parquet"))
    model = model_with([2.0] * 1000)
    scored = model.transform(df, {model.predictionCol: "packed"})
    scored = model.setFeaturesCols(names).transform(scored).select("packed", "prediction", "expected")
    assert_column_equality(scored, "prediction", "expected")
    assert_column_equality(scored, "packed", "expected")
    scored.explain()
    plan = capsys.readouterr().out
    assert "Project" in plan and "Python" not in plan


@pytest.mark.parametrize(
    ("kind", "row"), [(ArrayType(DoubleType()), [31337.0]), (VectorUDT(), Vectors.sparse(3, [0], [31337.0]))]
)
def test_a_row_of_the_wrong_length_names_the_column_not_the_value(spark, model, kind, row):
    with pytest.raises(Exception, match="'features' has a row whose length") as caught:
        model.transform(packed(spark, kind, [(row, None)])).collect()
    assert "31337.0" not in str(caught.value)


@pytest.mark.parametrize("row", [[1.0], [[1.0, 2.0]], ["secret", 1.0], 3.0])
def test_predict_refuses_what_is_not_one_row(model, row):
    with pytest.raises(ValueError, match="list of 2 numbers") as caught:
        model.predict(row)
    assert caught.value.__context__ is None


def test_a_bad_schema_fails_before_any_row_is_read(spark, model):
    df = spark.range(1).selectExpr("id AS a", "id AS b", "'text' AS c")
    with pytest.raises(ValueError, match="has 2 features"):
        model.setFeaturesCols(["a"]).transform(df)
    with pytest.raises(ValueError, match="'c'"):
        model.setFeaturesCols(["a", "c"]).transform(df)
    with pytest.raises(ValueError, match="already has a column 'C'"):
        model.setFeaturesCols(["a", "b"]).setPredictionCol("C").transform(df)
    assert model.setPredictionCol("").transform(df) is df


def test_a_stream_is_scored(spark, model, tmp_path):
    df = packed(spark, VectorUDT(), VECTORS)
    df.write.parquet(str(tmp_path / "in"))
    scored = model.transform(spark.readStream.schema(df.schema).parquet(str(tmp_path / "in")))
    writer = scored.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out"), format="parquet").awaitTermination()
    result = spark.read.parquet(str(tmp_path / "out"))
    assert result.count() == len(VECTORS)
    assert_column_equality(result, "prediction", "expected")
