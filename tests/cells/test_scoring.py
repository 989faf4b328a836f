"""Scoring a table whose types are not those of the fit. format-2.json is from 0.2.0: never write it again."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from issp_spark import ISSPRegressionModel, Release, UnmatchedLevelsWarning, ols
from issp_spark.cells.labels import aliases, code_names
from issp_spark.formula.factors import FOUND, LISTED, Factor
from issp_spark.formula.unmatched import warn_if_unmatched
from issp_spark.job.cli import main
from tests.cells.typed import DAYS, LEVELS, typed

pytestmark = pytest.mark.filterwarnings("error::issp_spark.errors.UnmatchedLevelsWarning")

SAVED = json.loads((Path(__file__).parent / "format-2.json").read_text())
SAME = pd.DataFrame(LEVELS)
RETYPED = pd.DataFrame(
    {
        "day": DAYS.date,
        "zoned": SAME.zoned.dt.tz_convert("UTC"),
        "dose": SAME.dose.astype(float),
        "flag": [1, 0, 0],
        "code": ["1", "2.0", "３"],
        "town": ["KÖLN", "bonn ", "Essen"],
    }
)


def test_a_saved_model_scores_as_it_did_and_alike_in_other_types():
    release = Release.from_dict(SAVED["release"])
    for data in (SAME, RETYPED, RETYPED.astype(str), SAME.assign(zoned=DAYS, day=SAME.zoned)):
        np.testing.assert_allclose(release.predict(data), SAVED["predictions"], rtol=1e-12)


@pytest.mark.slow
def test_the_job_scores_a_saved_model_alike_and_warns(spark, tmp_path, capsys):
    ISSPRegressionModel(Release.from_dict(SAVED["release"])).save(str(tmp_path / "model"))
    pd.concat([RETYPED, RETYPED.assign(town="s3cret")]).to_csv(tmp_path / "new.csv", index=False)
    np.testing.assert_allclose(scored(tmp_path, "model")[:3], SAVED["predictions"], rtol=1e-12)
    said = capsys.readouterr().err
    assert said.count("matches no level") == 1 and "'town'" in said and "s3cret" not in said


def scored(folder, model):
    arguments = [folder / "new.csv", "--model", folder / model, "--output", folder / "out"]
    assert main(["predict", *map(str, arguments)]) == 0
    return pd.read_parquet(folder / "out").prediction


def test_predict_warns_of_a_column_that_matches_no_level():
    with pytest.warns(UnmatchedLevelsWarning, match="'town' matches no level.*scored as 'köln'") as caught:
        Release.from_dict(SAVED["release"]).predict(SAME.assign(town="s3cret"))
    assert len(caught) == 1 and "s3cret" not in str(caught[0].message) and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("kind", "last", "quiet", "much"),
    [(FOUND, "b", 20, 21), (LISTED, "b", 20, 21), (FOUND, "*", 50, 51), (LISTED, "*", 99, 100)],
)
def test_how_much_is_much(kind, last, quiet, much):
    factor = Factor("c", ["column", "c"], kind, ("a", last))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for unmatched in (quiet, much):
            warn_if_unmatched(factor, 100, unmatched)
            assert len(caught) == (unmatched == much)


def test_the_id_and_any_column_may_be_in_the_index():
    data = typed(8000).assign(pid=np.arange(8000) // 2)
    options = {"epsilon": 5.0, "delta": 1e-6, "insecure_seed": 1, "privacy_id": "pid"}
    options["categories"] = {"day": DAYS.to_numpy()}
    indexed = data.set_index(["pid", "day", "code"])
    assert ols("y ~ code + C(day)", indexed, **options) == ols("y ~ code + C(day)", data, **options)


LABELS = {1: "Coast", 2: "Other", 3: "other", 4: "s3cret"}


def test_codes_that_share_a_label_are_two_levels_unless_the_label_is_named():
    assert list(code_names(LABELS, []).values()) == ["Coast", "Other (2)", "other (3)", "s3cret"]
    assert code_names(LABELS, ["OTHER", "1"]) == {2: "Other", 3: "other", 4: "s3cret"}


def test_only_the_codes_of_levels_are_saved():
    found = ["coast", "other (2)", "other (3)", "*"]
    assert aliases(LABELS, [], found) == {"1": "coast", "2": "other (2)", "3": "other (3)"}
    assert aliases(LABELS, ["1", "*"], ["1", "*"]) == {"coast": "1"}
    assert aliases({1: "0", 2: "1"}, [], ["0", "1"]) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (["--formula", "y ~ C(k)"], [1, 2, 3, 1]),
        (["--label", "y", "--category", "k=Coast,Other"], [1, 2.375, 2.375, 1]),
    ],
)
def test_a_fit_on_labelled_codes_scores_plain_codes(spark, tmp_path, model, expected):
    pytest.importorskip("pyreadstat")
    k = typed(8000).code.astype("int32")
    data = pd.DataFrame({"k": k, "y": k + np.random.default_rng(1).normal(0, 0.3, len(k))})
    data.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"k": LABELS})
    flags = ["--epsilon", "8", "--delta", "1e-6", "--insecure-seed", "1", "--output", str(tmp_path / "fit")]
    assert main(["fit", str(tmp_path / "t.dta"), *model, *flags]) == 0
    new = pd.DataFrame({"k": ["1", "2.0", "3", "COAST"], "row": 0})
    new.to_csv(tmp_path / "new.csv", index=False)
    np.testing.assert_allclose(scored(tmp_path, "fit"), expected, atol=0.1)
    assert not any(b"s3cret" in file.read_bytes() for file in (tmp_path / "fit").glob("*.*"))
    release = Release.from_dict(json.loads((tmp_path / "fit" / "release.json").read_text()))
    if release.formula is not None:
        np.testing.assert_allclose(release.predict({"k": [1, 2, 3, "Coast"]}), expected, atol=0.1)
