"""Formulas on Spark, against the same formulas in NumPy."""

import itertools
import math

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from issp_spark import ISSPRegression, ISSPRegressionModel, PrivacyBudget, SchemaError, ols
from issp_spark.cells.columns import FrameColumns
from issp_spark.common.options import FitOptions
from issp_spark.fitting.layout import Layout
from issp_spark.formula.model_matrix import factor_values
from issp_spark.formula.operations import OPERATIONS
from issp_spark.formula.parsing import parse_formula
from issp_spark.scan.summary import merge_equal
from issp_spark.spark.inputs import spark_input
from issp_spark.spark.scan.marks import count_marks
from issp_spark.spark.sql.model_matrix import SparkColumns
from tests.coded import stored
from tests.formula import typed_cases
from tests.frames.wages import opened, wages

EDGES = [None, math.nan, math.inf, -math.inf, 0.0, -0.0, 1.0, -1.0]
EDGES += [0.5, -2.5, 2.0, 2.0**29, 800.0, 1e308, 1e-320]
TERMS = [
    *(
        f"{name}({', '.join(['a', 'b', 'whole'][: each.operands])})"
        if name.isidentifier()
        else f"I(a {name} b)"
        for name, each in OPERATIONS.items()
    ),
    *(f"{name}(sqrt(a) * b)" for name, each in OPERATIONS.items() if each.operands == 1),  # NaN and infinity
    *("I(-a)", "I(sqrt(a) % (4 * b))", "I(4 * a // b)", "where(sqrt(a), 1, b)", "arctan2(sqrt(a), exp(b))"),
    "floor(" * 6 + "a" + " / 1.1)" * 6,
    "I(" + " + ".join(["a"] * 98) + ")",
    "bs(a, knots=[0, 0.7], lower_bound=-1, upper_bound=2)",
    "cr(sqrt(a), knots=[0.6], lower_bound=0.1, upper_bound=1.2)",
    "C(a // 1, levels=[0, -1, '*'])",
    *(
        "I(sqrt(a) > b)",
        "I(sqrt(a) == sqrt(b))",
        "I(sqrt(a) ** b)",
        "I(a ** exp(b))",
        "I(exp(a) - exp(b) < 1)",
    ),
    *("I(1 / (1 + exp(a)))", "I((a > 0) | (b > 0))", "I(~(a > 0) & (b != 0))", "exp(log(a))", "exp(a ** -1)"),
    *("minimum(sqrt(a), exp(b))", "I(whole * whole)", "I(1 / whole)", "I(flag + flag)", "I(s == 'É')"),
    """C(s, levels=["x'); --", 'é', '${spark.app.name}'])""",
    "C(a, levels=[0, 0.5, '*'])",
    "C(whole, levels=[0, 1])",
    f"C(whole, levels=['x', '1.0', {2**62}, {2**70}, '*'])",
    "C(whole, levels=['x', 'y'])",
    "C(s, levels=['OTHER', '*'])",
    "C(s, levels=['OTHER', 'other', '*'])",
    "C(s, levels=['é', '*'])",
]


@pytest.mark.parametrize("ansi", ["true", pytest.param("false", marks=pytest.mark.slow)])
def test_spark_and_numpy_give_every_row_the_same_value(spark, ansi):
    texts = itertools.cycle(["e\u0301", " é", "X'); --", None, "", "${spark.app.name}", "other"])
    wholes, flags = itertools.cycle([0, 1, 2**62]), itertools.cycle([True, False])
    rows = [(a, b, next(texts), next(wholes), next(flags)) for a, b in itertools.product(EDGES, EDGES)]
    factors = parse_formula(f"y ~ {' + '.join(TERMS)}").factors
    before = spark.conf.get("spark.sql.ansi.enabled")
    spark.conf.set("spark.sql.ansi.enabled", ansi)
    try:
        df = spark.createDataFrame(rows, "a double, b double, s string, whole long, flag boolean").coalesce(1)
        wide, names = SparkColumns(df).with_factors(factors)
        found = np.array([tuple(row) for row in wide.select(*names).collect()], dtype=float)
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)
    table = FrameColumns(pd.DataFrame(rows, columns=df.columns))
    for factor, values in zip(factors, found.T, strict=True):
        np.testing.assert_allclose(values, factor_values(factor, table), rtol=1e-13, err_msg=factor.name)


def test_a_column_is_compared_in_its_own_type(spark, tmp_path):
    pq.write_table(typed_cases.TABLE, tmp_path / "a.parquet")
    wide, names = SparkColumns(spark.read.parquet(str(tmp_path))).with_factors(typed_cases.FACTORS)
    assert typed_cases.found(zip(*wide.select(*names).collect(), strict=True)) == typed_cases.CASES


@pytest.fixture(scope="module")
def data():
    data = wages(8000)
    data.loc[::3, "region"] = data.region.str.upper() + "\xa0"
    data.loc[:600, "region"] = [f"rare{index}" for index in range(601)]
    return data.assign(grade=data.grade.astype(float).mask(data.index % 50 == 0))


@pytest.fixture(scope="module")
def df(spark, data):
    return spark.createDataFrame(data).coalesce(2)


FORMULA = "log(wage) ~ educ + log(`unit price`) + female * region + C(grade) + C(exper // 20)"


@pytest.mark.parametrize("person", [None, "person"])
def test_spark_finds_the_levels_that_numpy_finds_with_the_same_noise(df, data, person):
    here, ledger = opened(data, FORMULA, privacy_id=person, epsilon=4.0)
    there, other = opened(df, FORMULA, privacy_id=person, epsilon=4.0, prepare=spark_input)
    assert "region[T.*]" in here.names and "C(grade)[T.3]" in here.names
    assert (list(there.names), there.formula, other.steps) == (here.names, here.formula, ledger.steps)


def test_one_person_adds_at_most_k_distinct_marks_and_the_driver_gets_a_short_list(spark):
    crowd = spark.range(0, 3000, 1, 2).selectExpr("id AS p", "1.0 AS y", "string(IF(id < 900, -1, id)) AS c")
    odd = spark.range(0, 500, 1, 2).selectExpr("-1L AS p", "1.0 AS y", "concat('own', id) AS c")
    spelt = spark.createDataFrame([(-2, 1.0, c) for c in ("-1", "-1.0", " -1")], crowd.columns).coalesce(1)
    broken = spark.range(1).selectExpr("-3L AS p", "1.0 AS y", "string(X'FF') AS c")
    table = SparkColumns(crowd.union(odd).union(spelt).union(broken))
    layout = Layout(table, FitOptions(1, 1e-6), formula="y ~ c")
    by_person, by_row = (count_marks(table, layout, person, None, 5, 3, 10) for person in ("p", None))
    assert (by_person.units, by_person.pairs[0]) == (3003, (0, "-1", 901, 901))
    assert (by_row.units, by_row.pairs[0]) == (3504, (0, "-1", 903, 903))
    assert len(by_person.pairs) == 10
    alone = count_marks(SparkColumns(odd), layout, "p", None, 5, 3, 10)
    assert sorted(pair[2:] for pair in alone.pairs) == [(1, 0), (1, 0), (1, 1)]
    assert count_marks(SparkColumns(odd.limit(0)), layout, None, None, 5, 1, 10) == (0, [])


def test_a_saved_model_scores_raw_columns_through_its_formula(spark, df, tmp_path):
    formula = "log(wage) ~ educ + exper:female + female * C(grade) + region - 1"
    stage = ISSPRegression(formula=formula, budget=PrivacyBudget(8, 1e-6).split(2)[0], insecureSeed=3)
    stage.fit(df).save(str(tmp_path))
    model = ISSPRegressionModel.load(str(tmp_path))
    assert (model.getFormula(), model.getFitIntercept(), model.getEpsilon()) == (formula, False, 8)
    assert dict(zip(model.summary.terms, model.coefficients, strict=True))["educ"] == pytest.approx(
        0.1, abs=0.02
    )

    rows = [(12, 5, True, "2", "South"), (9, 1, False, "77", "mars"), (9, 1, False, "1", None)]
    new = spark.createDataFrame(rows, "educ int, EXPER long, female boolean, grade string, region string")
    scored = model.transform(new)
    assert scored.columns == [*new.columns, "prediction"]
    collected = scored.collect()
    expected = model.release.predict(pd.DataFrame(rows, columns=new.columns))
    assert [row.prediction for row in collected] == pytest.approx([*expected[:2], None])
    assert [model.predict(row) for row in collected] == pytest.approx([*expected[:2], None])
    with pytest.raises(SchemaError, match="'educ' has type string"):
        model.transform(new.withColumn("educ", F.lit("12")))
    with pytest.raises(SchemaError, match=r"got a pandas one.*release\.predict"):
        model.transform(wages(5))


def test_a_mean_and_a_dot_with_a_spline_are_fitted_and_scored(df, data):
    options = {"epsilon": 8.0, "delta": 1e-6, "insecureSeed": 3}
    spline = "cr(exper, knots=[10], lower_bound=2, upper_bound=25)"
    for formula, terms in {"educ ~ 1": 1, f"educ ~ . + {spline}": 4}.items():
        few = df.select("educ", "exper", "wage")
        model = ISSPRegression(formula=formula, **options).fit(few)
        scored = model.transform(few.limit(3)).toPandas()
        assert len(model.release.terms) == terms and scored.prediction.between(7, 20).all()
        assert list(scored.prediction) == pytest.approx(model.release.predict(scored))


def test_ols_takes_a_spark_frame_with_people_and_weights(df):
    options = {"epsilon": 4.0, "delta": 1e-6, "insecure_seed": 3}
    release = ols(
        "log(wage) ~ educ + exper + female + region", df, privacy_id="person", weights="unit price", **options
    )
    assert (release.privacy["unit"], release.weighted) == ("person", True)
    assert release.to_pandas().iloc[:, 0]["region[T.south]"] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("more", [{}, {"weights": "w", "privacy_id": "who"}], ids=["rows", "weighted people"])
def test_a_category_reaches_a_task_as_one_code_and_gives_the_units_of_pandas(spark, more):
    cells = stored(400)
    data = pd.DataFrame(cells, columns=[*"abxzy"]).assign(
        w=np.linspace(0, 2, 400), who=np.arange(400) ** 0.5 // 1
    )
    data.loc[:59, "who"], data.loc[70, "x"] = -1, np.nan
    formula = f"y ~ C(a, levels={list(range(29))}) + x * C(b, levels=[0, 1, 2, 3, 4]) + z"
    table = opened(spark.createDataFrame(data), formula, prepare=spark_input, **more)[0].table
    assert table._shape.expansion.factors == 4 and table.features > 30
    ours, theirs = (each.units() for each in (table, opened(data, formula, **more)[0].table))
    assert ours.number == theirs.number < 400 and ours.is_sparse != bool(more)
    np.testing.assert_array_equal(
        *(merge_equal(each, np.ones(each.number))[0].rows for each in (ours, theirs))
    )


@pytest.mark.parametrize("room", [12_000_000, 100], ids=["small", "large"])
def test_a_table_that_the_noisy_count_shows_to_be_small_is_read_at_once(df, monkeypatch, room):
    monkeypatch.setattr("issp_spark.rounds.answers.HELD_CELLS", room)
    table = opened(df, "wage ~ educ + region", prepare=spark_input)[0].table
    assert (table._held is not None) == (room > 100)


def test_bad_input_is_named_before_the_charge(df, data):
    options = {"epsilon": 1.0, "delta": 1e-6, "budget": PrivacyBudget(1e-3, 1e-9)}
    for table, params, words in [
        (data, {"formula": "wage ~ educ"}, r"got a pandas one.*issp_spark\.ols"),
        (df, {"formula": "wage ~ eduk"}, "Did you mean 'educ'"),
        (df, {"formula": "wage ~ log(region)"}, "'region' has type string"),
        (df.withColumn("v", F.array("educ")), {"formula": "wage ~ C(v)"}, "cannot be a category"),
        (df, {"formula": "wage ~ region", "maxOutliers": 5}, "cannot find the levels"),
        (df, {"formula": "wage ~ educ", "weightCol": "region"}, "weight column 'region'"),
    ]:
        with pytest.raises(ValueError, match=words):
            ISSPRegression(**params, **options).fit(table)
