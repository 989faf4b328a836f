"""Only a local job on small local files gets the settings for a quick start."""

import os

import pytest

from issp_spark.job import cli, commands
from issp_spark.job.small_inputs import MOST_FILES, SMALL_BYTES, is_small, quick_start


@pytest.fixture
def small(tmp_path, monkeypatch):
    for name in ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT", "SPARK_SUBMIT_OPTS"):
        monkeypatch.delenv(name, raising=False)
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


def test_the_users_own_settings_win_and_the_environment_is_put_back(small, monkeypatch):
    monkeypatch.setenv("SPARK_SUBMIT_OPTS", "-Dmine=1")
    with quick_start({"input": [small], "spark_conf": {"spark.ui.enabled": "true"}}) as tuned:
        assert tuned["spark_conf"]["spark.ui.enabled"] == "true" and len(tuned["spark_conf"]) > 1
        assert os.environ["SPARK_SUBMIT_OPTS"] == "-XX:TieredStopAtLevel=1 -Dmine=1"
    assert os.environ["SPARK_SUBMIT_OPTS"] == "-Dmine=1"


def test_a_filter_is_compiled_the_same_way_whatever_the_size_of_the_input(small):
    for extra in ({}, {"where": "x > 0"}):
        with quick_start({"input": [small], **extra}) as tuned:
            assert ("spark.sql.codegen.wholeStage" in tuned["spark_conf"]) == (not extra)


@pytest.mark.parametrize(
    "other",
    [{"master": "yarn"}, {"master": "local-cluster[2,1,1024]"}, {"spark_conf": {"spark.remote": "local"}}],
)
def test_a_job_that_is_not_local_is_left_alone(small, other):
    with quick_start(settings := {"input": [small], **other}) as tuned:
        assert tuned is settings and "SPARK_SUBMIT_OPTS" not in os.environ


def test_a_program_that_calls_main_keeps_an_ordinary_jvm(small, monkeypatch):
    seen, words = [], ["diagnose", small, "--label", "y", "--features", "x"]
    monkeypatch.setattr(commands, "diagnose", lambda settings: seen.append("spark_conf" in settings))
    monkeypatch.setattr("sys.argv", ["issp-spark", *words])
    assert (cli.main(words), cli.main(), seen) == (0, 0, [False, True])
