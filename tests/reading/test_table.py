import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from issp_spark.common.options import FitOptions
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load, load_for_scoring
from issp_spark.spark.dataframes import fit_dataframe
from tests.reading.helpers import SECRET, assert_rows, refusal, write

XY = Design("y", ["x"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parquet", "orc", "json", "csv", "table"])
def test_formats_with_partition_folders(spark, tmp_path, kind):
    df = spark.createDataFrame(
        [(2020, Decimal("1.5"), True, 2), (2021, Decimal("2.5"), False, 3), (2019, None, True, 4)],
        "year int, `a.b` decimal(3, 1), flag boolean, y int",
    )
    writer = df.coalesce(1).write.partitionBy("year").option("header", kind == "csv")
    if kind == "table":
        writer.option("path", str(tmp_path / "t")).saveAsTable("reading_test")
        source = Source(table="default.reading_test", where="year >= 2020")
    else:
        writer.format(kind).save(str(tmp_path / "t"))
        source = Source((tmp_path / "t").as_uri(), where="year >= 2020")
    table = load(spark, source, Design("Y", ["a.b", "flag"], {"year": [2020, 2021]}))
    assert table.features == ["a.b", "flag", "year=2021"]
    rows = [(1.5, 1.0, 0.0, 2.0), (2.5, 0.0, 1.0, 3.0)]
    assert_rows(table.df, rows, "`a.b` double, flag double, `year=2021` double, Y double")
    spark.sql("DROP TABLE IF EXISTS reading_test")


@pytest.mark.parametrize(
    "kind", ["parquet", *(pytest.param(k, marks=pytest.mark.slow) for k in ("csv", "json"))]
)
def test_a_row_in_a_new_folder_does_not_change_how_the_others_are_read(spark, tmp_path, kind):
    """Left to Spark, the folder 01 is the number 1 until a folder that is no number appears."""

    def add(folder, x):
        writer = spark.createDataFrame([(x, 0)], "x int, y int").coalesce(1).write
        writer.option("header", kind == "csv").format(kind).save(str(tmp_path / f"code={folder}"))

    def kept():
        return [row.x for row in load(spark, Source(tmp_path, where="code = '01'"), XY).df.collect()]

    add("01", 1)
    add("1", 2)
    assert kept() == [1]
    add("none", 3)
    assert kept() == [1]


def test_a_filter_leaves_other_folders_unread(spark, tmp_path):
    spark.createDataFrame([(1, 2)], "x int, y int").coalesce(1).write.parquet(str(tmp_path / "year=2020"))
    write(tmp_path / "year=2021" / "a.parquet", "damaged")
    df = load(spark, Source(tmp_path, where="YEAR < 2020.5"), XY).df
    assert_rows(df, [(1.0, 2.0)], "x double, y double")


def test_globs_subfolders_and_brackets(spark, tmp_path):
    for x, name in enumerate(["d/top.csv", "d/deep/er.csv", "e1.csv", "f [1].csv"]):
        write(tmp_path / name, f"x,y\n{x},0\n")
    paths = [tmp_path / "d", tmp_path / "e*.csv", tmp_path / "f [1].csv"]
    assert_rows(load(spark, Source(paths), XY).df, [(float(x), 0.0) for x in range(4)], "x double, y double")
    assert "read twice" in refusal(spark, [tmp_path / "d", tmp_path / "d/top.csv"], XY)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({}, "no file to read"),
        ({"a.csv": "x,y", "b.json": "{}"}, "several kinds"),
        ({"a.bin": "x,y"}, "--format"),
        ({"a.xlsx": SECRET}, "Cannot read a.xlsx as a workbook"),
        ({"a.parquet": f"not Parquet {SECRET}"}, "Cannot read"),
        ({"a.csv.gz": f"x,y\n{SECRET}"}, "Cannot read"),
        ({"a.parquet": "x", "_delta_log/0.json": "{}"}, "reader for Delta tables"),
        ({"a.json": f'{{"x": 1, "y": 2}}\n{{"x": "{SECRET}", "y": 2}}'}, "Column 'x' holds text"),
        ({"a.json": f'{{"x": 1, "y": 2}}\n{{"x": {SECRET}'}, "not a JSON object"),
        ({"a.json": '{"x": 1, "y": 2}\n{"x": 1, "y": 2, "c": "Köln"}'.encode("cp1252")}, "UTF-8"),
        ({"a.json": '{"x": 1, "y": 2}\n{"x": 1, "y": 2}\n'.encode("utf-16")}, "UTF-8"),
        ({"a.json": '[\n{"x": 1,\n"y": 2}\n]'}, "JSON Lines"),
        ({"a.json": '{"x": 1, "yy": 2}'}, "Did you mean 'yy'"),
        ({"a.json": '{"x": 1, "y_": 2}\n{"x": 1, "y": 2}'}, "ambiguous"),
    ],
)
def test_faults(spark, tmp_path, files, words):
    for name, content in files.items():
        write(tmp_path / name, content)
    assert words in refusal(spark, tmp_path, XY)


def test_missing_table(spark):
    assert "Cannot open the table nowhere" in refusal(spark, (), XY, table="nowhere")


def test_typed_columns(spark, tmp_path):
    path = str(tmp_path / "t")
    rows = [(Vectors.dense(1, 2), " 1.5", SECRET, 3.0)]
    spark.createDataFrame(rows, ["v", "x", "note", "y"]).write.parquet(path)
    packed = load(spark, Source(path), Design("y", ["v"]))
    assert (packed.features, packed.df.first().v) == ("v", Vectors.dense(1, 2))
    assert_rows(load(spark, Source(path), XY).df, [(1.5, 3.0)], "x double, y double")
    assert "Column 'note' holds text" in refusal(spark, path, Design("y", ["note"]))
    assert "only feature" in refusal(spark, path, Design("y", ["v", "x"]))
    assert "--delimiter is for csv" in refusal(spark, path, XY, delimiter=";")


def test_json_arrays(spark, tmp_path):
    path = write(tmp_path / "a.jsonl", '{"x": [1, 2.5], "y": 1e3}\n\n{"y": NaN}\n')
    table = load(spark, Source(path), XY)
    assert table.features == "x"
    assert_rows(table.df, [([1.0, 2.5], 1000.0), (None, None)], "x array<double>, y double")


def test_scoring_keeps_rows_and_columns_and_needs_no_label(spark, tmp_path):
    write(tmp_path / "a.csv", "Name,X,c\nAda,99,b\n")
    write(tmp_path / "b.csv", "c;x;name\nz;;Bo\n")
    design = Design("y", ["x"], {"c": ["a", "b"]}, {"x": (0, 10)}, "id")
    scoring = load_for_scoring(spark, Source(tmp_path), design)
    assert scoring.features == list(scoring.helpers.values())
    df = scoring.df.toDF("name", "x", "c", "first", "second")
    assert scoring.df.drop(*scoring.features).columns == ["Name", "X", "c"]
    assert_rows(
        df,
        [("Ada", "99", "b", 10.0, 1.0), ("Bo", None, "z", None, math.nan)],
        "name string, x string, c string, first double, second double",
    )


@pytest.mark.slow
def test_a_german_spreadsheet_gives_the_fit_of_a_clean_file(spark, tmp_path):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"x": random.normal(size=40_000).round(4), "c": random.choice(["a", "ä"], 40_000)})
    frame["y"] = (2 * frame.x + (frame.c == "ä") + random.normal(size=40_000)).round(4)
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    releases = []
    for name in ("a.parquet", "a.csv"):
        table = load(spark, Source(tmp_path / name), Design("y", ["x"], {"c": ["a", "ä"]}))
        options = FitOptions(2, 1e-6, insecure_seed=1)
        releases.append(fit_dataframe(table.df, options, features=table.features, label=table.label))
    assert releases[1].features == ("x", "c=ä")
    assert releases[1].coefficients == pytest.approx(releases[0].coefficients, rel=1e-6)
    assert releases[1].coefficients == pytest.approx([2, 1], abs=0.3)
