import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from issp_spark import SchemaError
from issp_spark.cells.columns import FrameColumns
from issp_spark.formula.model_matrix import factor_values, feature_matrix
from issp_spark.formula.parsing import parse_formula
from tests.formula import typed_cases
from tests.frames.wages import opened, wages

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAN, INF = np.nan, np.inf


def values(term, **columns):
    (factor,) = parse_formula(f"y ~ {term}").factors
    return factor_values(factor, FrameColumns(pd.DataFrame(columns, copy=False)))


@pytest.mark.parametrize(
    ("term", "cells", "expected"),
    [
        ("log(x)", [1, 0, -1, NAN, INF], [0, NAN, NAN, NAN, NAN]),
        ("exp(log1p(x))", [0, -1], [1, NAN]),
        ("I(1 / (1 / x))", [2, 0, -0.0], [2, NAN, NAN]),
        ("I(1 / (1 + exp(x)))", [0, 1000, INF], [0.5, 0, NAN]),
        ("I(x ** 0)", [5, NAN], [1, NAN]),
        ("I(sqrt(x) != 1)", [1, 4, -1, NAN], [0, 1, NAN, NAN]),
        ("I((x > 0) | (1 < 2))", [-1, NAN], [1, NAN]),
        ("I(0 < x <= 2)", [0, 2, 3], [0, 1, 0]),
        ("maximum(x, 1)", [0, NAN], [1, NAN]),
        ("I(x != 'New York')", ["new  york ", "Paris", None, " "], [0, 1, NAN, NAN]),
    ],
)
def test_what_is_undefined_is_missing_and_warns_of_nothing(term, cells, expected):
    np.testing.assert_array_equal(values(term, x=cells), expected)


@pytest.mark.parametrize("library", ["arrow", "pandas", "pandas on arrow", "polars"])
def test_a_column_is_compared_in_its_own_type(library):
    table = typed_cases.TABLE
    if library == "polars":
        table = pytest.importorskip("polars").from_arrow(table)
    elif library != "arrow":
        table = table.to_pandas(
            types_mapper={pa.int64(): pd.Int64Dtype()}.get if library == "pandas" else pd.ArrowDtype
        )
    columns = FrameColumns(table)
    assert typed_cases.found(factor_values(f, columns) for f in typed_cases.FACTORS) == typed_cases.CASES


def test_types_that_only_a_frame_has():
    assert list(values("I(x >= 0.2)", x=np.float16([0.1, 0.2]))) == [0, 1]
    assert list(values(f"I(x < {2**64 - 1})", x=np.uint64([2**64 - 2, 2**64 - 1]))) == [1, 0]
    assert list(values(f"I(x > {2**70})", x=[2**70, 2**70 + 1])) == [0, 1]
    assert list(values("I(x > '09:00')", x=[dt.time(9), dt.time(9, 0, 1)])) == [0, 1]
    times = pd.date_range("2022-01-01 23:30", periods=2, freq="60min", tz="UTC")
    berlin = times.tz_convert("Europe/Berlin")
    assert (
        list(values("I(x >= '2022-01-02')", x=berlin))
        == [1, 1]
        == list(values("I(x == z)", x=berlin, z=times))
    )


def test_what_is_no_date_is_not_compared_with_one():
    for term in ("I(educ > '2022-01-02')", "I(region > '2022-01-02')"):
        with pytest.raises(SchemaError, match="compared with a date"):
            opened(wages(10), f"wage ~ {term}")


@pytest.mark.parametrize(
    "term",
    [
        *("I(x ** 1.7)", "I(x ** 2)", "I(1.1 ** x)", "arctan2(x, 3)", "arccosh(x + 1)"),
        *(
            f"{name}(x)"
            for name in ("log", "log1p", "log2", "log10", "exp", "expm1", "cbrt", "sin", "cos", "tan")
        ),
        *(
            f"{name}(x / 51)"
            for name in ("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arctanh")
        ),
    ],
)
def test_a_rows_value_does_not_depend_on_its_place(term):
    x = np.random.default_rng(0).uniform(0, 50, 2001)
    whole = values(term, x=x)
    assert np.array_equal(values(term, x=x[::-1]), whole[::-1])
    assert np.array_equal(values(term, x=np.append([NAN, -1, 1e308], x))[3:], whole)
    assert [values(term, x=x[at : at + 1])[0] for at in range(30)] == list(whole[:30])


def keys(table):
    codes, distinct = FrameColumns(table).keys("c")
    return [[*distinct, None][code] for code in codes]


def test_a_cells_level_does_not_depend_on_the_other_cells():
    cells = [
        True,
        1,
        1.0,
        "1.0",
        Decimal("1.00"),
        "a\0b",
        "a\0c",
        b"A",
        pd.NA,
        pd.NaT,
        NAN,
        Decimal("sNaN"),
        [1],
    ]
    expected = ["true", "1", "1", "1", "1", "a b", "a c", "a", None, None, None, None, "[1]"]
    for part in (slice(None), slice(None, None, -1), slice(5, 7), slice(0, 2)):
        assert keys(pd.DataFrame({"c": pd.Series(cells[part], dtype=object)})) == expected[part]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array(["A", None, "a"]), ["a", None, "a"]),
        (pa.array(["A", None, "b"]).dictionary_encode(), ["a", None, "b"]),
        (pa.array([0.1, None, 2], pa.float32()), ["0.1", None, "2"]),
        (pa.array([2, None, 3], pa.int8()), ["2", None, "3"]),
        (pa.array([True, None, False]), ["true", None, "false"]),
        (pa.array([Decimal("2.50"), None]), ["2.5", None]),
        (pa.array([dt.date(2020, 1, 2), None]), ["2020-01-02", None]),
        (pa.array([dt.datetime(2020, 1, 2, 3), None]), ["2020-01-02 03:00:00", None]),
        (pa.array([], pa.string()), []),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_every_library_reads_a_level_alike(column, expected):
    pl = pytest.importorskip("polars")
    table = pa.table({"c": column})
    for frame in (
        table,
        table.to_pandas(),
        table.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_arrow(table),
    ):
        assert keys(frame) == expected


@pytest.mark.filterwarnings("ignore::issp_spark.errors.UnmatchedLevelsWarning")
def test_scoring_needs_no_label_and_takes_an_unknown_level_for_the_reference():
    result, _ = opened(wages(), "wage ~ region + C(grade, levels=[1, 2]) + log(educ)")
    rows = {"region": ["SOUTH", "mars", None, "north"], "grade": [2.0, 1, 1, 3], "educ": [1, 1, 1, 0]}
    expected = [[0, 1, 1, 0], [0, 0, 0, 0], [NAN, NAN, 0, 0], [1, 0, NAN, NAN]]
    for data in (rows, pd.DataFrame(rows)):
        np.testing.assert_array_equal(feature_matrix(data, result.names, result.formula), expected)
    with pytest.raises(SchemaError, match="no column 'educ'"):
        feature_matrix(pd.DataFrame(rows).drop(columns="educ"), result.names, result.formula)


def test_without_a_formula_a_frame_is_read_by_name_and_an_array_in_order():
    frame = pd.DataFrame({"const": 1.0, "b": [2, INF], "a": [1, 3]})
    np.testing.assert_array_equal(feature_matrix(frame, ["a", "b"], None), [[1, 2], [3, NAN]])
    np.testing.assert_array_equal(feature_matrix(frame[["b", "a"]], ["x0", "x1"], None), [[2, 1], [NAN, 3]])
    np.testing.assert_array_equal(feature_matrix([1, None], ["a", "b"], None), [[1, NAN]])
    with pytest.raises(SchemaError, match="2 columns"):
        feature_matrix(np.ones((2, 3)), ["a", "b"], None)
