"""Who is one person follows from the id alone."""

import datetime as dt
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from issp_spark.cells.ids import person_codes
from issp_spark.errors import SchemaError

pytestmark = pytest.mark.filterwarnings("error")

BIG = 2**60
TEXT = ["a\0b", "a\0c", "a", "a\0", "A", "a\0b"]
SURROGATES = ["\ud800", "\ud801", "\ud800x", "\ud800"]
NUMBERS = [BIG, BIG + 1, BIG + 2, BIG]


def people(ids):
    """The codes, renumbered in order of appearance."""
    numbers = {-1: -1}
    return [numbers.setdefault(code, len(numbers) - 1) for code in person_codes(ids, len(ids)).tolist()]


def apart(values):
    return [*range(len(values) - 1), 0]


@pytest.mark.parametrize("values", [TEXT, SURROGATES, NUMBERS], ids=["NULs", "surrogates", "big integers"])
@pytest.mark.parametrize(
    "column", [list, lambda v: np.array(v, object), lambda v: pd.Series(v, dtype=object)]
)
def test_one_more_id_never_regroups_the_others(values, column):
    assert people(column(values)) == apart(values)
    for other in (None, np.nan, pd.NA, pd.NaT, np.ma.masked, Decimal("sNaN"), np.float32("nan")):
        assert people(column([*values, None]) if other is None else [*values, other]) == [*apart(values), -1]
    for other in (0.5, "z", b"a", (1, 2), np.float64(3)):
        assert people([*values, other]) == [*apart(values), len(values) - 1]


def test_inferring_a_type_would_regroup_them():
    assert [len(set(pd.Series(ids).dropna())) for ids in (NUMBERS, [*NUMBERS, None])] == [3, 1]


@pytest.mark.parametrize(
    ("values", "column"),
    [
        (NUMBERS, lambda v: pd.Series(v, dtype="Int64")),
        (NUMBERS, lambda v: pd.Series(v, dtype="int64[pyarrow]")),
        (NUMBERS, lambda v: pd.Series(pd.array(v, dtype="Int64")).astype("category")),
        (NUMBERS, pl.Series),
        (NUMBERS, lambda v: pl.Series(v, dtype=pl.Int128)),
        (NUMBERS, lambda v: pl.Series(v).cast(pl.Datetime("ns"))),
        (NUMBERS, pa.array),
        (NUMBERS, lambda v: pa.array(v, pa.timestamp("ns", "UTC"))),
        (NUMBERS, lambda v: pa.chunked_array([v[:2], v[2:]]).dictionary_encode()),
        (NUMBERS, lambda v: np.ma.array([each or BIG for each in v], mask=[each is None for each in v])),
        (TEXT, lambda v: pd.Series(v, dtype="string")),
        (TEXT, lambda v: pd.Series(v, dtype="string[pyarrow]")),
        (TEXT, pl.Series),
        (TEXT, lambda v: pl.Series(v, dtype=pl.Categorical)),
        (TEXT, pa.array),
        (TEXT, lambda v: pl.Series(v).to_arrow(compat_level=pl.CompatLevel.newest())),
    ],
)
def test_typed_columns_with_and_without_a_null(values, column):
    assert people(column(values)) == apart(values)
    assert people(column([*values, None])) == [*apart(values), -1]


def test_equal_values_are_one_person_in_any_order():
    assert people(np.array([0.0, -0.0, np.nan, np.nan, 1])) == [0, 0, -1, -1, 1]
    assert people([1, 1.0, np.int8(1), Decimal(1), np.longdouble(1), "1", b"1"]) == [0, 0, 0, 0, 0, 1, 2]
    assert people([2**52 + 1, np.float64(2**52), 2**52]) == [0, 1, 1]
    assert people([(1, float("nan")), (1, float("nan")), (1, 2)]) == [0, 0, 1]
    early = dt.datetime(2020, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Paris"))  # the clocks go back
    assert people([early, early.replace(fold=1), pd.Timestamp("2020-10-25 00:30Z")]) == [0, 1, 0]
    assert people([np.datetime64("2020-01-01"), dt.datetime(2020, 1, 1), np.datetime64("NaT")]) == [0, 0, -1]


@pytest.mark.parametrize("ids", [["Jane"], "Ja", [["Jane"], ["Jo"]], np.zeros((2, 1)), 7, {"Jane", "Jo"}])
def test_bad_ids_are_not_quoted(ids):
    with pytest.raises(SchemaError, match="one id for each row") as error:
        person_codes(ids, 2)
    assert "Jane" not in str(error.value) and error.value.__context__ is None
