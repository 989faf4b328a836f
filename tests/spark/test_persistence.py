import json

import pytest
from chispa import assert_df_equality
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel

from issp_spark import ISSPRegression, ISSPRegressionModel, PrivacyBudget
from issp_spark.spark.storage import stages as storage
from tests.conftest import KIND
from tests.spark.stages import SAVED, estimator, model_with, needs_mllib, saved_document, table, values

pytestmark = pytest.mark.usefixtures("spark")

SEED = 918273645546372819


def all_bytes(folder):
    return b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())


def test_a_model_and_an_estimator_come_back_whole_without_the_seed(spark, tmp_path):
    stage = estimator(insecureSeed=SEED, predictionCol="ŷ", maxOutliers=40)
    model = stage.fit(table(spark))
    stage.save(str(tmp_path / "estimator"))
    model.save(tmp_path / "a [model] é")
    assert str(SEED).encode() not in all_bytes(tmp_path)

    loaded = ISSPRegression.load(str(tmp_path / "estimator"))
    assert (loaded.uid, values(loaded)) == (stage.uid, values(stage.setInsecureSeed(None)))
    assert loaded.isSet("maxOutliers") and not loaded.isSet("ridge")
    loaded = ISSPRegressionModel.load(tmp_path / "a [model] é")
    assert (loaded.uid, values(loaded), loaded.release) == (model.uid, values(model), model.release)
    assert_df_equality(loaded.transform(table(spark, 5)), model.transform(table(spark, 5)))


def test_format_1_still_opens(spark):
    """The folders under saved/ stand for users' files: never write them again."""
    model = ISSPRegressionModel.load(str(SAVED / "format1-model"))
    stored = saved_document("format1-model")["release"]
    assert list(model.coefficients) == stored["coefficients"]
    assert model.summary.coefficientStandardErrors == stored["standard_errors"]
    assert model.summary.confidenceIntervals()[0] == pytest.approx(stored["confidence_intervals"][0])
    assert model.release.privacy == stored["privacy"] | {"share": 1.0, "start": None}
    (row,) = model.transform(spark.createDataFrame([(1, 0)], "a int, b int")).collect()
    assert row.prediction == stored["coefficients"][0] + stored["intercept"]

    stage = ISSPRegression.load(str(SAVED / "format1-estimator"))
    document = saved_document("format1-estimator")
    assert values(stage).items() >= (document["defaultParamMap"] | document["paramMap"]).items()


def test_a_stage_of_format_1_keeps_its_default_cap_of_one_row_until_it_is_cleared(tmp_path):
    document = saved_document("format1-estimator")
    document["paramMap"] = {"privacyIdCol": "id", "epsilon": 1.0, "delta": 1e-8}
    (tmp_path / "old" / "metadata").mkdir(parents=True)
    (tmp_path / "old" / "metadata" / "part-0").write_text(json.dumps(document))
    ISSPRegression.load(str(tmp_path / "old")).save(str(tmp_path / "new"))
    assert b'"format": 2' in all_bytes(tmp_path / "new")
    stage = ISSPRegression.load(str(tmp_path / "new"))
    assert stage._options().cap == 1
    assert stage.copy().setMaxRowsPerId(None)._options().cap is None and stage._options().cap == 1
    assert estimator(privacyIdCol="id")._options().cap is None


def test_saving_warns_that_the_budget_stays_behind(tmp_path):
    with pytest.warns(UserWarning, match="PrivacyBudget is not saved"):
        estimator(budget=PrivacyBudget(4, 1e-5)).save(str(tmp_path))
    assert ISSPRegression.load(str(tmp_path)).getBudget() is None


def test_only_overwrite_replaces_a_model_and_it_leaves_nothing_of_the_old_one(tmp_path):
    path = str(tmp_path / "model")
    model_with([123.456]).write().overwrite().save(path)
    with pytest.raises(FileExistsError, match="overwrite"):
        model_with([2.0]).save(path)
    assert b"123.456" in all_bytes(tmp_path)
    model_with([2.0]).write().overwrite().save(path)
    assert list(ISSPRegressionModel.load(path).coefficients) == [2.0]
    assert b"123.456" not in all_bytes(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["model"]


def test_a_failed_overwrite_keeps_the_earlier_model(spark, tmp_path, monkeypatch):
    path = str(tmp_path / "model")
    model_with([1.0]).save(path)
    write = storage._write_lines

    def fail_after_clearing(spark, folder, text):
        if not folder.endswith("metadata"):
            return write(spark, folder, text)
        write(spark, folder, "")
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(storage, "_write_lines", fail_after_clearing)
        for _ in range(2):
            with pytest.raises(OSError, match="disk full"):
                model_with([2.0]).write().overwrite().save(path)
    assert list(ISSPRegressionModel.load(path).coefficients) == [1.0]
    assert [file.name for file in tmp_path.iterdir()] == ["model"]


def test_overwrite_never_leaves_another_models_files_beside_a_private_one(tmp_path):
    other = tmp_path / "model" / "data" / "part-0"
    other.parent.mkdir(parents=True)
    other.write_text("exact coefficients")
    writer = model_with([1.0]).write().overwrite()
    if KIND == "connect":
        with pytest.raises(FileExistsError, match="Delete it first"):
            writer.save(str(tmp_path / "model"))
        assert all_bytes(tmp_path) == b"exact coefficients"
    else:
        writer.save(str(tmp_path / "model"))
        assert b"exact coefficients" not in all_bytes(tmp_path)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: json.dumps(d)[:200], "damaged: its metadata is not the JSON"),
        (lambda d: "[]", "damaged: its metadata is not the JSON"),
        (lambda d: "", "no saved ISSPRegressionModel"),
        (lambda d: d | {"format": 4}, "format 4 by a newer issp-spark"),
        (lambda d: d | {"format": "1"}, "no format number"),
        (lambda d: d | {"class": "issp_spark.ISSPRegression"}, "holds a issp_spark.ISSPRegression,"),
        (lambda d: {key: d[key] for key in d if key != "release"}, "damaged: it has no 'release'"),
        (lambda d: d | {"release": d["release"] | {"coefficients": [1.0]}}, "release is damaged"),
        (lambda d: d | {"release": d["release"] | {"format": 4}}, "Upgrade"),
        (lambda d: d | {"paramMap": {"future": 1}}, "sets 'future'"),
        (lambda d: d | {"paramMap": {"epsilon": -1}}, "epsilon must be"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(damage, words, tmp_path):
    damaged = damage(saved_document("format1-model"))
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata" / "part-0").write_text(
        damaged if isinstance(damaged, str) else json.dumps(damaged)
    )
    with pytest.raises(ValueError, match=words) as caught:
        ISSPRegressionModel.load(str(tmp_path))
    assert str(tmp_path) in str(caught.value)


def test_a_missing_folder_and_a_changed_digit_are_noticed(tmp_path):
    with pytest.raises(ValueError, match="no saved ISSPRegressionModel"):
        ISSPRegressionModel.load(str(tmp_path / "model"))
    model_with([123.456]).save(str(tmp_path / "model"))
    (part,) = tmp_path.glob("model/metadata/part-*")
    part.write_text(part.read_text().replace("123.456", "923.456"))
    with pytest.raises(ValueError, match="checksum"):
        ISSPRegressionModel.load(str(tmp_path / "model"))


@needs_mllib
def test_a_pipeline_and_its_model_are_saved_overwritten_and_loaded(spark, tmp_path):
    stages = [VectorAssembler(inputCols=["a", "b"], outputCol="v"), estimator(featuresCol="v")]
    Pipeline(stages=stages).save(str(tmp_path))
    pipeline = Pipeline.load(str(tmp_path))
    pipeline.getStages()[1].setInsecureSeed(7)
    assert values(pipeline.getStages()[1]) == values(stages[1])

    model = pipeline.fit(table(spark))
    model.write().overwrite().save(str(tmp_path))
    loaded = PipelineModel.load(str(tmp_path))
    assert loaded.stages[1].release == model.stages[1].release
    assert_df_equality(loaded.transform(table(spark, 5)), model.transform(table(spark, 5)))


@pytest.mark.slow
@needs_mllib
def test_a_cross_validator_charges_every_fit_and_is_saved_with_its_model(spark, tmp_path):
    stage = estimator(epsilon=4.0)
    grid = [{stage.fitIntercept: False}, {stage.fitIntercept: True}]
    CrossValidator(
        estimator=stage, estimatorParamMaps=grid, evaluator=RegressionEvaluator(), numFolds=2, seed=1
    ).save(str(tmp_path))
    validator = CrossValidator.load(str(tmp_path))
    assert validator.getEstimatorParamMaps() == grid

    budget = PrivacyBudget(100, 1e-3)
    validator.getEstimator().setInsecureSeed(7).setBudget(budget)
    model = validator.setParallelism(2).fit(table(spark))
    assert budget.spent == (20.0, 5e-6)
    assert model.bestModel.getFitIntercept()
    with pytest.warns(UserWarning, match="PrivacyBudget is not saved"):
        model.write().overwrite().save(str(tmp_path))
    assert CrossValidatorModel.load(str(tmp_path)).bestModel.release == model.bestModel.release
