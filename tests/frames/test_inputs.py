"""`ols` and `fit_arrays` on data frames in memory."""

import json
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from issp_spark import PrivacyBudget, Release, SchemaError, fit_arrays, ols
from tests.frames.wages import wages

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DATA = wages(30_000)
FORMULA = "log(wage) ~ educ + exper + female + region"
SEEDED = {"epsilon": 2.0, "delta": 1e-6, "insecure_seed": 1}
X, Y = DATA[["educ", "exper"]], np.log(DATA.wage)


@pytest.fixture(scope="module")
def release():
    return ols(FORMULA, DATA, **SEEDED)


def test_a_formula_is_fitted_saved_and_scored_from_raw_columns(release):
    truth = {"female[T.True]": -0.2, "region[T.north]": 0, "region[T.south]": 0.3, "educ": 0.1, "exper": 0.02}
    assert dict(zip(release.features, release.coefficients, strict=True)) == pytest.approx(truth, abs=0.03)
    loaded = Release.from_dict(json.loads(json.dumps(release.to_dict())))
    assert loaded == release and loaded.formula["text"] == FORMULA
    assert np.std(loaded.predict(DATA.drop(columns="wage")) - Y) == pytest.approx(0.3, abs=0.01)
    assert "levels" in [step["kind"] for step in release.privacy["plan"]["steps"]]


@pytest.mark.parametrize("kind", ["nullable", "arrow types", "arrow table", "polars", "categorical"])
def test_every_kind_of_frame_gives_the_same_fit(kind, release):
    pl = pytest.importorskip("polars")
    convert = {
        "nullable": DATA.convert_dtypes,
        "arrow types": lambda: pa.table(DATA).to_pandas(types_mapper=pd.ArrowDtype),
        "arrow table": lambda: pa.table(DATA),
        "polars": lambda: pl.from_pandas(DATA).with_columns(pl.col("region").cast(pl.Categorical)),
        "categorical": lambda: DATA.astype({"region": "category"}),
    }
    assert ols(FORMULA, convert[kind](), **SEEDED) == release


def test_fit_arrays_takes_a_formula_too(release):
    assert fit_arrays(DATA, formula=FORMULA, **SEEDED) == release


def test_gaps_in_nullable_and_arrow_columns_cost_their_rows_alone():
    pl = pytest.importorskip("polars")
    gaps = DATA.assign(y=Y, grade=DATA.grade.mask(DATA.index < 9), female=DATA.female.astype("boolean"))
    gaps.loc[20, ["female", "y"]] = None
    columns = ["educ", "grade", "female"]
    expected = fit_arrays(gaps[columns].astype(float), gaps.y, **SEEDED)
    arrow = pa.table(gaps)
    decimals = gaps.assign(grade=[None if np.isnan(grade) else Decimal(grade) for grade in gaps.grade])
    for frame in (
        gaps.convert_dtypes(),
        arrow.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_arrow(arrow),
        decimals,
    ):
        assert fit_arrays(frame[columns], frame["y"], **SEEDED) == expected


def test_a_column_named_const_is_the_intercept_whatever_it_holds():
    expected = fit_arrays(X, Y, **SEEDED)
    assert fit_arrays(X.assign(const=1.0), Y, **SEEDED) == expected
    assert fit_arrays(X.assign(const=DATA.grade), Y, **SEEDED) == expected
    kept = fit_arrays(X.assign(const=1.0), Y, fit_intercept=False, **SEEDED)
    assert kept.features == ("educ", "exper", "const")


def test_the_options_reach_the_fit():
    data = DATA.assign(w=DATA["unit price"])
    release = ols("log(wage) ~ region + educ - 1", data, privacy_id="person", weights="w", **SEEDED)
    assert (release.fit_intercept, release.weighted, release.covariance_type) == (False, True, "robust")
    assert (release.privacy["unit"], release.privacy["max_rows_per_id"]) == ("person", None)
    assert release.features[:3] == ("region[east]", "region[north]", "region[south]")
    assert ols("log(wage) ~ educ", DATA, method="issp", **SEEDED).method == "issp"


def test_a_part_of_a_budget_stands_in_for_epsilon_and_delta():
    first, second = PrivacyBudget(4.0, 1e-6).split(2)
    for release in (
        ols(FORMULA, DATA, budget=first, insecure_seed=1),
        fit_arrays(X, Y, budget=second, insecure_seed=1),
    ):
        assert (release.privacy["epsilon"], release.privacy["share"]) == (4.0, pytest.approx(0.5))


SMALL = DATA[:50].assign(name="Jane", day=pd.Timestamp("2020-01-01"), const=1.0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda **o: fit_arrays(SMALL[["educ", "name"]], SMALL.wage, **o), "'name' has type (object|str)"),
        (
            lambda **o: fit_arrays(SMALL[["name"]].astype("category"), SMALL.wage, **o),
            "'name' has type category",
        ),
        (lambda **o: fit_arrays(SMALL[["educ", "day"]], SMALL.wage, **o), "'day' has type datetime"),
        (lambda **o: fit_arrays(SMALL[["educ"]], SMALL.name.astype("string"), **o), "'name' has type string"),
        (lambda **o: fit_arrays(X, Y[::-1], **o), "X and y have different indexes"),
        (lambda **o: fit_arrays(X, Y, privacy_ids=DATA.person[::-1], **o), "privacy_ids have different"),
        (lambda **o: fit_arrays(X, Y, weights=[1, 2], **o), "weights must have one dimension"),
        (lambda **o: fit_arrays(X, **o), "Give y"),
        (lambda **o: fit_arrays(DATA, Y, formula=FORMULA, **o), "not both"),
        (
            lambda **o: ols("wage ~ log(name)", SMALL, **o),
            "'name' has type (object|str), but is used as a number",
        ),
        (lambda **o: ols("name ~ educ", SMALL, **o), "'name' has type (object|str)"),
        (lambda **o: ols("wage ~ day", SMALL, **o), "'day' has type datetime"),
        (lambda **o: ols("wage ~ eduk", SMALL, **o), "Did you mean 'educ'"),
        (lambda **o: ols("wage ~ const + educ", SMALL, **o), "Take const out"),
        (lambda **o: ols("wage ~ educ", SMALL[["wage", "educ", "educ"]], **o), "several columns named"),
        (lambda **o: ols("wage ~ c", pa.table({"wage": [1], "c": [["Jane"]]}), **o), "'c' has type list"),
        (lambda **o: ols("wage ~ educ", SMALL.to_numpy(), **o), "use fit_arrays"),
        (lambda **o: ols(SMALL, "wage ~ educ", **o), "formula must be text"),
        (lambda **o: ols("wage ~ region", SMALL, method="issp", **o), "cannot find the levels of 'region'"),
        (lambda **o: ols("wage ~ educ", SMALL, privacy_id="id", **o), "no column 'id'"),
        (lambda **o: ols("wage ~ educ", SMALL, weights=SMALL.educ, **o), "name of a column"),
        (lambda **o: ols("wage ~ educ", SMALL, weights="name", **o), "'name' has type (object|str)"),
        (lambda **o: ols("wage ~ educ", SMALL, max_rows_per_id=2, **o), "Set privacy_id"),
        (lambda **o: ols("wage ~ educ", SMALL, categories={"region": ["a", "b"]}, **o), "not a term"),
        (lambda **o: ols("wage ~ educ", SMALL, progress="no", **o), "progress must be"),
        (lambda **o: ols(f"wage ~ C(grade, levels={list(range(1002))})", SMALL, **o), "limit is 1,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause_and_no_cell_and_spends_nothing(call, words):
    budget = PrivacyBudget(
        1e-3, 1e-9
    )  # too small for any fit, so a check that came after the charge would show
    with pytest.raises(ValueError, match=words) as error:
        call(budget=budget, **SEEDED)
    assert "Jane" not in str(error.value) and error.value.__context__ is None


def test_a_lazy_frame_is_told_to_collect():
    pl = pytest.importorskip("polars")
    with pytest.raises(SchemaError, match="collect"):
        ols("y ~ x", pl.LazyFrame({"x": [1], "y": [2]}), **SEEDED)


def test_a_frame_in_memory_needs_no_pyspark():
    script = (
        "import sys, issp_spark; from tests.frames.wages import wages;"
        f"issp_spark.ols({FORMULA!r}, wages(30_000), **{SEEDED!r}); assert 'pyspark' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)
