"""One table of cases, through pandas, polars, Arrow, Spark and the job."""

import datetime as dt
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from issp_spark.cells.columns import FrameColumns
from issp_spark.cells.levels import check_categories, level_key
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load_for_scoring
from issp_spark.spark.sql.matching import cell_text, level_position, microseconds

DAYS = [dt.datetime(2022, 1, day) for day in (1, 2, 3)]
HOURS = [dt.datetime(2022, 1, 1, 9 + hour, 30, 0, 500_000 * hour) for hour in (0, 1)] + DAYS[2:]
IN_UTC = [time.replace(tzinfo=dt.timezone.utc) for time in HOURS]
DOSES = [0.1, 1 / 3, 0.7]


def texts(*cells):
    return pa.array(cells)


# Each kind of value: the ways to list its first two as levels, and the types that can hold all three.
KINDS = {
    "days": (
        [
            ["2022-01-01", "2022-01-02"],
            ["2022-01-01 00:00:00", "2022-01-02T00:00"],
            ["2022-01-01 00:00:00+01:00", "2022-01-02 00:00:00.000000+0100"],
            np.array(DAYS[:2], "M8[ns]"),
        ],
        [
            pa.array([day.date() for day in DAYS]),
            pa.array(DAYS),
            texts("2022-01-01", " 2022-01-02 00:00:00.0", "2022-02-30"),
            texts("2022-01-01T00:00+01", "2022-01-02t00:00:00+01:00", "soon"),
        ],
    ),
    "instants": (
        [IN_UTC[:2], ["2022-01-01T10:30+01:00", "2022-01-01 05:30:00.5-0500"]],
        [
            pa.array(IN_UTC),
            pa.array(IN_UTC, pa.timestamp("us", "Asia/Kolkata")),
            texts("2022-01-01T09:30Z", "2022-01-01 16:00:00.50+05:30", "2022-01-01 09:30-02:00"),
        ],
    ),
    "clocks": (
        [HOURS[:2], pd.DatetimeIndex(HOURS[:2])],
        [pa.array(HOURS), texts("2022-01-01T09:30", "2022-01-01 10:30:00.5+02:00", "2022-01-01")],
    ),
    "fractions": (
        [DOSES[:2], np.float32(DOSES[:2]), np.float32(DOSES[:2]).astype(float)],
        [
            pa.array(DOSES, pa.float32()),
            pa.array(DOSES, pa.float32()).cast(pa.float64()),
            texts("0.10", "0.33333334", "0.1000001"),
        ],
    ),
    "whole numbers": (
        [[7, 2**52], ["007", f"{2**52}.0"], pd.Series([7.0, 2.0**52]), pa.array([7, 2**52])],
        [
            pa.array([7, 2**52, 2**52 + 1]),
            pa.array([7.0, 2.0**52, 7.5]),
            pa.array([Decimal("7.00"), Decimal(2**52), Decimal(8)]),
            texts("７．０", f"+{2**52}", "7a"),
        ],
    ),
    "booleans": (
        [[False, True], np.array([False, True]), [0, 1], ["FALSE", "True"]],
        [pa.array([False, True]), pa.array([0, 1, 2]), pa.array([-0.0, 1.0]), texts("False", " TRUE", "2")],
    ),
    "infinities": ([["inf", "-Infinity"]], [pa.array([math.inf, -math.inf, 0.0])]),
    "many": (
        [["Köln", "7", *(f"town {at}" for at in range(10)), *range(100, 120)]],
        [texts("KÖLN", "07", "town"), texts("ko\u0308ln ", "7", "8").dictionary_encode()],
    ),
    "many codes": ([range(-20, 20)], [pa.array([-20, -19, 20], pa.int8())]),
}


def padded(column):
    """Four rows, of which the last are null."""
    return column.take(pa.array([*range(len(column)), *[None] * (4 - len(column))], pa.int8()))


CASES = [
    (f"{kind} {at}", [*check_categories({"c": listed})["c"], "*"], padded(column))
    for kind, (lists, columns) in KINDS.items()
    for at, (listed, column) in enumerate((listed, column) for listed in lists for column in columns)
]
TABLE = pa.table({f"c{at}": column for at, (_, _, column) in enumerate(CASES)})


def check(places, cases=CASES):
    """The first two rows are the first two levels, the third is pooled, and a null is missing."""
    for (name, levels, column), found in zip(cases, places, strict=True):
        expected = np.where(column.is_null(), np.nan, [0, 1, len(levels) - 1, 0])
        np.testing.assert_array_equal(np.array(found, float), expected, err_msg=f"{name}: {column.type}")


FRAMES = {
    "arrow": lambda: TABLE,
    "pandas": TABLE.to_pandas,
    "pandas with Arrow's types": lambda: TABLE.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categories": lambda: TABLE.to_pandas().astype("category"),
    "polars": lambda: pytest.importorskip("polars").from_arrow(TABLE),
    "lists": TABLE.to_pydict,
}


@pytest.mark.parametrize("frame", FRAMES)
def test_a_value_is_one_level_in_memory(frame):
    table = FrameColumns(FRAMES[frame]())
    check(table.positions(f"c{at}", levels, len(levels) - 1) for at, (_, levels, _) in enumerate(CASES))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    pq.write_table(TABLE, path := tmp_path_factory.mktemp("cells") / "cases.parquet")
    return str(path)


def columns_of(df, expressions):
    return list(zip(*df.selectExpr(*expressions).collect(), strict=True))


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_value_is_one_level_on_spark(spark, path, step):
    df = spark.read.parquet(path)
    cases = list(zip(df.schema.fields, CASES, strict=True))[::step]
    places = [level_position(f.name, f.name, f.dataType, levels) for f, (_, levels, _) in cases]
    check(columns_of(df, places), CASES[::step])


@pytest.mark.parametrize("step", [15, pytest.param(1, marks=pytest.mark.slow)])
def test_a_value_is_one_level_in_the_job(spark, path, step):
    listed = {name: levels for name, (_, levels, _) in zip(TABLE.column_names, CASES, strict=True)}
    design = Design("y", categories=dict(list(listed.items())[::step]))
    table = load_for_scoring(spark, Source(path), design)
    places = [
        " + ".join(f"{at} * {table.helpers[f'{name}={level}']}" for at, level in enumerate(levels) if at)
        for name, levels in design.categories.items()
    ]
    check(columns_of(table.df, places), CASES[::step])


def test_spark_and_numpy_find_the_same_levels_and_times(spark, path):
    """But for the names of infinity and of a time with a zone, which Spark does not keep."""
    df, table = spark.read.parquet(path), FrameColumns(TABLE)
    fields = list({str(TABLE[f.name].to_pylist()): f for f in df.schema.fields}.values())
    alike = [
        f
        for f in fields
        if f.dataType.typeName() != "timestamp" and math.inf not in TABLE[f.name].to_pylist()
    ]
    for field, found in zip(
        alike, columns_of(df, [cell_text(f.name, f.dataType) for f in alike]), strict=True
    ):
        codes, keys = table.keys(field.name)
        assert list(map(level_key, found)) == [[*keys, None][code] for code in codes]
    times = [f for f in fields if table.kind(f.name) in ("time", "text")]
    found = columns_of(df, [microseconds(f.name, f.dataType, utc=True) for f in times])
    np.testing.assert_array_equal(np.array(found, float), [table.times(f.name, utc=True) for f in times])


NUMBERS = {
    "1.5": 1.5,
    " -2e3 ": -2000,
    "１２．５": 12.5,
    "－３": -3,
    "TRUE": 1,
    "": None,
    "NaN": None,
    None: None,
}


def test_text_is_the_same_number_in_memory_and_in_the_job(spark, tmp_path):
    column, expected = pa.table({"x": list(NUMBERS)}), np.array(list(NUMBERS.values()), float)
    for frame in (column, column.to_pandas(), column.to_pandas().astype("category")):
        np.testing.assert_array_equal(FrameColumns(frame).numbers("x"), expected)
    pq.write_table(column, tmp_path / "a.parquet")
    table = load_for_scoring(spark, Source(tmp_path / "a.parquet"), Design("y", ["x"]))
    np.testing.assert_array_equal(np.array(columns_of(table.df, table.features)[0], float), expected)


def test_sparks_clock_is_that_of_the_session_and_no_time_fails(spark):
    times = "'0001-01-01 00:00:00Z', '9999-12-31 23:59:59Z', '2021-12-31 23:00:00Z', '2022-01-02 05:00:00Z'"
    before = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        df = spark.sql(
            f"SELECT timestamp(t) c, to_timestamp_ntz(timestamp(t)) n FROM explode(array({times})) AS e(t)"
        )
        levels = ["2022-01-01 00:00+01:00", "2022-01-02", "*"]
        places = [level_position(f.name, f.name, f.dataType, levels) for f in df.schema.fields]
        assert columns_of(df, places) == [(2, 2, 0, 1), (2, 2, 2, 1)]
    finally:
        spark.conf.set("spark.sql.session.timeZone", before)


def test_a_time_of_day_is_one_level():
    times = pa.array([dt.time(9, 30), dt.time(10, 0, 1), dt.time(11)])
    for column in (times, times.to_pandas(), ["09:30", "10:00:01", "x"]):
        for levels in (["09:30", "10:00:01"], check_categories({"c": times[:2]})["c"]):
            assert FrameColumns({"c": column}).positions("c", levels, 2).tolist() == [0, 1, 2]


def test_a_found_level_has_one_name():
    days = [
        "2022-01-01",
        "2022-01-01T00:00:00.000",
        "2022-01-01 00:00Z",
        DAYS[0],
        np.datetime64("2022-01-01"),
    ]
    assert set(map(level_key, days)) == {"2022-01-01"}
    assert level_key("2022-01-01T09:30:00.50-0500") == "2022-01-01 09:30:00.5-05:00"


def test_times_are_compared_by_the_clock_or_as_instants():
    table = FrameColumns({"c": pd.DatetimeIndex(["1970-01-01 03:00", None], tz="Asia/Kolkata")})
    np.testing.assert_array_equal(table.times("c"), [3 * 3.6e9, np.nan])
    np.testing.assert_array_equal(table.times("c", utc=True), [-2.5 * 3.6e9, np.nan])


def test_a_column_may_be_in_the_index():
    data = pd.DataFrame({"id": [5, 6], "x": [0.5, 1.5], "g": ["a", "b"]}).set_index(["id", "g"])
    table = FrameColumns(data.assign(g=[1, 2]))
    assert (table.names, table.numbers("ID").tolist(), table.kind("g")) == (["x", "g"], [5, 6], "number")
    assert FrameColumns(data).positions("g", ["b", "a"], None).tolist() == [1, 0]
