"""The job reads a formula's columns as a data frame has them."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from issp_spark.formula.parsing import parse_formula
from issp_spark.job.cli import main
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load
from issp_spark.spark.sql.model_matrix import SparkColumns
from tests.formula.typed_cases import BIG, CASES, TABLE, found
from tests.reading.helpers import refusal, save, write


def values(spark, path, terms, **options):
    formula = f"y ~ {' + '.join(terms)}"
    df = load(spark, Source(path, **options), Design(formula=formula)).df
    wide, names = SparkColumns(df).with_factors(parse_formula(formula).factors)
    return list(zip(*wide.select(*names).collect(), strict=True))


@pytest.mark.slow
def test_a_stored_column_is_compared_in_its_own_type(spark, tmp_path):
    pq.write_table(TABLE.append_column("y", [[0] * 4]), tmp_path / "a.parquet")
    assert found(values(spark, tmp_path, CASES)) == CASES


@pytest.mark.slow
def test_text_is_read_as_the_dates_or_numbers_that_it_is_compared_with(spark, tmp_path):
    lines = (
        f"y,day,start,end,id\n0,01/02/2024,31.12.2023,2024-01-01,{BIG}\n0,02/01/2024,3.1.2024,NA,{BIG + 1}\n"
    )
    path, terms = (
        write(tmp_path / "a.csv", lines),
        ["I(day >= '2024-02')", "I(end > start)", f"I(id > {BIG})"],
    )
    assert values(spark, path, terms, date_order="dmy") == [(1, 0), (1, None), (0, 1)]
    assert "--date-order" in refusal(spark, path, Design(formula=f"y ~ {terms[0]}"))
    assert "another kind of value" in refusal(spark, path, Design(formula="y ~ I(end > id)"))


def test_a_dot_stands_for_the_columns_of_the_header(spark, tmp_path):
    frame = pd.DataFrame({"Y": [1], "Net Age": 2, "Person": 3, "w": 4, "City": "a", "left out": 5})
    design = Design(formula="y ~ . - left_out", categories={"city": []}, privacy_id="person", weights="w")
    table = load(spark, Source(save(frame, tmp_path / "a.csv")), design)
    assert parse_formula(table.arguments["formula"]).feature_columns == ("Net Age", "city")
    assert "Name the columns" in refusal(spark, save(frame, tmp_path / "a.json"), design)


@pytest.mark.slow
@pytest.mark.parametrize(("terms", "slope"), [("1", 0), (". - day + I(day > '2024-01-01')", 1)])
def test_fit_predict_and_diagnose(spark, tmp_path, capsys, terms, slope):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": random.normal(size=4000), "day": random.choice(["2024-01-01", "2.1.2024"], 4000)}
    )
    mean = 3 + slope * (frame.x + (frame.day == "2.1.2024"))
    path = str(save(frame.assign(y=mean + 0.3 * random.normal(size=4000)), tmp_path / "a.csv"))
    model, formula = str(tmp_path / "fit"), ["--formula", f"y ~ {terms}"]
    assert main(["fit", path, *formula, "--epsilon", "8", "--delta", "1e-6", "--output", model]) == 0
    for at, saved in enumerate((model, f"{model}/model")):
        assert main(["predict", path, "--model", saved, "--output", str(tmp_path / f"out{at}")]) == 0
        assert list(pd.read_parquet(tmp_path / f"out{at}").prediction) == pytest.approx(list(mean), abs=0.2)
    capsys.readouterr()
    assert main(["diagnose", path, *formula, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows_used"] == 4000
