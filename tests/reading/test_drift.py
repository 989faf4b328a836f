"""Files of one table that differ, and folders that are more than their files."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from issp_spark.reading import files
from issp_spark.reading.design import Design
from issp_spark.reading.formats import columnar, lakes
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load_for_scoring
from tests.reading.helpers import XY, refusal, rows, save, slow, write


@pytest.fixture(params=["at hand", pytest.param("remote", marks=pytest.mark.slow)])
def reach(request, monkeypatch):
    """As on an object store, where only Spark can open a file."""
    if request.param == "remote":
        for module in (files, columnar, lakes):
            monkeypatch.setattr(module, "local_path", lambda spark, uri: None)


def parts(folder, kind, *frames):
    for number, frame in enumerate(frames):
        save(pd.DataFrame(frame), folder / f"é {number}%[x].{kind}")
    return folder


@pytest.mark.parametrize("kind", ["parquet", *slow("orc", "json")])
def test_respelled_and_widened_columns_lose_no_row(spark, tmp_path, kind):
    parts(
        tmp_path,
        kind,
        {"card_debt": np.int32([1]), "y": [2.0], "id": [7]},
        {"Y": [3], "Card Debt": [2.5], "id": ["007"], "extra": ["a"]},
        {"card_debt": ["3.5"], "y": [True], "id": [7.0]},
    )
    design = Design("y", ["card_debt"], privacy_id="id")
    assert rows(spark, tmp_path, design) == [(1, 2, "7"), (2.5, 3, "7"), (3.5, 1, "7")]


@pytest.mark.parametrize("kind", ["parquet", "json", *slow("orc", "csv")])
def test_a_column_that_a_file_lacks_stops_the_job(spark, tmp_path, kind):
    parts(tmp_path, kind, {"debt": [1], "y": [2]}, {"debts": [3], "y": [4]})
    message = refusal(spark, tmp_path, Design("y", ["debt"]))
    assert f"é 1%[x].{kind} has no column 'debt'" in message and "Did you mean 'debts'" in message


def test_a_filter_passes_over_folders_that_lack_a_column_and_empty_columns(spark, tmp_path, reach):
    parts(tmp_path / "year=2019", "parquet", {"y": [0]})
    parts(
        tmp_path / "year=2020", "parquet", {"x": [1], "y": [2], "c": ["a"]}, {"x": [3], "y": [4], "c": [None]}
    )
    assert rows(spark, tmp_path, where="year > 2019 AND c = 'A'") == [(1, 2)]


def test_scoring_joins_the_spellings_and_types(spark, tmp_path):
    parts(tmp_path, "parquet", {"x": [1], "Note": [5]}, {"X": [2.5], "note": ["a"]})
    scored = load_for_scoring(spark, Source(tmp_path), XY).df
    assert scored.columns[:2] == ["x", "Note"]
    assert sorted(map(tuple, scored.collect())) == [(1, "5", 1), (2.5, "a", 2.5)]


def test_types_that_spark_lacks(spark, tmp_path, reach):
    when = [datetime.datetime(2023, 12, 31, 23, 59, 59, 5), datetime.datetime(2024, 1, 1)]
    table = {
        "when": pa.array(when, pa.timestamp("ns")),
        "zoned": pa.array(when, pa.timestamp("ns", "UTC")),
        "clock": [datetime.time(9, 30)] * 2,
        "kind": pa.array(["a", "b"]).dictionary_encode(),
        "x": pa.array([1, 2], pa.uint8()),
        "y": [3.0, 4.0],
    }
    pq.write_table(pa.table(table), path := tmp_path / "a.parquet", version="2.6")
    assert rows(spark, path, where="`when` >= '2024-01-01' AND year(zoned) > 2000") == [(2, 4)]
    assert load_for_scoring(spark, Source(path), XY).df.selectExpr("string(`when`)", "clock").first() == (
        str(when[0]),
        "09:30:00",
    )


def test_a_delta_table_is_never_read_as_its_files(spark, tmp_path, reach):
    deltalake = pytest.importorskip("deltalake")
    table = tmp_path / "lake" / "people.parquet"
    for x in (1, 2):
        frame = pa.table({"x": [x], "y": [0], "year": [2020]})
        deltalake.write_deltalake(str(table), frame, mode="overwrite", partition_by=["year"])
    for path in (table.parent, table / "year=2020", table / "*" / "*.parquet", next(table.rglob("part-*"))):
        assert "Delta table in 'people.parquet'" in refusal(spark, path, XY)
    assert "Delta table in" in refusal(spark, table, XY, format="parquet")
    for version in range(9):  # as UniForm writes them
        write(table / "metadata" / f"v{version}.metadata.json", "{}")
    assert "reader for Delta tables" in refusal(spark, table, XY)


@pytest.mark.parametrize(
    ("kind", "log"), [("Hudi", ".hoodie/hoodie.properties"), ("Iceberg", "metadata/v1.metadata.json")]
)
def test_nor_are_hudi_and_iceberg_tables(spark, tmp_path, kind, log):
    write(tmp_path / "t" / log, "{}")
    parts(tmp_path / "t" / "data", "parquet", {"x": [1], "y": [2]})
    assert f"reader for {kind} tables" in refusal(spark, tmp_path / "t", XY)
    for path in (tmp_path, tmp_path / "t" / "data"):
        assert f"{kind} table in 't'" in refusal(spark, path, XY)
