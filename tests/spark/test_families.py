"""Logit, Poisson and fixed effects as Pipeline stages."""

import json

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors

from issp_spark import ISSPRegression, ISSPRegressionModel, SchemaError
from tests.api.events import DATA, TRUTH

BUDGET = {"epsilon": 4.0, "delta": 1e-6, "insecureSeed": 1}
ROWS = DATA.head(9000).assign(person=np.arange(9000) // 3, b=lambda rows: rows.kind == "b")
TERMS = "x + C(kind, levels=['a', 'b'])"
STAGES = {
    "logit": {"formula": f"I(answer == 'yes') ~ {TERMS}", "family": "binomial", "privacyIdCol": "person"},
    "poisson": {
        "featuresCols": ["x", "b"],
        "labelCol": "visits",
        "family": "poisson",
        "offsetCol": "log_years",
    },
    "within": {"formula": f"y ~ {TERMS} | person", "privacyIdCol": "person", "offsetCol": "log_years"},
}


@pytest.fixture(scope="module")
def df(spark):
    return spark.createDataFrame(ROWS).repartition(2)


def saved_format(path):
    return json.loads(next((path / "metadata").glob("part-*")).read_text())["format"]


@pytest.mark.parametrize(
    "name", [name if name == "within" else pytest.param(name, marks=pytest.mark.slow) for name in STAGES]
)
def test_a_stage_fits_saves_and_predicts_the_mean(spark, df, name, tmp_path):
    ISSPRegression(**STAGES[name], **BUDGET).fit(df).save(tmp_path / "model")
    model = ISSPRegressionModel.load(tmp_path / "model")
    release = model.release
    assert saved_format(tmp_path / "model") == 3
    assert (model.getFamily(), model.getFixedEffects()) == (release.family, name == "within")
    at = release.features.index("x")
    assert abs(release.coefficients[at] - TRUTH["x"]) < 4.5 * release.standard_errors[at] < 0.25

    rows = ROWS.head(4).assign(log_years=[0.0, 1.0, np.nan, -2.0], x=[0.5, np.nan, 1.0, -1e6])
    scored = [row.prediction for row in model.transform(spark.createDataFrame(rows)).collect()]
    np.testing.assert_allclose(np.array(scored, dtype=float), release.predict(rows), rtol=1e-12)
    assert [model.predict(row) for row in rows.to_dict("records")] == pytest.approx(scored)


@pytest.mark.slow
def test_sparse_vectors_with_an_offset(spark):
    rows = ROWS[["x", "b", "log_years", "visits"]].to_numpy(float).tolist()
    vectors = [(Vectors.sparse(2, {0: x, 1: b} if b else {0: x}), shift, y) for x, b, shift, y in rows]
    df = spark.createDataFrame(vectors, ["features", "shift", "label"])
    model = ISSPRegression(family="poisson", offsetCol="shift", **BUDGET).fit(df)
    assert model.coefficients.toArray() == pytest.approx([0.6, 0.4], abs=0.12)
    with pytest.raises(ValueError, match="needs the offset 'shift'"):
        model.predict([0.0, 0.0])
    assert model.predict([0.0, 0.0], offset=1.0) == pytest.approx(np.exp(1 + model.intercept))


def test_an_estimator_takes_the_new_format_only_if_it_needs_it(spark, tmp_path):
    for name, params, version in (("plain", {}, 2), ("logit", {"family": "binomial"}, 3)):
        ISSPRegression(**params).save(tmp_path / name)
        assert saved_format(tmp_path / name) == version
        assert ISSPRegression.load(tmp_path / name).getFamily() == params.get("family", "gaussian")


def test_a_label_of_text_names_the_fix(df):
    with pytest.raises(SchemaError, match=r"I\(answer == 'yes'\)"):
        ISSPRegression(featuresCols=["x"], labelCol="answer", family="binomial", **BUDGET).fit(df)
