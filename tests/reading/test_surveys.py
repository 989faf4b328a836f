import datetime
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from issp_spark.reading.design import Design
from tests.reading.helpers import SECRET, XY, refusal, rows, save, write

pyreadstat = pytest.importorskip("pyreadstat")
openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")


def workbook(path, merged=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    if merged:
        sheet.merge_cells(merged)
    book.save(path)
    return path


def test_spss_labels_and_declared_missing_codes(spark, tmp_path):
    frame = pd.DataFrame({"SEX": [1, 2, 2, 9], "x": [1, 5, 98, 3], "y": [1.0, 2, 3, 4], "unused": 0})
    labels = {"SEX": {1: "Male", 2: "Female", 9: "Refused"}, "x": {1: "low", 5: "high"}}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(
        frame, str(path), variable_value_labels=labels, missing_ranges={"x": [{"lo": 97, "hi": 99}]}
    )
    expected = [(1, 0, 1), (3, None, 4), (5, 1, 2), (None, 1, 3)]
    assert rows(spark, path, Design("y", ["x"], {"sex": ["male", "female"]})) == expected
    assert rows(spark, path, Design("y", ["x"], {"sex": [1, "*"]}), missing="refused") == expected
    found = Design("y", categories={"sex": []})
    assert rows(spark, path, found, where="sex <> 'male' AND sex < 9 AND x > 1") == [("Female", 2)]


@pytest.mark.slow
def test_stata_labels_dates_and_lettered_missing_values(spark, tmp_path):
    days = [datetime.date(2023, 12, 31), datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
    frame = pd.DataFrame({"x": [1.0, 2.0, "a"], "y": [1, 2, 3], "day": days, "kids": [1, 2, 1]})
    path = tmp_path / "a.dta"
    pyreadstat.write_dta(
        frame, str(path), missing_user_values={"x": ["a"]}, variable_value_labels={"kids": {1: "0", 2: "1"}}
    )
    design = Design("y", ["x"], {"kids": [0, 1]})
    assert rows(spark, path, design, where="day >= '2024-01-01'") == [(2, 1, 2), (None, 0, 3)]


@pytest.mark.slow
def test_sas_transport_and_plain_stata(spark, tmp_path):
    frame = pd.DataFrame({"x": [1.5, np.nan], "y": [2.0, 3.0]})
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"))
    assert (
        rows(spark, tmp_path / "a.xpt")
        == rows(spark, save(frame, tmp_path / "a.dta"))
        == [(1.5, 2), (None, 3)]
    )


def test_a_workbook_with_notes_titles_and_mixed_cells(spark, tmp_path):
    header = [None, "Day", "X", "y"]
    data = [["Survey of x"], [], header, [None, datetime.date(2024, 1, 15), 1.234, True], [], header]
    data += [
        [None, "1/16/2024", " 1,200.5", "#N/A"],
        [None, datetime.datetime(2023, 1, 1, 9), 3, 4],
        ["Source: us"],
    ]
    path = workbook(tmp_path / "a.xlsx", Notes=[["x", "a number"]], Data=data)
    write(tmp_path / "~$a.xlsx", "lock")
    assert rows(spark, tmp_path, where="day >= '2024-01-01'") == [(1.234, 1), (1200.5, None)]
    assert rows(spark, path, where="x < 1.5", decimal=".") == [(1.234, 1)]


def test_several_sheets_need_the_option(spark, tmp_path):
    path = workbook(tmp_path / "a.xlsx", North=[["x", "y"], [1.234, 2]], South=[["y", "x"], [4, "3,5"]])
    assert "'North', 'South' of a.xlsx" in refusal(spark, path, XY)
    assert rows(spark, path, sheet=["north", "South"], decimal=",") == [(1.234, 2), (3.5, 4)]
    assert "no sheet 'East'" in refusal(spark, path, XY, sheet="East")


def test_what_a_workbook_has_lost(spark, tmp_path):
    lines = [["id", "x", "y"], [1234567890123456789, 1, 2], [None, None, 3]]
    assert "merged" in refusal(spark, workbook(tmp_path / "a.xlsx", "B2:B3", Data=lines), XY)
    path = workbook(tmp_path / "b.xlsx", Data=lines)
    assert "ids as text" in refusal(spark, path, Design("y", ["x"], privacy_id="id"))
    assert "formulas" in refusal(spark, workbook(tmp_path / "c.xlsx", Data=[["x", "y"], [1, "=2*A2"]]), XY)


def archive(path, files):
    with zipfile.ZipFile(path, "w") as book:
        for name, content in files.items():
            book.writestr(name, content)
    return path


def ods(path, span):
    """A sheet of notes with merged cells, then the data below two empty rows and beside two empty columns."""

    def row(*cells, first=""):
        each = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p></table:table-cell>'
        filled = "".join(each.format("" if at else first, cell) for at, cell in enumerate(cells))
        return f'<table:table-row><table:table-cell table:number-columns-repeated="2"/>{filled}</table:table-row>'

    blank = '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
    spans = 'table:number-rows-spanned="{}"'.format
    sheets = {
        "Notes": blank * 2 + row("a", first=spans(2)),
        "Data": blank + row("id", "x", "y") + row(7, 1, 2, first=spans(span)) + row(8, 3, 4),
    }
    tables = "".join(
        f'<table:table table:name="{name}">{rows}</table:table>' for name, rows in sheets.items()
    )
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    files = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<a/>"}
    return archive(
        path, files | {"content.xml": f"<office:document-content {spaces}>{body}</office:document-content>"}
    )


def xlsb(path, span):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 2)) + record(145)
    for at, cells in enumerate([("id", "x", "y"), "712", "834"]):
        sheet += record(0, struct.pack("<I13x", at))
        sheet += b"".join(
            record(6, struct.pack("<I4x", column) + text(cell)) for column, cell in enumerate(cells)
        )
    sheet += record(146) + record(176, struct.pack("<4I", 1, span, 0, 0)) + record(130)
    book = record(143) + record(156, bytes(8) + text("rId1") + text("Data")) + record(144) + record(132)
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    root = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = link.replace("Id=", f'Type="{root}/worksheet" Id=')
    top = f'<Relationships><Relationship Id="r" Type="{root}/officeDocument" Target="xl/workbook.bin"/></Relationships>'
    files = {"_rels/.rels": top, "xl/workbook.bin": book, "xl/_rels/workbook.bin.rels": link}
    return archive(path, files | {"xl/worksheets/sheet1.bin": sheet})


@pytest.mark.slow
@pytest.mark.parametrize("made", [ods, xlsb])
def test_merged_ids_stop_the_job_in_every_kind_of_workbook(spark, tmp_path, made):
    path, people = tmp_path / f"a.{made.__name__}", Design("y", ["x"], privacy_id="id")
    assert "merged" in refusal(spark, made(path, 2), people)
    assert rows(spark, path) == [(1, 2), (3, 4)]
    assert len(rows(spark, made(path, 1), people)) == 2


def test_a_portable_file_takes_an_encoding(spark, tmp_path):
    path = tmp_path / "a.por"
    pyreadstat.write_por(pd.DataFrame({"y": [1.0, 2.0], "city": ["K~~v", "Bonn"]}), str(path))
    write(path, path.read_bytes().replace(b"K~~v", "Київ".encode("cp1251")))
    assert rows(spark, path, Design("y", categories={"city": []}), encoding="cp1251") == [
        ("Bonn", 2),
        ("Київ", 1),
    ]


def test_a_label_may_mark_totals_and_an_unread_column_is_suggested(spark, tmp_path):
    frame = pd.DataFrame({"region": pd.Categorical(["North", "Total"]), "x": 1, "y": 2, "income": 3})
    path = save(frame, tmp_path / "a.dta")
    assert "Column 'region' marks a row of totals" in refusal(spark, path, XY)
    assert "Did you mean 'income'" in refusal(spark, path, Design("y", ["incme"]))


@pytest.mark.parametrize(("name", "package"), [("a.sas7bdat", "pyreadstat"), ("a.xls", "python_calamine")])
def test_a_damaged_file_and_a_missing_extra(spark, tmp_path, monkeypatch, name, package):
    path = write(tmp_path / name, SECRET)
    assert f"Cannot read {name}" in refusal(spark, path, XY)
    monkeypatch.setitem(sys.modules, package, None)
    assert "pip install py" in refusal(spark, path, XY)
