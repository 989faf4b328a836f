"""Missing values, levels, ids and totals follow one rule each, whatever the format."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from issp_spark.reading.cell_sql import CellReader
from issp_spark.reading.checks import totals_mark
from issp_spark.reading.design import Design
from issp_spark.reading.ids import ROUNDED, person, person_mark
from issp_spark.reading.parts import Stored
from issp_spark.reading.spec import Source
from issp_spark.reading.table import convert, load_for_scoring, prepare
from tests.reading.helpers import XY, refusal, rows, save, slow, write

FORMATS = ["csv", "parquet", *slow("json", "orc", "xlsx", "dta")]
PEOPLE = Design("y", ["x"], privacy_id="id")


def each_of(spark, texts, *expressions):
    df = spark.createDataFrame([(text,) for text in texts], "c string").coalesce(1)
    return {row[0]: row[1:] for row in df.selectExpr("c", *expressions).collect()}


@pytest.mark.parametrize("kind", FORMATS)
def test_codes_levels_and_ids_are_read_alike_in_every_format(spark, tmp_path, kind):
    frame = pd.DataFrame(
        {
            "x": [1.5, -999.0, 3.0, 4.0, 5.0],
            "y": [1, 2, -999, 4, 5],
            "member": ["Yes", "yes", "NO\xa0", "-999.0", "No  Answer"],
            "id": ["007", "7", "7.0", "-999", "Ab"],
        }
    )
    design = Design("y", ["x"], {"member": ["*", "No", "YES"]}, privacy_id="id")
    assert rows(spark, save(frame, tmp_path / f"a.{kind}"), design, missing=["-999", "no answer"]) == [
        (1.5, 0, 1, 1, "7"),
        (3, 1, 0, None, "7"),
        (4, None, None, 4, None),
        (5, None, None, 5, "ab"),
        (None, 0, 1, 2, "7"),
    ]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_row_of_totals_stops_the_job_in_any_column(spark, tmp_path, kind):
    frame = pd.DataFrame({"n": [0, 1, 2], "x": [1, 2, 3], "y": [2, 3, 5], "name": ["p", "q", "Grand total:"]})
    path = save(frame, tmp_path / f"a.{kind}")
    assert "Column 'name' marks a row of totals" in refusal(spark, path, XY, where="name <> 'p'")
    assert rows(spark, path, where="name NOT LIKE '%total%'") == [(1, 2), (2, 3)]


def test_a_diagnosis_goes_on_without_the_totals(spark, tmp_path):
    (conversion,) = convert(spark, Source(write(tmp_path / "a.csv", ",name,x,y\n0,p,1,2\n1,Total,1,2\n")), XY)
    with pytest.raises(ValueError, match="totals"):
        conversion.check()
    assert prepare([conversion]).df.count() == 1


def test_total_may_be_an_ordinary_value(spark, tmp_path):
    path = save(pd.DataFrame({"x": [1], "y": [2], "brand": ["TOTAL"]}), tmp_path / "a.parquet")
    assert rows(spark, path, allow_totals=True) == [(1, 2)]
    assert rows(spark, path, Design("y", ["x"], {"brand": ["Shell", "Total"]})) == [(1, 1, 2)]


def test_what_marks_totals(spark):
    totals = [
        "Total",
        " TOTALS: ",
        "Sub-total",
        "** Sum **",
        "Total (3 rows)",
        "Total for Bonn",
        "North Total",
        "Gesamt",
        "ИТОГО",
    ]
    others = ["Total Recall", "totally", "Summer", "total loss", "paid 5 in total", "Sumner", "Ölsum", ""]
    marks = each_of(spark, totals + others, totals_mark("c"))
    assert [text for text, (mark,) in marks.items() if mark] == totals


def test_the_usual_words_and_codes_in_other_precisions(spark, tmp_path):
    frame = pd.DataFrame({"x": np.float32([-99.9, 1, 2]), "y": ["1", "na", "3"], "c": ["NA", "null", "b"]})
    path, design = save(frame, tmp_path / "a.parquet"), Design("y", ["x"], {"c": ["*", "NA"]})
    assert rows(spark, path, design, missing=["-99.9", "NA", "NULL"]) == [
        (1, None, None),
        (2, 0, 3),
        (None, 1, 1),
    ]


def test_a_code_in_a_vector_makes_the_row_missing(spark, tmp_path):
    vectors = [(Vectors.dense(1, 2), 1.0), (Vectors.dense(1, -999), 2.0)]
    spark.createDataFrame(vectors, ["x", "y"]).coalesce(1).write.parquet(str(tmp_path / "t"))
    assert rows(spark, tmp_path / "t", missing="-999") == [(Vectors.dense(1, 2), 1), (None, 2)]


def test_a_design_of_format_1_scores_as_it_did(spark, tmp_path):
    path = save(pd.DataFrame({"c": ["a", "A", "NA"]}), tmp_path / "a.parquet")
    saved = {"label": "y", "features": ["c"], "categories": {"c": ["a", "*"]}, "clip": {}, "privacy_id": None}

    def pooled(design):
        return [str(row[1]) for row in load_for_scoring(spark, Source(path), design).df.collect()]

    assert pooled(Design.from_dict(saved)) == ["0.0", "1.0", "1.0"]
    assert pooled(Design(**saved)) == ["0.0", "0.0", "nan"]


def test_the_spellings_of_an_id(spark):
    people = {
        "7": ["7", "007", " 7.0", "7.000", "7,00", "+7", "０７", "'007", '="007"'],
        "0": ["0", "000"],
        "1234000": ["1,234,000", "1\xa0234\xa0000", "1.234.000", "1.234e+06", "1.234E6"],
        "123456789012345678901": ["0123456789012345678901"],
        "josé@x.org": ["José@X.org", "JOSE\u0301@x.org"],
        "1e5": ["1e5"],
        "a007": ["A007"],
        None: ["", "NA"],
    }
    rounded = ["1.23457E+18", "1,23457E+11", "1E+15", "1.234567890123457e+18"]
    stored, cells = Stored("c", "c"), CellReader(Source("a.csv"))
    expected = {text: (name, None) for name, texts in people.items() for text in texts}
    read = each_of(spark, [*expected, *rounded], person(stored, cells), person_mark(stored, cells))
    assert [read.pop(text)[1] for text in rounded] == [ROUNDED] * 4
    assert read == expected


def test_rounded_ids_stop_the_job(spark, tmp_path):
    assert "ids as text" in refusal(spark, write(tmp_path / "a.csv", "id,x,y\n1.23457E+18,1,2\n"), PEOPLE)
    floats = save(pd.DataFrame({"id": [1.23457e18], "x": 1, "y": 2}), tmp_path / "a.parquet")
    assert "ids as text" in refusal(spark, floats, PEOPLE)
