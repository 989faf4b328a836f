import bz2
import gzip
import math

import pytest

from issp_spark.reading.cell_sql import TEXT, CellReader
from issp_spark.reading.design import Design
from issp_spark.reading.formats.delimited import csv_header
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load
from tests.reading.helpers import SECRET, assert_rows, refusal, write

CLEAN = "city,unit price,spend\nZürich,1234.5,-15.5\nŠiauliai,0.125,2500000\nParis,,3\n"
DESIGN = Design("spend", ["unit price"], {"city": ["Paris", "Zürich", "Šiauliai"]})
ROWS = [(1234.5, 1.0, 0.0, -15.5), (0.125, 0.0, 1.0, 2.5e6), (None, 0.0, 0.0, 3.0)]
SCHEMA = "`unit price` double, `city=Zürich` double, `city=Šiauliai` double, spend double"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
XY = Design("y", ["x"])

# Files of one layout share a pass, so each group costs about as much as one file.
FORMS = {
    "bytes": {
        "clean.csv": CLEAN,
        "mark.csv": "\ufeff" + CLEAN,
        "windows.CSV": CLEAN.replace("\n", "\r\n").encode("cp1252"),
        "mac (copy 2).csv": CLEAN.replace("\n", "\r").replace("ü", "u\u0308"),
        "packed.csv.gz": gzip.compress(CLEAN.encode()),
        "packed.csv.bz2": bz2.compress(CLEAN.encode()),
        "blank.csv": "\n" + CLEAN.replace("\n", "\n  \n") + ",,\n",
        "title.csv": "Sales, by city\nMade on,2024-01-31,at noon\n\n" + CLEAN.rstrip(),
        "hint.csv": "sep=,\n" + CLEAN,
        "spaced.csv": CLEAN.replace(",", " , ").replace("-", "−").replace("0.125", "1.25E-1"),
        "quoted.csv": CLEAN.replace("1234.5", '"1,234.5"').replace("2500000", '" 2,500,000"'),
        "missing.csv": CLEAN.replace(",,", ",NA,"),
        "padded.csv": CLEAN.replace("Paris", "Paris\0") + "\x1a",
        "stray byte.csv": CLEAN.encode().replace("ü".encode(), "ü".encode("cp1252")),
        "groups.csv": "place,figures,\n" + CLEAN,
    },
    "utf-16": {
        "little one.txt": ("\ufeff" + CLEAN.replace(",", "\t").replace("\n", "\r\n")).encode("utf-16-le"),
        "unmarked.txt": CLEAN.replace(",", "\t").encode("utf-16-le"),
        "big é.txt": ("\ufeffTitle\n" + CLEAN).encode("utf-16-be"),
    },
    "semicolons": {
        "a.csv": GERMAN,
        "b.csv": GERMAN.replace("1234", "1.234").replace("2500000", "2\xa0500\xa0000"),
    },
    "headers": {
        "a.csv": 'SPEND,Ünit.Price ,,note,note,City\n-15.5,1234.5,,"a ""b"", c",5" nail,Zürich\n'
        "2500000,0.125,,,,Šiauliai\n3,,,,,Paris\n",
        "b.csv": CLEAN.replace(",", ";"),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("group", FORMS)
def test_forms_read_as_the_clean_file(spark, tmp_path, group):
    for name, content in FORMS[group].items():
        write(tmp_path / name, content)
    assert_rows(load(spark, Source(tmp_path), DESIGN).df, ROWS * len(FORMS[group]), SCHEMA)


@pytest.mark.parametrize("encoding", ["utf-8-sig", pytest.param("utf-16", marks=pytest.mark.slow)])
def test_line_breaks_in_cells_need_multiline(spark, tmp_path, encoding):
    path = write(tmp_path / "a.csv", f'"a\nnote",x,y\r\n"one\n{SECRET}, two",1,2\r\n5" nail,3,4', encoding)
    assert_rows(
        load(spark, Source(path, multiline=True), XY).df, [(1.0, 2.0), (3.0, 4.0)], "x double, y double"
    )
    assert "--multiline" in refusal(spark, path, XY)


def test_a_cell_that_looks_like_rows_is_never_read_as_rows(spark, tmp_path):
    path = write(tmp_path / "a.csv", 'x,y,note\n1,2,"mine\n7,7,and\n7,7,""more"""\n3,4,\n')
    assert "--multiline" in refusal(spark, path, XY)
    df = load(spark, Source(path, multiline=True), XY).df
    assert_rows(df, [(1.0, 2.0), (3.0, 4.0)], "x double, y double")


def test_a_stray_quote_cannot_swallow_other_rows(spark, tmp_path):
    path = write(tmp_path / "a.csv", 'x,y,note\n1,2,"oops\n3,4,\n5,6,5" nail\n')
    assert "not closed" in refusal(spark, path, XY, multiline=True)


def test_what_is_no_number(spark):
    texts = [
        "#DIV/0!",
        "about 5",
        "５円",
        "(15.5)",
        "15.5-",
        "12 kg",
        "$5",
        "5%",
        "1,23,4",
        "0x10",
        "1d",
        "-",
    ]
    cells = spark.createDataFrame([(text,) for text in texts], "cell string")
    numbers = CellReader(Source("a.csv"))
    read = cells.selectExpr("cell", numbers.number("cell"), numbers.mark("cell")).collect()
    assert [tuple(row) for row in read] == [(text, None, TEXT) for text in texts]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"x,y\n1,2\n3,{SECRET}\n", "Column 'y' holds text"),
        ("x,y\n1,2\n1,234.5,6\n", "more or fewer cells"),
        ("x,y\n1,2\n3", "cut short"),
        ("x,y\nkg,EUR\n1,2\n", "Column 'x' holds text"),
        ("```csv\nx,y\n1,2\n```\n", "notes below the table"),
        ("x;y\n1.200;2,5\n", "Column 'x' has numbers in which"),
        ("x;y\n1.5;2\n3;4,5\n", "--decimal"),
        ("x;y\n1.234;2\n", "--decimal"),
        ('x,y\n"1,234",2\n', "--decimal"),
        ("who,x,y\nme,1,2\nTotal,1,2\n", "totals"),
        (f"{SECRET},x1,7\n", "--header-line"),
        (f"x,{SECRET}y,7\n", "has a header"),
        ("x,y,Y ,y\n1,2,3,4\n", "ambiguous"),
        ("\n", "is empty"),
        ("x,y\n".encode("utf-32"), "UTF-32"),
    ],
)
def test_faults_stop_the_job(spark, tmp_path, content, words):
    assert words in refusal(spark, write(tmp_path / "a.csv", content), XY)


def test_one_row_cannot_change_how_the_others_are_read(spark, tmp_path):
    """1,234 has one reading under semicolons. A row that speaks against it stops the job."""
    rows = "x;y\n1,234;1\n"
    agreeing = write(tmp_path / "a.csv", rows + "2,5;2\n")
    assert_rows(load(spark, Source(agreeing), XY).df, [(1.234, 1.0), (2.5, 2.0)], "x double, y double")
    assert "--decimal" in refusal(spark, write(tmp_path / "b.csv", rows + "2.5;2\n"), XY)


def test_declared_options(spark, tmp_path):
    path = write(tmp_path / "a.dat", "x:y\nгород:x:y\nМосква:1.234:-999\nТверь:?:2,5\n", "cp1251")
    source = Source(
        path,
        format="csv",
        encoding="cp1251",
        delimiter=":",
        decimal=",",
        header_line=2,
        missing=["?", "-999"],
    )
    df = load(spark, source, Design("y", ["x"], {"город": ["Тверь", "Москва"]})).df
    assert_rows(df, [(1234.0, 1.0, None), (None, 0.0, 2.5)], "x double, `город=Москва` double, y double")


def test_a_wrong_guess_of_code_page_does_not_cost_rows(spark, tmp_path):
    path = write(tmp_path / "a.csv", "c,y\nМосква,1\n", "cp1251")
    assert "--encoding" in refusal(spark, path, Design("y", categories={"c": ["Тверь", "Москва"]}))
    assert "iconv" in refusal(spark, path, XY, encoding="shift_jis")


def test_categories_clipping_and_ids(spark, tmp_path):
    path = write(
        tmp_path / "a.csv", "id,region,k,x,y\n7.0,NA,1.0,-5,TRUE\n7,EU,2,inf,9\nNA,,3,50,\n8,AS,NA,NA,1e-1\n"
    )
    design = Design(
        "y", ["x"], {"region": ["EU", "NA", "*"], "k": [1, 2]}, {"x": (0, 10), "y": (None, 2)}, "id"
    )
    nan = math.nan
    assert_rows(
        load(spark, Source(path), design).df,
        [
            (0.0, 1.0, 0.0, 0.0, 1.0, "7"),
            (None, 0.0, 0.0, 1.0, 2.0, "7"),
            (10.0, nan, nan, nan, None, None),
            (None, 0.0, 1.0, nan, 0.1, "8"),
        ],
        "x double, `region=NA` double, `region=*` double, `k=2` double, y double, id string",
    )


def test_a_near_miss_is_suggested_and_no_other_name_is_shown():
    with pytest.raises(ValueError, match=r"no column 'spendd'\. Did you mean 'Spend'\?$"):
        csv_header("a.csv", ["A title", "x;Spend;other"], ["x", "spendd"], Source("a.csv"))
