"""format-1/ was written by version 0.1.0. Every later version must open it: never write it again."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from issp_spark import ISSPRegressionModel, ols
from issp_spark.job.arguments import parse
from tests.job.support import BUDGET, FORMAT_1, contents, release

pytestmark = pytest.mark.usefixtures("spark")

SAVED = FORMAT_1 / "output"


@pytest.fixture
def fresh(tmp_path):
    """No label; one x beyond the saved range of -3 to 3, one missing, and a level that the fit never saw."""
    file = tmp_path / "fresh.csv"
    file.write_text('id,kind,x\n"007 ""b""",a,1\n2,new,0.5\n3,b,100\n4,a,\n')
    return file


def expected():
    (slope, other), intercept = release().coefficients, release().intercept
    return np.array([slope, 0.5 * slope + other, 3 * slope + other, np.nan]) + intercept


def test_a_format_1_output_scores_with_its_categories_and_clipping(run, fresh, tmp_path):
    done = run("predict", fresh, "--model", SAVED, "--output", tmp_path / "out")
    assert (done.status, done.out) == (0, ""), done.err
    scored = pd.read_parquet(tmp_path / "out")
    assert list(scored) == ["id", "kind", "x", "prediction"]
    np.testing.assert_allclose(scored["prediction"], expected())


def test_the_model_folder_scores_alike_and_csv_keeps_the_cells(run, fresh, tmp_path):
    flags = ["--output", tmp_path / "out", "--output-format", "csv", "--prediction-column", "y.hat"]
    assert run("predict", fresh, "--model", SAVED / "model", *flags).status == 0
    scored = pd.read_csv(*(tmp_path / "out").glob("part-*"))
    assert scored["id"][0] == '007 "b"'
    np.testing.assert_allclose(scored["y.hat"], expected())


def test_a_format_1_model_and_config_still_open():
    assert ISSPRegressionModel.load(str(SAVED / "model")).release == release()
    assert parse(["fit", "--config", str(FORMAT_1 / "job.toml")])[1] == {
        "input": ["table.parquet"],
        "label": "y",
        "features": ["x"],
        "epsilon": 2,
        "delta": 1e-6,
        "output": "output",
        "categories": {"kind": ["a", "*"]},
        "clip": {"x": [-3, 3]},
    }


def test_a_model_saved_from_python_scores(run, tmp_path):
    fit = release(features=["p", "q"])
    ISSPRegressionModel(fit).setFeaturesCols(["p", "q"]).save(str(tmp_path / "model"))
    pd.DataFrame({"q": [2.0], "p": [5.0]}).to_parquet(tmp_path / "t.parquet")
    run("predict", tmp_path / "t.parquet", "--model", tmp_path / "model", "--output", tmp_path / "out")
    got = pd.read_parquet(tmp_path / "out")["prediction"]
    np.testing.assert_allclose(got, [fit.estimates @ [5, 2, 1]])


def test_csv_holds_no_live_formula_and_numbers_stay_numbers(run, tmp_path):
    live = ["=1+1", " +A1", "-2+3", "@SUM(A1)", "\t=1"]
    harmless = ["-5", "+1.5e3", "-1.234,5", "-", "a=b"]
    pd.DataFrame({"=note": live + harmless, "kind": "a", "x": -1.0}).to_parquet(tmp_path / "t.parquet")
    flags = ["--model", SAVED, "--output", tmp_path / "out", "--output-format", "csv"]
    assert run("predict", tmp_path / "t.parquet", *flags).status == 0
    scored = pd.read_csv(*(tmp_path / "out").glob("part-*"), dtype=str)
    assert list(scored["'=note"]) == [f"'{text}" for text in live] + harmless
    assert set(scored["x"]) == {"-1.0"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [
        ["--formula", "log(y) ~ x + C(region) + kind", "--category", "kind=NA,b"],
        ["--label", "log_y", "--features", "x", "--category", "region", "--category", "kind=NA,b"],
    ],
    ids=["formula", "found"],
)
def test_raw_columns_are_scored_through_a_formula_and_found_levels(run, tmp_path, columns):
    random, count = np.random.default_rng(0), 20_000
    table = pd.DataFrame({"x": random.normal(size=count), "w": random.uniform(1, 2, count)})
    table["Region"] = random.choice(["North", "NORTH ", "South"], count)
    table["kind"] = random.choice(["NA", "b"], count)
    table["log_y"] = table.x.clip(-3, 3) + 2 * (table.Region == "South") - (table.kind == "b")
    table["log_y"] += random.normal(0, 0.1, count)
    table.assign(y=np.exp(table.log_y)).to_parquet(tmp_path / "t.parquet")
    options = ["--weights", "w", "--clip", "x=-3:3", *BUDGET, "--insecure-seed", "1"]
    done = run("fit", tmp_path / "t.parquet", *columns, *options, "--output", tmp_path / "fit")
    assert done.status == 0, done.err
    (tmp_path / "new.csv").write_text("X;region;Kind\n0,5;north;NA\n9;SOUTH;B\n1;;b\n")
    done = run("predict", tmp_path / "new.csv", "--model", tmp_path / "fit", "--output", tmp_path / "out")
    assert done.status == 0, done.err
    scored = pd.read_parquet(tmp_path / "out")
    assert list(scored) == ["X", "region", "Kind", "prediction"]
    np.testing.assert_allclose(scored["prediction"], [0.5, 4, np.nan], atol=0.05)


@pytest.mark.slow
def test_a_formula_model_saved_from_python_scores(run, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": random.normal(size=20_000), "region": random.choice(["NA", "EU"], 20_000)})
    table["y"] = table.x**2 + (table.region == "NA") + random.normal(0, 0.1, 20_000)
    fit = ols("y ~ I(x**2) + region", table, epsilon=2, delta=1e-6, insecure_seed=1)
    ISSPRegressionModel(fit).save(str(tmp_path / "model"))
    (tmp_path / "new.csv").write_text("x,Region\n2,NA\n1,eu\n")
    done = run("predict", tmp_path / "new.csv", "--model", tmp_path / "model", "--output", tmp_path / "out")
    assert done.status == 0, done.err
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "out")["prediction"], [5, 1], atol=0.05)


def test_predictions_never_replace_a_model(run, fresh, tmp_path):
    model = shutil.copytree(SAVED, tmp_path / "model")
    assert run("predict", fresh, "--model", model, "--output", model, "--overwrite").status == 2
    assert contents(model) == contents(SAVED)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("design.json", {"format": 4}, "Upgrade"),
        ("release.json", {"format": 4}, "Upgrade"),
        ("design.json", {"features": ["kind", "x"]}, "do not match"),
        ("design.json", "{", "damaged"),
        ("design.json", None, "Cannot read"),
    ],
)
def test_a_damaged_or_newer_output_is_named(file, change, message, run, fresh, tmp_path):
    target = shutil.copytree(SAVED, tmp_path / "fit") / file
    if change is None:
        target.unlink()
    else:
        target.write_text(
            change if isinstance(change, str) else json.dumps(json.loads(target.read_text()) | change)
        )
    done = run("predict", fresh, "--model", target.parent, "--output", tmp_path / "out")
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "out").exists()


def test_a_missing_model_and_a_taken_column_are_named(run, fresh, tmp_path):
    common = ["predict", fresh, "--output", tmp_path / "out", "--model"]
    assert "There is no model" in run(*common, tmp_path / "absent").err
    assert "another --prediction-column" in run(*common, SAVED, "--prediction-column", "id").err
