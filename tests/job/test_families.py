"""Logit, Poisson and fixed effects, from the command line to scored rows."""

import json

import numpy as np
import pandas as pd
import pytest

from issp_spark import Release
from tests.api.events import DATA

PRIVATELY = ["--epsilon", "4", "--delta", "1e-6", "--insecure-seed", "1", "--json"]


@pytest.fixture(scope="module")
def file(tmp_path_factory, spark):
    path = tmp_path_factory.mktemp("families") / "table.csv"
    DATA.head(6000).assign(who=np.arange(6000) // 3, kind=lambda rows: rows.kind * 2).to_csv(
        path, index=False
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--label visits --features x --family poisson --offset log_years",
        "--formula I(coded==2)~x+C(kind) --family binomial",
        "--formula y~x|who+kind --privacy-id who --offset log_years",
    ],
)
def test_a_model_is_fitted_saved_and_scores_its_mean(run, file, tmp_path, flags):
    done = run("fit", file, *flags.split(), *PRIVATELY, "--output", tmp_path / "fit")
    assert done.status == 0, done.err
    release = Release.from_dict(json.loads(done.out))
    assert release.params["x"] == pytest.approx(0.6, abs=0.2)
    assert {json.loads(path.read_text())["format"] for path in tmp_path.glob("fit/[dr]e*.json")} == {3}
    done = run("predict", file, "--model", tmp_path / "fit", "--output", tmp_path / "scored")
    assert done.status == 0, done.err
    scored = pd.read_parquet(tmp_path / "scored")
    assert list(scored.columns) == [*pd.read_csv(file, nrows=0).columns, "prediction"]
    np.testing.assert_allclose(scored.prediction, release.predict(pd.read_csv(file)))


@pytest.mark.slow
def test_a_label_of_text_names_the_fix(run, file):
    done = run("fit", file, "--formula", "kind~x", "--family", "binomial", *PRIVATELY)
    assert done.status == 2 and "I(y == 'yes')" in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula y~x --fixed-effects", "needs --privacy-id"),
        ("--formula y~x|who --privacy-id who --family poisson", "for least squares"),
        ("--formula y~x --family probit", "'binomial'"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_a_usage_error(run, flags, message):
    done = run("fit", "nowhere.csv", *flags.split(), *PRIVATELY)
    assert done.status == 2 and message in done.err


def test_plan_takes_the_model(run):
    budget = ["--rows", "50000", "--epsilon", "1", "--delta", "1e-6"]
    assert "maximum likelihood" in run("plan", "--features", "3", "--family", "binomial", *budget).out
    assert "1 features" in run("plan", "--formula", "y~x|who", "--privacy-id", "who", *budget).out
