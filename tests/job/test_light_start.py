"""Only a local job on small local files gets the settings for a light start."""

import os

import pytest

from issp_spark.job import cli, commands
from issp_spark.job.session import prepare_start
from issp_spark.spark.storage.paths import MOST_FILES, SMALL_BYTES, is_small


@pytest.fixture
def small(tmp_path, monkeypatch):
    for name in ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SPARK_SUBMIT_OPTS", "-Dmine=1")
    (tmp_path / "a[1].csv").write_text("x,y\n1,2\n")
    return str(tmp_path / "a[1].csv")


def test_files_folders_and_globs_are_measured(small, tmp_path):
    assert all(is_small([str(path)]) for path in (small, tmp_path, tmp_path / "*.csv"))
    assert not any(is_small(paths) for paths in ([], [small, "s3a://bucket/a.csv"], [small + "x"], ["\0"]))
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/b.csv").write_bytes(b"1" * SMALL_BYTES)
    assert not any(is_small([str(path)]) for path in (tmp_path, tmp_path / "*"))


def test_many_files_are_not_small(small, tmp_path):
    for number in range(MOST_FILES):
        (tmp_path / f"{number}.csv").write_text("x\n")
    assert not is_small([str(tmp_path)]) and not is_small([str(tmp_path / "*")])


def conf(file, **settings):
    return prepare_start("fit", {"input": [file], "own_process": True} | settings)


def test_the_users_own_settings_win(small):
    chosen = conf(small, spark_conf={"spark.ui.enabled": "true"})
    assert (chosen["spark.ui.enabled"], chosen["spark.sql.shuffle.partitions"]) == ("true", "2")
    assert os.environ["SPARK_SUBMIT_OPTS"] == "-XX:TieredStopAtLevel=1 -Dmine=1"


def test_a_filter_is_compiled_the_same_way_whatever_the_size_of_the_input(small):
    assert "spark.sql.codegen.wholeStage" in conf(small)
    assert "spark.sql.codegen.wholeStage" not in conf(small, where="x > 0")


@pytest.mark.parametrize(
    "other",
    [
        {"master": "yarn"},
        {"master": "local-cluster[2,1,1024]"},
        {"spark_conf": {"spark.remote": "local"}},
        {"own_process": False},
    ],
)
def test_any_other_job_is_left_alone(small, other):
    assert "spark.ui.enabled" not in conf(small, **other) and os.environ["SPARK_SUBMIT_OPTS"] == "-Dmine=1"


def test_a_program_that_calls_main_keeps_an_ordinary_jvm(small, monkeypatch):
    seen, words = [], ["diagnose", small, "--label", "y", "--features", "x"]
    monkeypatch.setattr(commands, "diagnose", lambda settings: seen.append(settings["own_process"]))
    monkeypatch.setattr("sys.argv", ["issp-spark", *words])
    assert (cli.main(words), cli.main(), seen) == (0, 0, [False, True])
