"""What is saved of logit, Poisson and fixed effects in format 3 opens whole, and scores as it did."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from issp_spark import ISSPRegressionModel, Release
from tests.released.test_saved import assert_holds

SAVED = Path(__file__).parent / "format-3"
EXPECTED = {
    name: np.array(each, float) for name, each in json.loads((SAVED / "expected.json").read_text()).items()
}


@pytest.mark.parametrize(
    ("name", "file", "family"),
    [
        ("late", "late/release.json", "binomial"),
        ("aircraft", "aircraft/release.json", "gaussian"),
        ("poisson", "poisson.json", "poisson"),
    ],
)
def test_a_release(name, file, family):
    stored = json.loads((SAVED / file).read_text())
    release = Release.from_dict(stored)
    assert (stored["format"], release.family, release.fixed_effects) == (3, family, name == "aircraft")
    assert_holds(release.to_dict(), stored)
    np.testing.assert_allclose(release.predict(pd.read_csv(SAVED / "new.csv")), EXPECTED[name])
    assert np.isfinite(release.marginal_effects().to_numpy()).all()


@pytest.mark.parametrize("name", ["late", "aircraft"])
def test_a_jobs_output_and_its_stage(name, run, spark, tmp_path):
    done = run("predict", SAVED / "new.csv", "--model", SAVED / name, "--output", tmp_path / "out")
    assert done.status == 0, done.err
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "out").prediction, EXPECTED[name])
    model = ISSPRegressionModel.load(str(SAVED / name / "model"))
    assert (model.getFamily(), model.getFixedEffects()) == (model.release.family, name == "aircraft")
