import datetime
import json
import math
import unicodedata

import pytest
from chispa import assert_df_equality
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from issp_spark import CategoryEncoder, ISSPRegression
from issp_spark.cells.levels import Levels, level_key
from issp_spark.spark.sql.matching import level_position

NAN = math.nan


def encoded(spark, kind, values, levels, rows):
    df = spark.createDataFrame([(value,) for value in values], f"`a.b` {kind}")
    encoder = CategoryEncoder(categories={"a.b": levels})
    expected = spark.createDataFrame(rows, ", ".join(f"`{name}` double" for name in encoder.getOutputCols()))
    assert_df_equality(
        encoder.transform(df).drop("a.b"), expected, ignore_nullable=True, allow_nan_equality=True
    )


def test_reference_pool_and_missing(spark):
    values = ["EWR", " JFK ", "LGA", "", None]
    rows = [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (NAN, NAN), (NAN, NAN)]
    encoded(spark, "string", values, ["EWR", "JFK", "*"], rows)


@pytest.mark.parametrize(
    ("kind", "values", "levels"),
    [
        ("string", ["x", "e\u0301", "z"], ["x", "é"]),
        ("string", ["01", "1", "2"], ["01", "1"]),
        ("long", [2**60, 2**60 + 1, 2**60 + 2], [2**60, 2**60 + 1]),
        ("float", [1.0, 0.1, NAN], [1, 0.1]),
        ("double", [-0.0, 20000000.0, 3.0], [0, 20000000]),
        ("boolean", [False, True, None], [False, True]),
        ("boolean", [False, True, None], [0, 1]),
        ("date", [datetime.date(2024, 1, day) for day in (1, 2, 3)], ["2024-01-01", "2024-01-02"]),
    ],
)
def test_types(spark, kind, values, levels):
    encoded(spark, kind, values, levels, [(0.0,), (1.0,), (NAN,)])


def test_spark_and_python_match_alike_whatever_the_case_form_and_spaces(spark):
    levels = [
        "New York",
        "Köln",
        "Straße",
        "ΟΔΟΣ",
        "Việt",
        "한국",
        "office",
        "a",
        "A",
        "1.5",
        "it's ${x}",
        "*",
    ]
    spellings = {
        0: ["NEW\xa0YORK", " new \t york\u200b", "Ｎｅｗ\u3000Ｙｏｒｋ"],
        1: ["KÖLN", "Ko\u0308ln", "\ufeffköln\u2009"],
        2: ["STRASSE", "STRAẞE"],
        3: ["οδοσ", "οδος"],
        4: ["VIỆT", "vie\u0323\u0302t", "viê\u0323t"],
        5: [unicodedata.normalize("NFD", "한국")],
        6: ["Oﬃce", "of\xadfice"],
        7: ["a "],
        8: ["A"],
        9: ["1.50", "15e-1"],
        10: ["IT'S ${X}"],
        11: ["Koln", "newyork", "하국", "ａ", "Viêt"],
        None: ["", "\u2003\u200b", None],
    }
    expected = [(value, place) for place, values in spellings.items() for value in values]
    table = Levels.of(levels)
    assert [(value, table.position(value)) for value, _ in expected] == expected
    df = spark.createDataFrame([(value,) for value, _ in expected], "c string")
    found = df.selectExpr("c", level_position("c", "c", StringType(), levels)).collect()
    assert [tuple(row) for row in found] == expected


def test_the_normal_form_of_a_value():
    values = [1, 1.0, "01", " 1e0", True, "Ko\u0308LN ", 2**60, 0.25, NAN, " ", None]
    assert list(map(level_key, values)) == [*"1111", "true", "köln", str(2**60), "0.25", None, None, None]


def test_an_encoder_of_format_1_still_minds_letter_case(spark, tmp_path):
    document = {
        "class": "issp_spark.CategoryEncoder",
        "format": 1,
        "uid": "CategoryEncoder_1",
        "paramMap": {"categories": {"c": ["*", "JFK"]}},
        "defaultParamMap": {},
    }
    (tmp_path / "old" / "metadata").mkdir(parents=True)
    (tmp_path / "old" / "metadata" / "part-00000").write_text(json.dumps(document))
    old = CategoryEncoder.load(str(tmp_path / "old"))
    df = spark.createDataFrame([("jfk",), ("JFK ",)], "c string")
    assert [row[1] for row in old.transform(df).collect()] == [0, 1]
    old.save(str(tmp_path / "again"))
    assert CategoryEncoder.load(str(tmp_path / "again")).getMatching() == "exact"


def test_bad_use(spark):
    df = spark.createDataFrame([("a", [1], 0.0)], "origin string, list array<int>, `origin=b` double")
    for categories, message in [
        (None, "Set categories"),
        ({"orign": ["a", "c"]}, "Did you mean 'origin'"),
        ({"origin": ["a", "b"]}, "would appear twice"),
        ({"list": [1, 2]}, "cannot be a category"),
        ({"origin": "ab"}, "at least two levels"),
    ]:
        with pytest.raises(ValueError, match=message):
            CategoryEncoder(categories=categories).transform(df)


def test_saves_and_loads(spark, tmp_path):
    encoder = CategoryEncoder(categories={"z": [2, 1], "a": ["x", "*"]})
    encoder.save(str(tmp_path / "stage"))
    loaded = CategoryEncoder.load(str(tmp_path / "stage"))
    assert (loaded.getOutputCols(), loaded.getMatching()) == (["z=1", "a=*"], "folded")


@pytest.fixture
def trips(spark):
    origin = F.element_at(
        F.array(*map(F.lit, ["EWR", "JFK", "EWR", "JFK", "LGA"])), (F.col("id") % 5 + 1).cast("int")
    )
    df = spark.range(0, 50_000, 1, 2).select(origin.alias("origin"), F.randn(1).alias("x"))
    shift = F.when(F.col("origin") == "JFK", 3).when(F.col("origin") == "LGA", 1000).otherwise(0)
    return df.withColumn("label", F.col("x") + shift + F.randn(20))


@pytest.mark.slow
@pytest.mark.parametrize("assemble", [False, pytest.param(True, marks=pytest.mark.classic)])
def test_in_a_pipeline_unlisted_rows_are_skipped_and_score_null(trips, tmp_path, assemble):
    encoder = CategoryEncoder(categories={"origin": ["EWR", "JFK"]})
    columns = ["x", *encoder.getOutputCols()]
    regression = ISSPRegression(epsilon=2, delta=1e-6, insecureSeed=1)
    if assemble:
        assembler = VectorAssembler(inputCols=columns, outputCol="features", handleInvalid="keep")
        stages = [encoder, assembler, regression]
        Pipeline(stages=stages).fit(trips).save(str(tmp_path / "pipeline"))
        model = PipelineModel.load(str(tmp_path / "pipeline"))
    else:
        model = Pipeline(stages=[encoder, regression.setFeaturesCols(columns)]).fit(trips)
    release = model.stages[-1].release
    assert release.features == ("x", "origin=JFK")
    assert release.coefficients == pytest.approx([1, 3], abs=0.3)
    unscored = model.transform(trips).where("prediction IS NULL").groupBy("origin").count().collect()
    assert [tuple(row) for row in unscored] == [("LGA", 10_000)]
