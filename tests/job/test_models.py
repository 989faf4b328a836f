"""Formulas, weights, people and found levels, from the command line to scored rows."""

import json

import numpy as np
import pandas as pd
import pytest

from issp_spark import BudgetExceeded, ISSPRegression, PrivacyBudget, Release

pytestmark = pytest.mark.usefixtures("spark")

PRIVATELY = ["--epsilon", "3", "--delta", "1e-6", "--insecure-seed", "1", "--json"]


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    """The slope is 1 in rows of weight 1 and 3 in rows of weight 3: 2 unweighted, and 2.5 weighted."""
    random, rows = np.random.default_rng(0), 12_000
    table = pd.DataFrame({"who": np.arange(rows) // 3, "x": random.normal(size=rows)})
    table["w"], table["kind"] = random.choice([1, 3], rows), random.choice(["a", "A", "b"], rows)
    table.loc[table.who == 7, "kind"] = "Zebediah"
    table["y"] = table.w * table.x + 2 * (table.kind == "b") + random.normal(size=rows)
    table["wage"] = np.exp(table.y)
    file = tmp_path_factory.mktemp("panel") / "panel.csv"
    table.to_csv(file, index=False)
    return file


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "terms", "slope", "errors"),
    [
        ("--formula log(wage)~x+C(kind) --weights w --privacy-id who", {"C(kind)[T.b]", "x"}, 2.5, "robust"),
        ("--label y --features x --category kind --method gradual", {"kind=b", "x"}, 2.0, "classical"),
    ],
)
def test_a_model_is_fitted_saved_and_scores_raw_columns(run, panel, tmp_path, flags, terms, slope, errors):
    done = run("fit", panel, *flags.split(), *PRIVATELY, "--output", tmp_path / "fit")
    assert done.status == 0, done.err
    release = Release.from_dict(json.loads(done.out))
    assert (set(release.features), release.covariance_type) == (terms, errors)
    assert release.to_pandas().iloc[:, 0]["x"] == pytest.approx(slope, abs=0.15)
    assert (release.privacy["max_rows_per_id"] is None) == ("--privacy-id" in flags)
    assert "zebediah" not in (done.out + done.err).lower()
    scored = run("predict", panel, "--model", tmp_path / "fit", "--output", tmp_path / "scored")
    assert scored.status == 0, scored.err
    table = pd.read_parquet(tmp_path / "scored")
    np.testing.assert_allclose(table.prediction, release.predict(table[["x", "kind"]].astype({"x": float})))


def test_a_cross_validator_cannot_spend_a_part_twice(spark, panel):
    from pyspark.ml.evaluation import RegressionEvaluator
    from pyspark.ml.tuning import CrossValidator

    table, [part] = spark.createDataFrame(pd.read_csv(panel)[["x", "y"]]), PrivacyBudget(3, 1e-6).split(1)
    stage = ISSPRegression(featuresCols=["x"], labelCol="y", budget=part, insecureSeed=1)
    for maps, spent in [([{}, {stage.ridge: 1.0}], False), ([{}], True)]:
        tuner = CrossValidator(
            estimator=stage,
            estimatorParamMaps=maps,
            evaluator=RegressionEvaluator(labelCol="y"),
            parallelism=2,
        )
        with pytest.raises(BudgetExceeded):
            tuner.fit(table)
        assert part.spent == spent
