"""Real MLflow on a store in a temporary folder, with its telemetry off."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from chispa import assert_df_equality
from pyspark.ml import Estimator, Pipeline
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.ml.regression import LinearRegression
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder, TrainValidationSplit

import issp_spark
from issp_spark import PrivacyBudget, Release
from tests.spark.stages import estimator, table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.once,
    pytest.mark.classic,
    pytest.mark.filterwarnings("ignore:These .* fits spend"),
]

ROWS, SEED, CELL = 20_011, 918273645, "Zebediah-Quux"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def mlflow(spark, store, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("DO_NOT_TRACK", "true")
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    monkeypatch.setenv("MLFLOW_DFS_TMP", str(tmp_path / "staging"))
    monkeypatch.chdir(tmp_path)
    import mlflow.pyspark.ml
    import mlflow.spark

    mlflow.set_tracking_uri(store.as_uri())
    mlflow.set_experiment("test")
    mlflow.pyspark.ml.autolog(log_models=False)
    yield mlflow
    mlflow.pyspark.ml.autolog(disable=True)


@pytest.fixture
def df(spark):
    return table(spark, ROWS).selectExpr("*", f"'{CELL}' AS name")


def runs(mlflow):
    return mlflow.search_runs(output_format="list", order_by=["start_time"])


def leaks(mlflow, store):
    """The kinds of thing in the store that a private fit must not put there."""
    stored = b"".join(file.read_bytes() for file in store.rglob("*") if file.is_file())
    marks = {"count": "approx_count", "seed": str(SEED), "cell": CELL, "choice": "best_"}
    found = {kind for kind, mark in marks.items() if mark.encode() in stored}
    for run in (mlflow.get_run(run.info.run_id) for run in runs(mlflow)):
        if run.inputs.dataset_inputs:
            found.add("digest")
        if set(run.data.metrics) - {"noisy_rows", "rmse", "r2", "noise_share"}:
            found.add("metric")
    return found


def assembler():
    return VectorAssembler(inputCols=["a", "b"], outputCol="v")


def test_mlflow_left_to_itself_leaks(mlflow, store, df):
    """The control: the same fit through the method that MLflow has wrapped."""
    model = Estimator.fit(estimator(insecureSeed=SEED), df)
    RegressionEvaluator().evaluate(scored := model.transform(df))
    assert leaks(mlflow, store) == {"count", "digest", "seed", "metric"}, scored
    [dataset] = mlflow.get_run(runs(mlflow)[0].info.run_id).inputs.dataset_inputs[:1]
    assert "approx_count" in dataset.dataset.profile


def test_a_fit_logs_its_release_and_nothing_of_the_table(mlflow, store, df):
    with mlflow.start_run() as outer:
        model = estimator(insecureSeed=SEED).fit(df)
        RegressionEvaluator().evaluate(scored := model.transform(df))
        second = estimator(insecureSeed=SEED, epsilon=3.0).fit(df)
    assert not leaks(mlflow, store), scored
    assert not df.is_cached
    first, child = runs(mlflow)
    assert first.info.run_id == child.data.tags["mlflow.parentRunId"] == outer.info.run_id
    assert first.data.params["epsilon"] == "2.0" and "insecureSeed" not in first.data.params
    assert first.data.tags["issp_spark.private"] == "false"
    assert first.data.metrics["noisy_rows"] == model.release.rows
    assert first.data.metrics["rmse"] == model.release.rmse
    for run, fitted in ((first, model), (child, second)):
        logged = mlflow.artifacts.load_dict(f"{run.info.artifact_uri}/release.json")
        assert Release.from_dict(logged) == fitted.release


def test_a_pipeline_is_logged_with_a_model_that_brings_this_package(mlflow, store, df, tmp_path):
    pipeline = Pipeline(
        stages=[assembler(), Pipeline(stages=[estimator(featuresCol="v", insecureSeed=SEED)])]
    )
    mlflow.pyspark.ml.autolog(log_input_examples=True)
    model = pipeline.fit(df)
    assert not leaks(mlflow, store)
    [run] = runs(mlflow)
    assert run.data.metrics["noisy_rows"] == model.stages[1].stages[0].release.rows
    uri = f"runs:/{run.info.run_id}/model"
    assert_df_equality(mlflow.spark.load_model(uri).transform(df.limit(5)), model.transform(df.limit(5)))

    folder = Path(mlflow.artifacts.download_artifacts(uri))
    assert not list(folder.glob("*example*"))
    [ours] = [line for line in (folder / "requirements.txt").read_text().splitlines() if "issp" in line]
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-compile",
        "--target",
        tmp_path / "site",
    ]
    subprocess.run([*pip, ours], cwd=folder, check=True, capture_output=True)
    code = "import issp_spark as i; i.fit_arrays; print(i.__file__, i.__version__)"
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    assert said.split() == [str(tmp_path / "site/issp_spark/__init__.py"), issp_spark.__version__]


@pytest.mark.parametrize("how", ["CrossValidator", "stages in a grid", "StringIndexer", "LinearRegression"])
def test_what_depends_on_a_stage_without_privacy_is_withheld(how, mlflow, store, df):
    mlflow.pyspark.ml.autolog(log_input_examples=True)
    private, empty = estimator(insecureSeed=SEED, epsilon=4.0), Pipeline(stages=[])
    tuning = {"evaluator": RegressionEvaluator(), "seed": 1}
    grid = ParamGridBuilder().addGrid(private.fitIntercept, [True, False]).build()
    plain = LinearRegression(featuresCol="v", predictionCol="plain")
    outer = {
        "CrossValidator": CrossValidator(
            estimator=private, estimatorParamMaps=grid, numFolds=2, parallelism=2, **tuning
        ),
        "stages in a grid": TrainValidationSplit(
            estimator=empty, estimatorParamMaps=[{empty.stages: [private]}], **tuning
        ),
        "StringIndexer": Pipeline(stages=[StringIndexer(inputCol="name", outputCol="code"), private]),
        "LinearRegression": Pipeline(stages=[assembler(), plain, private]),
    }[how]
    outer.fit(df)
    assert not leaks(mlflow, store)
    [run] = runs(mlflow)
    assert how.replace("stages in a grid", "TrainValidationSplit") in run.data.tags["issp_spark.withheld"]
    assert not run.data.metrics and not run.data.params
    assert not mlflow.MlflowClient().list_artifacts(run.info.run_id)


def test_other_fits_are_autologged_as_before_even_after_a_failed_private_one(mlflow, store, df):
    with pytest.raises(ValueError, match="absent"):
        Pipeline(stages=[estimator(labelCol="absent")]).fit(df)
    assert not runs(mlflow)
    Pipeline(stages=[assembler(), LinearRegression(featuresCol="v")]).fit(df)
    assert leaks(mlflow, store) == {"count", "digest"}


def test_inside_an_unknown_estimator_the_fit_stops_unspent_and_the_fix_works(mlflow, df):
    budget = PrivacyBudget(2.0, 1e-6)

    class Wrapper(Estimator):
        def _fit(self, dataset):
            return estimator(budget=budget).fit(dataset)

    with pytest.raises(RuntimeError, match=r"fit of a Wrapper.*autolog\(disable=True\)"):
        Wrapper().fit(df)
    assert budget.remaining.epsilon == 2.0
    mlflow.pyspark.ml.autolog(disable=True)
    assert Wrapper().fit(df).release.coefficients == pytest.approx([2, -3], abs=0.2)
    assert len(runs(mlflow)) == 1


def test_a_store_that_fails_does_not_cost_the_model(mlflow, df, monkeypatch, caplog):
    def full(*_):
        raise OSError("the store is full")

    monkeypatch.setattr(mlflow, "log_dict", full)
    assert json.dumps(estimator().fit(df).release.to_dict())
    assert "logging it to MLflow failed: the store is full" in caplog.text
    assert mlflow.active_run() is None
