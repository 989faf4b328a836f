import datetime
from decimal import Decimal

import pandas as pd
import pytest
from pyspark.sql import functions as F
from sqlglot import exp

from issp_spark.reading import dates
from issp_spark.reading.parts import Part, stored_as
from issp_spark.reading.spec import Source
from issp_spark.reading.where.condition import Condition
from issp_spark.reading.where.typing import Filter
from issp_spark.reading.where.wording import compared
from tests.reading.helpers import SECRET, XY, refusal, rows, save, slow, write

COLUMNS = ["n", "Signed Up", "shipped", "city", "code", "member", "at", "long"]
CELLS = [
    ("9", "12/31/2023", "2024-01-02", "Köln", "01", "yes", "9:30", str(2**60)),
    ("25.0", "01/15/2024", "2024-01-14", "KO\u0308LN ", "1", "No", "1:15 PM", str(2**60 + 1)),
    ("1,200.5", "20 Mar 2024", "2024-03-20T10:00:00Z", "New\xa0York", "A", "TRUE", "18:00:01", "3.0"),
    ("n/a", "NA", "", "NA", "a", "", None, None),
]
KEPT = {
    "n >= '21'": [1, 2],
    "n = '25'": [1],
    "n IN ('1200.50', 'x')": [2],
    "n BETWEEN '9' AND 25": [0, 1],
    "abs(-n) * 2 > 20 AND city LIKE 'kö%'": [1],
    "coalesce(n, 0) < 10": [0, 3],
    "cast(n AS int) = 1200 OR n IS NULL": [2, 3],
    "signed_up >= '2024-01-01'": [1, 2],
    "signed_up = '2024-01-15'": [1],
    "signed_up >= '2024' AND `signed up` < '2024-02'": [1],
    "signed_up < DATE '2024-01-01'": [0],
    "year(signed_up) = '2024' AND month(signed_up) > 1": [2],
    "datediff(shipped, signed_up) = 2": [0],
    "signed_up + INTERVAL 1 DAY = '2024-01-01'": [0],
    "shipped > signed_up": [0, 2],
    "to_date(substr(shipped, 1, 10), 'yyyy-MM-dd') > '2024-01-10'": [1, 2],
    "date_format(signed_up, 'MM') = '12'": [0],
    "at BETWEEN '09:00' AND '17:00'": [0, 1],
    "city = 'köln'": [0, 1],
    "upper(city) <> 'Köln'": [2],
    "city IN ('new  york', 'NA')": [2, 3],
    "startswith(city, 'new ')": [2],
    "CASE city WHEN 'Köln' THEN n > 10 ELSE false END": [1],
    "string(city) = 'Köln'": [0],
    "city RLIKE '^K.ln$'": [0],
    "code = '01'": [0],
    "code = 'a'": [2, 3],
    "code = 'a' AND code <> 'A'": [3],
    "try_cast(code AS int) = 1": [0, 1],
    "member": [0, 2],
    "member = false OR member = ''": [1, 3],
    "add_months(DATE '2024-01-15', n) = '2026-02-15'": [1],
    f"long = {2**60 + 1} OR cast(long AS bigint) = 3": [1, 2],
    "city <> code AND id < 2": [0, 1],
}


def test_a_comparison_binds_closer_than_is_as_in_spark():
    """Older versions of sqlglot would have n compared with a truth value."""
    condition = Condition("n = '25' IS TRUE")
    assert [condition.written(side) for side in compared(condition.tree.find(exp.EQ))[1]] == ["n", "'25'"]


@pytest.mark.slow
@pytest.mark.once
def test_a_column_of_text_is_read_as_what_it_is_compared_with(spark):
    schema = "id int, " + ", ".join(f"`{name}` string" for name in COLUMNS)
    df = spark.createDataFrame([(at, *row) for at, row in enumerate(CELLS)], schema).coalesce(1)
    part = Part(df, stored_as(df.schema.fields), "csv", "")
    filters = [Filter(part, Source("a.csv", where=condition), {}) for condition in KEPT]
    verdicts = df.selectExpr(*(f"{each.sql} AS kept" for each in filters)).collect()
    kept = {text: [at for at, row in enumerate(verdicts) if row[place]] for place, text in enumerate(KEPT)}
    assert kept == KEPT


TYPED = [
    (0, "Al's", 7, 2**60, Decimal("1.50"), datetime.datetime(2024, 1, 1, 6), [1, 2], "12"),
    (1, "Als", -7, 2**60 + 1, Decimal("-2.25"), datetime.datetime(2024, 1, 2, 18), [], "x"),
    (2, 'a\\b"%\nz', None, 3, None, datetime.datetime(2024, 3, 31), [7], None),
]
AS_IN_SPARK = [
    r"s = 'Al\'s'",
    "s = 'Al' 's'",
    r"""s IN ("Al's", 'a\\b"%\nz')""",
    r"s = '\u0041\154s'",
    r"s LIKE '%\%_' OR s LIKE r'%\\c%'",
    "s LIKE '%X%_' ESCAPE 'X'",
    r"s RLIKE '^\\w+$' /* or not */ -- nor this",
    "s NOT LIKE ANY ('%s', 'A%')",
    "concat(s, NULL) IS NULL AND s || 's' = 'Alss'",
    "trim(BOTH 's' FROM s) = 'Al' OR substring(s FROM 3 FOR 1) = 'b'",
    "t - INTERVAL 1 DAY 12 HOURS < TIMESTAMP '2024-01-01 07:00:00'",
    "t + INTERVAL -1 DAY -12 HOURS > '2024-01-01 07:00'",
    "t - INTERVAL '1 12' DAY TO HOUR < '2024-01-01 07:00'",
    "t - INTERVAL '1 year 1 month' >= DATE '2023-02-28'",
    "t - 2 * INTERVAL 1 DAY 1 HOUR < '2023-12-31 17:00'",
    "timestampdiff(HOUR, TIMESTAMP '2024-01-01', t) = 42 OR datediff(HOUR, t, '2024-01-01') = -6",
    "date_format(t, 'EEE d yy') = 'Tue 2 24' OR date_format(t, 'D') = '91'",
    "extract(DAY FROM t) = 2 OR date_trunc('month', t) = '2024-03-01'",
    "date_add(t, n) = '2024-01-08' OR date_sub(t, n) = '2024-01-09'",
    "hour(from_utc_timestamp(t, 'Asia/Tokyo')) = 15",
    "t < current_date AND t < now()",
    "n % 4 = -3 OR n div 2 = 3",
    "n <=> NULL = true",
    "(n IS NOT NULL) = false",
    "!(n > 0) OR -n >>> 1 > 5",
    "n NOT BETWEEN -7Y AND 1e0",
    "log(2, big) < 2 OR round(cost, 1) = -2.3BD",
    f"big = {2**60 + 1}L",
    "cast(cost AS int) = 1 OR cost::decimal(3, 1) = -2.3",
    "exists(list, v -> v = n) OR size(list) > 1 AND element_at(list, 1) = 1",
    "try_cast(text AS int) IS NULL",
    "CASE WHEN id = 0 THEN cast(trim(text) AS int) > 5 ELSE false END",
    "nvl2(n, s, 'Als') = 'Als' AND if(isnull(n), 1, 2) = 1",
]


def test_the_rows_are_those_that_spark_keeps(spark):
    schema = (
        "id int, s string, n int, big long, cost decimal(4, 2), t timestamp, list array<int>, text string"
    )
    df = spark.createDataFrame(TYPED, schema).coalesce(1)
    part = Part(df, stored_as(df.schema.fields), "table", "")
    same = {text: text for text in AS_IN_SPARK} | {
        "s = 'Al''s'": r"s = 'Al\'s'",
        's LIKE "%""%"': "s LIKE '%\"%'",
    }
    if spark.version < "4":  # whose own SQL lacks these
        same = {text: own for text, own in same.items() if "::" not in text and ">>>" not in text}
    ours = df.selectExpr(
        *(f"{Filter(part, Source('a', where=text), {}).sql} AS kept" for text in same)
    ).collect()
    theirs = df.select(*(F.expr(text).alias("kept") for text in same.values())).collect()
    assert dict(zip(same, zip(*ours, strict=True), strict=True)) == dict(
        zip(same, zip(*theirs, strict=True), strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("ansi", ["false", "true"])
def test_a_cell_that_cannot_be_cast_stops_the_job(spark, tmp_path, ansi):
    path, before = (
        write(tmp_path / "a.csv", f"n,x,y\n{SECRET},1,2\n5,3,4\n"),
        spark.conf.get("spark.sql.ansi.enabled"),
    )
    spark.conf.set("spark.sql.ansi.enabled", ansi)
    try:
        for where in ("CAST(n AS int) > 1", "coalesce(CAST(n AS double), 0) > 1"):
            assert "Column 'n' holds text" in refusal(spark, path, XY, where=where)
        assert "use try_cast" in refusal(spark, path, XY, where="CAST(lower(n) AS int) > 1")
        assert rows(spark, path, where="try_cast(n AS int) > 1 AND x > 1 AND int(n) > 1") == [(3, 4)]
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)


def test_dates(spark):
    day = datetime.datetime(2024, 1, 15)
    plain = [
        "2024-01-15",
        "2024/1/15",
        "20240115",
        "15.01.2024",
        "15/1/2024",
        "1-15-2024",
        "15JAN2024",
        "Jan. 15, 2024",
    ]
    cases = [(text, None, day) for text in plain] + [
        ("1/15/2024 12:05:30 AM", None, day.replace(minute=5, second=30)),
        ("2024-01-15T23:00:00+05:30", None, day.replace(hour=23)),
        ("01/1/2024", None, day.replace(day=1)),
        ("01/02/2024", "dmy", day.replace(month=2, day=1)),
        ("01/02/2024", "mdy", day.replace(day=2)),
        ("15-Jan-24", "dmy", day),
        ("24/01/15", "ymd", day),
        ("1/15/55", "mdy", day.replace(year=1955)),
        ("01/02/2024", None, dates.TWO_DATES),
        ("15/01/24", None, dates.TWO_DATES),
        ("15/01/2024", "mdy", dates.NO_DATE),
        ("2024-02-30", None, dates.NO_DATE),
        ("45306", None, dates.NO_DATE),
    ]
    orders = [None, "dmy", "mdy", "ymd"]
    df = spark.createDataFrame([(text,) for text, _, _ in cases], "c string").coalesce(1)
    read = df.selectExpr(
        *(f"coalesce({dates.date_mark('c', o)}, string({dates.date('c', o)})) AS d" for o in orders)
    )
    got = [
        (text, row[orders.index(order)]) for (text, order, _), row in zip(cases, read.collect(), strict=True)
    ]
    assert got == [(text, str(expected)) for text, _, expected in cases]


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("id > (SELECT avg(id) FROM range(3))", "one row at a time"),
        ("id IN (TABLE t)", "one row at a time"),
        ("id > avg(id)", "one row at a time"),
        ("id > lag(id) OVER (ORDER BY id)", "one row at a time"),
        ("monotonically_increasing_id() < 5", "one row at a time"),
        ("rand() < 0.5", "one row at a time"),
        ("_metadata.row_index < 5", "one row at a time"),
        ("identifier('_meta' || 'data.row_index') < 5", "one row at a time"),
        ("id >", "one row at a time"),
        ("id + 1", "one row at a time"),
        ("idd > 1", "Did you mean 'id'"),
        ("id > '1,5'", "cannot tell what '1,5' is"),
        ("day > '01/02/2024'", "'2024-01-31'"),
    ],
)
def test_conditions_that_are_refused(spark, condition, words):
    df = spark.range(3).selectExpr("id", "'' AS day")
    with pytest.raises(ValueError, match=words):
        Filter(Part(df, stored_as(df.schema.fields), "table", ""), Source("a.csv", where=condition), {})


@pytest.mark.parametrize("kind", ["csv", *slow("parquet")])
def test_a_date_that_reads_two_ways_needs_the_option(spark, tmp_path, kind):
    frame = pd.DataFrame({"signed": ["12/31/2023", "01/02/2024", "02/01/2024"], "x": [1, 2, 3], "y": 0})
    path, where = save(frame, tmp_path / f"a.{kind}"), "signed >= '2024-01-15'"
    assert "--date-order" in refusal(spark, path, XY, where=where)
    assert rows(spark, path, where=where, date_order="mdy") == [(3, 0)]


def test_typed_columns_take_quoted_values_and_missing_codes(spark, tmp_path):
    days = [datetime.date(2024, 1, 2)] * 3 + [datetime.date(9999, 12, 31)]
    frame = pd.DataFrame(
        {"Net Age": [21, 22, 999, 30], "day": days, "s": [{"f": "A"}] * 4, "x": range(4), "y": 0}
    )
    where = "net_age >= '21.5' AND day > '2024/1/1' AND s.f = 'a'"
    assert rows(spark, save(frame, tmp_path / "a.parquet"), where=where, missing=["999", "9999-12-31"]) == [
        (1, 0)
    ]


def test_csv_numbers_compare_as_numbers_and_dropped_rows_are_not_checked(spark, tmp_path):
    path = write(
        tmp_path / "a.csv",
        "Region;Net Age;x;y\nNA;30,5;1;2\nNA;4;?;?\nNA;100;3;4\nNA;;5;6\nTotal;many;9;12\n",
    )
    assert rows(spark, path, where="net_age > 30 AND region = 'NA'") == [(1, 2), (3, 4)]
    assert "Column 'Net Age' holds text" in refusal(spark, path, XY, where="net_age > 30")


def test_doubt_in_a_dropped_row_still_stops_the_job(spark, tmp_path):
    path = write(tmp_path / "a.csv", "n;x;y\n1.200;1,5;2\n500;2,5;3\n")
    assert "--decimal" in refusal(spark, path, XY, where="n > 100")


def test_a_filter_that_fails_on_a_row_shows_no_cell(spark, tmp_path, caplog, capfd):
    path = save(pd.DataFrame({"x": [1], "y": [2], "note": [SECRET]}), tmp_path / "a.parquet")
    message = refusal(spark, path, XY, where="cast(trim(note) AS int) > 0")
    assert "try_cast" in message and SECRET not in message
    assert SECRET not in caplog.text + "".join(capfd.readouterr())
