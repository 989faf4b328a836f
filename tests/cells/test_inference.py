"""One row may stop a fit before it spends, but never changes the model, and never crashes it."""

import datetime as dt
import io
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from issp_spark import PrivacyBudget, SchemaError, fit_arrays, ols
from issp_spark.cells.columns import FrameColumns
from issp_spark.cells.ids import person_codes
from issp_spark.cells.values import numbers
from tests.frames.wages import opened

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::issp_spark.errors.InsecureSeedWarning"
)

ROWS = 3000
AT = np.arange(ROWS)
BASE = pd.DataFrame({"x": np.sin(AT), "y": np.cos(AT), "pid": AT // 100})
BLANKS = [None, np.nan, pd.NA, pd.NaT, np.ma.masked, Decimal("sNaN")]
FIRST, LAST = -62135596800, 253402300799  # the seconds at which Python's calendar ends


def with_cell(values, cell):
    cells = np.array(list(values), dtype=object)
    cells[:1] = np.fromiter([cell], object)
    return BASE.assign(c=pd.Series(cells, dtype=object))


def terms(data, formula="y ~ x + c", **options):
    return opened(data, formula, epsilon=8.0, **options)[0].names


def refusal(data, formula="y ~ x + c", **options):
    """The budget is too small for the fit, so a check that came after the charge would show."""
    with pytest.raises(SchemaError) as error:
        ols(formula, data, epsilon=1.0, delta=1e-6, budget=PrivacyBudget(1e-3, 1e-9), **options)
    assert "Jane" not in str(error.value) and error.value.__context__ is None
    return str(error.value)


def loaded(loader, cells):
    text = BASE.assign(c=cells).to_csv(index=False).encode()
    if loader == "arrow":
        return pytest.importorskip("pyarrow.csv").read_csv(io.BytesIO(text))
    return pytest.importorskip(loader).read_csv(io.BytesIO(text))


@pytest.mark.parametrize("blank", BLANKS, ids=repr)
def test_one_blank_changes_no_term(blank):
    assert terms(with_cell((AT % 2 == 0).tolist(), blank)) == ["c[T.True]", "x"]
    assert terms(with_cell(AT % 2 == 0, blank), "y ~ C(c)") == ["C(c)[T.True]"]
    assert terms(with_cell((AT % 3).tolist(), blank)) == ["x", "c"]
    assert terms(with_cell([Decimal(at) / 4 for at in range(ROWS)], blank), "c ~ x") == ["x"]
    assert terms(with_cell(np.where(AT % 3, "a", "b"), blank)) == ["c[T.b]", "x"]


def test_decimals_get_the_slope_of_their_doubles():
    x = np.random.default_rng(0).integers(0, 400, 20_000) / 4
    data = pd.DataFrame({"x": x, "y": 2 * x + np.sin(np.arange(len(x)))})
    seeded = {"epsilon": 4.0, "delta": 1e-6, "insecure_seed": 1, "progress": False}
    assert ols("y ~ x", data.assign(x=list(map(Decimal, x))), **seeded) == ols("y ~ x", data, **seeded)


@pytest.mark.parametrize("loader", ["pandas", "polars", "arrow"])
def test_one_word_in_a_file_stops_the_fit(loader):
    for cells, kind in ((AT % 3, "numbers"), (AT / 7, "numbers"), (AT % 2 == 0, "booleans")):
        data = loaded(loader, ["Jane", *cells[1:]])
        assert f"'c' holds {kind} but for a few cells" in refusal(data)
    assert "'c' holds booleans" in refusal(data, "y ~ C(c)")
    codes = np.minimum(AT % 4, 1)
    assert terms(loaded(loader, ["Jane", *codes[1:]]), "y ~ C(c)") == terms(loaded(loader, codes), "y ~ C(c)")


@pytest.mark.parametrize(
    "cell", ["Jane", "1.5", " ", True, dt.date(2020, 1, 1), ["Jane"], np.ones(2)], ids=repr
)
def test_one_object_of_another_kind_stops_the_fit(cell):
    assert "write C(c)" in refusal(with_cell(AT / 7, cell))
    assert "'c' holds booleans" in refusal(with_cell(AT % 2 == 0, 2 if cell is True else cell))


def test_the_words_of_one_person_stop_a_fit_by_person():
    data = BASE.assign(c=np.where(BASE.pid == 0, "Jane", (AT % 2).astype(str)))
    assert "'c' holds numbers" in refusal(data, privacy_id="pid")
    assert "c" not in terms(data)


def test_text_stays_a_category():
    codes = np.minimum(AT % 4, 1)
    assert terms(BASE.assign(c=codes.astype(str))) == ["c[T.0]", "x"]
    assert terms(BASE.assign(c=np.where(codes, "1", "2+"))) == ["c[T.2+]", "x"]
    assert terms(with_cell(np.where(codes, "a", "b"), 5)) == ["c[T.b]", "x"]
    odd = with_cell(codes.astype(str), "Jane")
    assert terms(odd.astype({"c": "category"})) == terms(odd, categories={"c": [1, 0]}) == ["c[T.0]", "x"]


def test_long_codes_that_became_doubles_stop_the_fit():
    long = pd.Series(2**60 + AT // 2)
    rounded = long.where(AT > 0)
    for cells in (rounded, rounded.astype(object), rounded.astype("category"), rounded.astype("Float64")):
        assert "'c' holds floats too large" in refusal(BASE.assign(c=cells), "y ~ x", privacy_id="c")
    assert "'c' is a category, but holds floats" in refusal(BASE.assign(c=rounded), "y ~ C(c)")
    for ids in (rounded.to_numpy(), rounded.tolist(), pa.array(rounded), np.float32(2**24 + AT)):
        with pytest.raises(SchemaError, match="privacy_ids holds floats too large"):
            fit_arrays(BASE[["x"]], BASE.y, privacy_ids=ids, epsilon=1.0, delta=1e-6)
    for exact in (long.astype("Int64").where(AT > 0), (long - 2**60 + 2**52).where(AT > 0)):
        assert person_codes(exact, ROWS).max() + 1 == ROWS // 2


def test_a_word_among_ids_stops_the_fit_where_it_splits_a_person():
    ids = (AT % 1000).tolist()
    in_chunks = ["Jane", *map(str, ids[1:1500]), *ids[1500:]]
    padded = ["Jane", "0007", *map(str, ids[2:])]
    for cells in (in_chunks, padded):
        assert "'c' holds numbers and a few words" in refusal(BASE.assign(c=cells), "y ~ x", privacy_id="c")
    assert person_codes(["Jane", *map(str, ids[1:])], ROWS).max() == 1000


def time_columns(seconds, zone):
    array = pa.array(seconds, pa.timestamp("s", zone))
    yield array
    yield array.dictionary_encode()
    yield pd.Series(pd.arrays.ArrowExtensionArray(array))
    if not pd.__version__.startswith("1."):  # which has nanoseconds alone
        times = pd.Series(np.array(seconds, "M8[s]"))
        for own in (zone, ZoneInfo(zone)) if zone else ():
            yield (times := pd.Series(np.array(seconds, "M8[s]")).dt.tz_localize("UTC").dt.tz_convert(own))
        yield times
        yield pd.Series(pd.Categorical.from_codes([0, 1, 1, 2], times.iloc[[0, 1, 3]]))
        yield pytest.importorskip("polars").from_arrow(array.cast(pa.timestamp("ms", zone)))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize("extreme", [FIRST, LAST, -(10**15), 10**15])
def test_a_time_at_an_end_of_the_calendar_is_a_level_or_an_id_like_any_other(extreme, zone):
    for column in time_columns([extreme, 86400, 86400, 0], zone):
        table = FrameColumns({"c": column})
        assert table.positions("c", ["1970-01-02T00:00Z", "1970-01-01T00:00Z"], 2).tolist() == [2, 0, 0, 1]
        assert len(set(table.keys("c")[1])) == 3
        people = person_codes(column, 4)
        assert people[1] == people[2] and len(set(people)) == 3
        with pytest.raises(SchemaError, match="must hold numbers"):
            table.numbers("c")


def test_a_fit_takes_the_last_zoned_time():
    times = pa.array(np.where(AT, 86400 * np.minimum(AT % 4, 1), LAST), pa.timestamp("s", "Europe/Berlin"))
    data = pa.table(BASE).append_column("c", times)
    assert terms(data, "y ~ C(c)") == ["C(c)[T.1970-01-01 01:00:00+01:00]"]


def test_a_masked_element_is_missing_and_warns_of_nothing():
    hidden = np.ma.array(np.array([1, "Jane"], object), mask=[False, True])
    rows = np.ma.array([[1, 2]], mask=[[False, True]])
    cells = np.fromiter([1, np.ma.masked], object)
    for values in (cells, hidden, list(cells), [list(cells)], rows, list(rows), list(rows[0])):
        np.testing.assert_array_equal(numbers(values).ravel(), [1, np.nan])
    for column in (cells, hidden, rows[0]):
        np.testing.assert_array_equal(FrameColumns({"c": column}).positions("c", ["1", "*"], 1), [0, np.nan])
