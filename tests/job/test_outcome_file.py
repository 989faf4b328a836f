import json

import pytest

from issp_spark.errors import ReleaseRefused
from issp_spark.job import commands
from issp_spark.job.failures import NotSaved
from tests.job.support import FIT


@pytest.mark.slow
def test_a_fit_is_recorded_and_its_retry_stops(spark, run, parquet, tmp_path):
    file = tmp_path / "runs/1.json"
    command = ["fit", parquet, *FIT, "--output", tmp_path / "out", "--overwrite", "--outcome", file]
    assert run(*command).status == 0
    written = file.read_text()
    assert json.loads(written).items() >= {"command": "fit", "state": "done", "status": 0}.items()
    again = run(*command)
    assert (again.status, again.out) == (2, "")
    assert "started before" in again.err and "Reading" not in again.err
    assert file.read_text() == written


@pytest.mark.parametrize(
    ("error", "state", "status"),
    [
        (ReleaseRefused("too few rows"), "refused", 3),
        (NotSaved("the disk is full"), "not_saved", 4),
        (KeyboardInterrupt(), "interrupted", 130),
        (KeyError("Zebediah-Quux"), "failed", 1),
    ],
)
def test_each_end_is_recorded_as_it_is_told(error, state, status, spark, run, tmp_path, monkeypatch):
    file, during = tmp_path / "outcome.json", []

    def fit(settings):
        during.append(json.loads(file.read_text()))
        raise error

    monkeypatch.setattr(commands, "fit", fit)
    done = run("fit", "t.csv", *FIT, "--outcome", file)
    outcome = json.loads(file.read_text())
    assert [(seen["state"], seen["status"]) for seen in during] == [("started", None)]
    assert (outcome["state"], outcome["status"], done.status) == (state, status, status)
    assert outcome["message"] in done.err and "Zebediah" not in file.read_text()


def test_bad_settings_are_recorded(spark, run, tmp_path):
    assert run("fit", "t.csv", "--outcome", tmp_path / "o.json").status == 2
    outcome = json.loads((tmp_path / "o.json").read_text())
    assert outcome["state"] == "bad_input" and "--epsilon" in outcome["message"]


def test_an_outcome_inside_the_output_is_refused(spark, run, tmp_path):
    done = run("fit", "t.csv", *FIT, "--output", tmp_path / "out", "--outcome", tmp_path / "out/o.json")
    assert done.status == 2 and "outside --output" in done.err
    assert not list(tmp_path.iterdir())
