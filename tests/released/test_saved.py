"""Stages, job outputs and configs of format 2 open whole. Version 0.2.0 wrote them, and expected.json too.

Format 1 is tested in tests/spark/test_persistence.py and tests/job/test_predict.py.
"""

import json
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import PipelineModel

from issp_spark import ISSPRegression, ISSPRegressionModel, Release
from issp_spark.job.arguments import parse
from issp_spark.job.cli import main
from tests.spark.stages import needs_mllib, values

TESTS = Path(__file__).parents[1]
SAVED = TESTS / "released" / "0.2" / "saved"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


def document(stage):
    (part,) = (SAVED / stage / "metadata").glob("part-*")
    return json.loads(part.read_text())


def assert_as_then(name, predictions):
    np.testing.assert_allclose(np.array(predictions, float), np.array(EXPECTED["predictions"][name], float))


def assert_holds(now, then):
    """A later format may add keys, but loses none. Notes are worded anew from the figures."""
    if isinstance(then, dict):
        for key in then.keys() - {"format", "notes"}:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == pytest.approx(then)


def test_every_class_name_in_a_saved_stage_is_a_class():
    names = {json.loads(part.read_text())["class"] for part in TESTS.glob("**/metadata/part-*")}
    own = {name for name in names if name.startswith("issp_spark")}
    assert len(own) >= 3 and all(isinstance(resolve_name(name), type) for name in own)


@pytest.mark.parametrize("name", EXPECTED["settings"])
def test_a_config_gives_the_same_settings(name):
    settings = parse(["fit", "--config", str(SAVED / name)])[1]
    assert json.loads(json.dumps(settings)) == EXPECTED["settings"][name]


@pytest.mark.parametrize("name", ["formula-output", "columns-output"])
def test_a_job_output_scores_as_it_did(name, spark, tmp_path):
    stored = json.loads((SAVED / name / "release.json").read_text())
    assert_holds(Release.from_dict(stored).to_dict(), stored)
    flags = ["--model", str(SAVED / name), "--output", str(tmp_path / "out")]
    assert main(["predict", str(SAVED / "new.csv"), *flags]) == 0
    assert_as_then(name, pd.read_parquet(tmp_path / "out")["prediction"])


@pytest.mark.parametrize(("name", "kind"), [("estimator", ISSPRegression), ("model", ISSPRegressionModel)])
def test_a_stage_keeps_its_params(name, kind, spark):
    stage, stored = kind.load(str(SAVED / name)), document(name)
    assert stage.uid == stored["uid"]
    assert values(stage).items() >= (stored["defaultParamMap"] | stored["paramMap"]).items()
    if name == "model":
        assert_holds(stage.release.to_dict(), stored["release"])


@pytest.mark.parametrize(
    ("name", "kind"),
    [("model", ISSPRegressionModel), pytest.param("pipeline", PipelineModel, marks=needs_mllib)],
)
def test_a_model_scores_as_it_did(name, kind, spark):
    new = spark.read.csv(str(SAVED / "new.csv"), "x double, kind string, member boolean", header=True)
    assert_as_then(name, [row.prediction for row in kind.load(str(SAVED / name)).transform(new).collect()])
