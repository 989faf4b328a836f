import inspect

import numpy as np
import pytest
from pyspark.ml import Pipeline

from issp_spark import ISSPRegression, ISSPRegressionModel, PrivacyBudget
from tests.spark.stages import estimator, model_with, values

SETTINGS = {
    "featuresCol": "v",
    "featuresCols": ["a", "b"],
    "labelCol": "y",
    "predictionCol": "p",
    "privacyIdCol": "person",
    "epsilon": 0.5,
    "delta": 1e-9,
    "fitIntercept": False,
    "calibration": "paper",
    "outlierFilter": "joint",
    "leverageBound": 0.01,
    "residualBound": 4.0,
    "maxOutliers": 12,
    "neighbors": "add_remove",
    "maxRowsPerId": 3,
    "ridge": 0.25,
    "insecureSeed": 0,
    "method": "gradual",
    "covarianceType": "robust",
    "weightCol": "w",
    "formula": "y ~ log(a)",
    "family": "poisson",
    "offsetCol": "log_years",
    "fixedEffects": True,
}


def test_the_params_and_their_defaults_are_those_of_the_signature():
    stage = ISSPRegression()
    assert {param.name for param in stage.params} == set(SETTINGS)
    declared = {name: p.default for name, p in inspect.signature(ISSPRegression).parameters.items()}
    assert stage.getProgress() is declared.pop("progress")
    assert values(stage) == {name: value for name, value in declared.items() if value is not None}
    assert not any(stage.isSet(param) for param in stage.params)
    assert not stage.hasParam("seed") and not stage.hasParam("budget")


@pytest.mark.parametrize(("name", "value"), SETTINGS.items())
def test_a_param_is_set_read_and_cleared(name, value):
    suffix = name[0].upper() + name[1:]
    stage = ISSPRegression()
    read = getattr(stage, f"get{suffix}")
    default = read()
    assert getattr(stage, f"set{suffix}")(value) is stage
    assert read() == value != default
    assert f"current: {value}" in stage.explainParam(name)
    assert stage.explainParam(name) in stage.explainParams()
    assert values(ISSPRegression(**{name: value})) == values(stage)
    stage.clear(stage.getParam(name))
    assert read() == default
    assert not stage.setParams(**{name: value}).setParams(**{name: None}).isSet(name)


@pytest.mark.parametrize(
    ("params", "error", "words"),
    [
        ({"epsilon": 0}, ValueError, "epsilon must be"),
        ({"epsilon": "1"}, ValueError, "epsilon must be"),
        ({"delta": float("nan")}, ValueError, "delta must be"),
        ({"calibration": "tight"}, ValueError, "'sharp', 'paper'"),
        ({"maxRowsPerId": 1.5}, ValueError, "maxRowsPerId"),
        ({"ridge": -1}, ValueError, "ridge"),
        ({"featuresCols": []}, ValueError, "no features"),
        ({"featuresCols": [f"x{i}" for i in range(1001)]}, ValueError, "limit is 1,000"),
        ({"featuresCols": "age"}, TypeError, "Give a list"),
        ({"featuresCol": ["a", "b"]}, TypeError, "as featuresCols"),
        ({"featuresCol": "v", "featuresCols": ["a"]}, ValueError, "not both"),
        ({"formula": "y ~ scale(a)"}, ValueError, "depend on other rows"),
        ({"formula": "y ~ a", "featuresCols": ["a"]}, ValueError, "not both"),
        ({"formula": "y ~ a", "labelCol": "y"}, ValueError, "not both"),
        ({"method": "newton"}, ValueError, "'auto', 'gradual', 'issp'"),
        ({"progress": 1}, TypeError, "True or False"),
        ({"labelCol": 3}, TypeError, "labelCol"),
        ({"seed": 3}, TypeError, "seed"),
        ({"budget": 3.0}, TypeError, "PrivacyBudget"),
    ],
)
def test_a_bad_value_fails_when_it_is_set_and_changes_nothing(params, error, words):
    with pytest.raises(error, match=words):
        ISSPRegression(**params)
    stage = estimator()
    with pytest.raises(error, match=words):
        stage.setParams(predictionCol="other", **params)
    assert values(stage) == values(estimator())


def test_values_that_conflict_fail_at_construction():
    with pytest.raises(ValueError, match="joint filter takes no residualBound"):
        estimator(outlierFilter="joint", residualBound=1.0)


def test_numpy_values_become_plain_ones():
    stage = ISSPRegression(epsilon=np.float32(0.5), maxOutliers=np.int64(3), featuresCols=np.array(["a"]))
    found = stage.getEpsilon(), stage.getMaxOutliers(), stage.getFeaturesCols()[0]
    assert [type(value) for value in found] == [float, int, str]


def test_the_kind_of_features_set_last_holds():
    stage = estimator()
    assert stage.copy({stage.featuresCol: "v"})._features() == "v"
    assert stage.setFeaturesCol("v")._features() == "v"
    assert stage.copy({stage.featuresCols: ["c"]})._features() == ["c"]
    stage.set(stage.featuresCols, ["d"])
    assert stage._features() == ["d"] and not stage.isSet("featuresCol")
    assert stage.setFormula("y ~ a").getFeaturesCols() is None
    assert stage.setFeaturesCols(["a"]).getFormula() is None


def test_a_copy_is_independent_but_shares_the_budget():
    stage, other = estimator(budget=PrivacyBudget(4, 1e-5)), estimator()
    copy = stage.copy({stage.ridge: 2.0, other.epsilon: 9.0}).setLabelCol("y")
    assert (copy.uid, copy.getRidge(), copy.getEpsilon()) == (stage.uid, 2.0, 2.0)
    assert (stage.getRidge(), stage.getLabelCol()) == (0.0, "label")
    assert copy.getBudget() is stage.getBudget() is Pipeline(stages=[stage]).copy().getStages()[0].getBudget()


def test_a_model_made_from_a_release_claims_only_what_the_release_says():
    model = model_with([2.0])
    assert model.getEpsilon() == model.release.privacy["epsilon"]
    assert (model.getOutlierFilter(), model.getMethod()) == (None, "issp")
    assert model.copy({model.predictionCol: "p"}).release is model.release
    with pytest.raises(TypeError, match="from_dict"):
        ISSPRegressionModel(model.release.to_dict())
