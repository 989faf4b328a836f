import json
import logging

import numpy as np
import pytest

from issp_spark import ISSPRegressionModel, Release
from issp_spark.common.options import FitOptions
from issp_spark.job import console
from issp_spark.job.output import places
from issp_spark.spark import dataframes
from tests.job import support
from tests.job.support import FIT, contents

pytestmark = pytest.mark.usefixtures("spark")

SECRET = "Zebediah-Quux"


@pytest.fixture
def fits(monkeypatch):
    """Puts a stored release in the place of the fit, and lists the calls."""
    calls = []

    def fit(df, options, **columns):
        calls.append((options, columns))
        return support.release()

    monkeypatch.setattr(dataframes, "fit_dataframe", fit)
    return calls


def test_a_fit_prints_json_alone_and_saves_it(run, parquet, tmp_path):
    done = run("fit", parquet, *FIT, "--output", tmp_path / "out", "--json")
    assert done.status == 0, done.err
    release = Release.from_dict(json.loads(done.out))
    assert release.features == ("x", "kind=*")
    np.testing.assert_allclose(release.estimates, [2, 3, 1], atol=0.1)
    saved = contents(tmp_path / "out")
    assert json.loads(saved["release.json"]) == json.loads(done.out)
    assert b"<svg" in saved["report.html"]
    assert ISSPRegressionModel.load(str(tmp_path / "out/model")).release == release
    assert "Scanning the table" in done.err and "warning:" in done.err
    assert not any(character.isdigit() for character in done.err.replace(str(tmp_path), ""))
    assert not any(b"insecure_seed" in file or b"insecureSeed" in file for file in saved.values())


def test_every_option_reaches_the_fit(run, parquet, fits):
    flags = "--no-fit-intercept --outlier-filter residual --leverage-bound .01 --residual-bound 9 --ridge 2 "
    flags += "--max-outliers 5 --neighbors add_remove --privacy-id kind --max-rows-per-id 3 --quiet"
    done = run("fit", parquet, *FIT, *flags.split())
    assert (done.status, done.out, done.err) == (0, f"{support.release()}\n", "")
    [(options, columns)] = fits
    assert options == FitOptions(2, 1e-6, False, "sharp", "residual", 0.01, 9, 5, "add_remove", 3, 2, 1)
    assert columns["privacy_id"] == "kind"


def test_a_refusal_is_status_3_and_keeps_the_earlier_output(run, parquet, tmp_path, monkeypatch):
    output = ["--output", tmp_path / "out", "--overwrite", "--json"]
    with monkeypatch.context() as patch:
        patch.setattr(dataframes, "fit_dataframe", lambda *_, **__: support.release())
        assert run("fit", parquet, *FIT, *output).status == 0
    before = contents(tmp_path)
    done = run("fit", parquet, *FIT, *output, "--where", "x > 3")
    assert (done.status, done.out) == (3, "")
    assert "refused:" in done.err and "too small" in done.err
    assert contents(tmp_path) == before


def test_an_existing_output_and_a_wrong_column_cost_no_budget(run, parquet, tmp_path, fits):
    (tmp_path / "notes").write_text("mine")
    taken = run("fit", parquet, *FIT, "--output", tmp_path, "--overwrite")
    misspelt = run("fit", parquet, *FIT, "--privacy-id", "kinds")
    assert (taken.status, misspelt.status, fits) == (2, 2, [])
    assert "already exists" in taken.err and "Did you mean 'kind'" in misspelt.err


def test_the_release_is_printed_when_the_disk_fills(run, parquet, tmp_path, fits, monkeypatch):
    write = places.LocalPlace.write

    def until_full(place, text):
        if place.name == "report.html":
            raise places.FileError("No space left on device.")
        write(place, text)

    monkeypatch.setattr(places.LocalPlace, "write", until_full)
    done = run("fit", parquet, *FIT, "--output", tmp_path / "out")
    assert (done.status, done.out) == (4, f"{support.release()}\n")
    assert "No space left" in done.err
    assert Release.from_dict(json.loads(done.err.splitlines()[-1])) == support.release()
    assert not list(tmp_path.iterdir())


def test_the_release_is_saved_when_printing_fails(run, parquet, tmp_path, fits, monkeypatch):
    def closed(_):
        raise BrokenPipeError(32, "Broken pipe")

    monkeypatch.setattr("issp_spark.job.commands.show", closed)
    assert run("fit", parquet, *FIT, "--output", tmp_path / "out").status == 0
    assert (tmp_path / "out/release.json").exists()
    assert run("fit", parquet, *FIT).status == 4


def test_spark_jobs_are_named_after_the_progress(run, parquet, spark, monkeypatch):
    seen = []

    def fit(*_, **__):
        console.log.info("Scanning the table")
        seen.append(spark.sparkContext.getLocalProperty("spark.job.description"))
        return support.release()

    monkeypatch.setattr(dataframes, "fit_dataframe", fit)
    run("fit", parquet, *FIT, "--quiet")
    assert seen == ["issp-spark fit: Scanning the table"]
    assert spark.sparkContext.getLocalProperty("spark.job.description") is None
    assert not logging.getLogger("issp_spark").handlers


@pytest.mark.parametrize("source", ["spark", "numpy"])
def test_a_foreign_error_is_withheld_unless_asked_for(source, run, parquet, spark, monkeypatch, caplog):
    def fit(*_, **__):
        if source == "spark":
            spark.sql(f"select cast(v as int) from values ('{SECRET}') t(v)").collect()
        np.array([SECRET], dtype=float)

    monkeypatch.setattr(dataframes, "fit_dataframe", fit)
    done = run("fit", parquet, *FIT)
    assert done.status == 1 and "--debug" in done.err
    assert SECRET not in done.out + done.err + caplog.text
    shown = run("fit", parquet, *FIT, "--debug").err
    assert SECRET in shown and "NOT PRIVATE" in shown


@pytest.mark.slow
def test_diagnose_marks_all_that_it_prints_and_writes(run, parquet, tmp_path):
    done = run("diagnose", parquet, *FIT[:-2], "--output", tmp_path / "out")
    assert done.status == 0, done.err
    texts = [(tmp_path / "out" / f"diagnosis.{end}").read_text(encoding="utf-8") for end in ("html", "json")]
    assert all("NOT PRIVATE" in text for text in [done.out, *done.err.splitlines(), *texts])
