"""The files in jobs/ and conf/, as a cluster and Databricks use them."""

import json
import os
import subprocess
import sys

import pytest

from issp_spark.job.arguments import parse
from issp_spark.job.session import spark_session
from tests.job.support import ROOT
from tests.sessions import spark_home

JOB = json.loads((ROOT / "conf/databricks-job.json").read_text())


@pytest.mark.slow
def test_submit_keeps_the_clusters_defaults_which_a_properties_file_drops(tmp_path):
    (tmp_path / "spark-defaults.conf").write_text("spark.site.mark kept\nspark.driver.maxResultSize 9g\n")
    (tmp_path / "show.py").write_text(
        "import json, pyspark\n"
        "pyspark.SparkContext._ensure_initialized()\n"
        "print(json.dumps(dict(pyspark.SparkConf().getAll())))\n"
    )
    home = spark_home(sys.executable)
    names = {"SPARK_HOME": home, "SPARK_CONF_DIR": str(tmp_path), "PYSPARK_PYTHON": sys.executable}

    def settings(*command):
        command = [*command, "--master", "local", "--conf", "spark.executor.cores=1", tmp_path / "show.py"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | names, timeout=600)
        return json.loads(printed.splitlines()[-1])  # PySpark may warn of pandas' version first

    laid = settings(ROOT / "jobs/submit")
    replaced = settings(f"{home}/bin/spark-submit", "--properties-file", ROOT / "conf/cluster.conf")
    assert laid["spark.site.mark"] == "kept" and "spark.site.mark" not in replaced
    assert laid["spark.driver.maxResultSize"] == "2g" and laid["spark.executor.cores"] == "1"
    ours = [
        line.split()[0] for line in (ROOT / "conf/cluster.conf").read_text().splitlines() if line[:1] == "s"
    ]
    assert "spark.driver.memoryOverhead" in ours
    assert {key: laid[key] for key in ours} == {key: replaced[key] for key in ours}


@pytest.mark.parametrize(("flag", "ending"), [("--help", "returned"), ("--no-such-flag", "exit 2")])
@pytest.mark.parametrize("script", ["fit.py", "predict.py"])
def test_a_script_finds_its_checkout_without_a_file_name_and_exits_only_to_fail(
    script, flag, ending, tmp_path
):
    """Compiled and executed, as Databricks does. With -S, an editable install is out of sight."""
    path = str(ROOT / "jobs" / script)
    code = (
        f"import sys; sys.argv = [{path!r}, {flag!r}]; sys.path += {sys.path!r}\n"
        f"sys.path = [entry for entry in sys.path if entry != {str(ROOT)!r}]\n"
        f"try: exec(compile(open({path!r}).read(), {path!r}, 'exec'), {{'__name__': '__main__'}})\n"
        "except SystemExit as end: print('exit', end.code)\n"
        "else: print('returned')"
    )
    said = subprocess.run([sys.executable, "-IS", "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert said.stdout.splitlines()[-1:] == [ending], said.stderr


def test_the_databricks_job_runs_once_and_installs_no_pyspark():
    [task], [environment] = JOB["tasks"], JOB["environments"]
    assert (task["max_retries"], task["retry_on_timeout"], task["disable_auto_optimization"]) == (
        0,
        False,
        True,
    )
    assert int(environment["spec"]["environment_version"]) >= 4
    assert not any("spark" in line for line in environment["spec"]["dependencies"])
    _, settings = parse(["fit", *task["spark_python_task"]["parameters"]])
    assert all(settings[key].startswith("/Volumes/") for key in ("output", "outcome"))
    assert "{{job.run_id}}" in settings["outcome"]


@pytest.mark.slow
def test_the_databricks_sdk_knows_every_key_of_the_job():
    """The SDK, which comes with MLflow, drops a key that the Jobs API does not have."""
    jobs = pytest.importorskip("databricks.sdk.service.jobs")
    assert jobs.JobSettings.from_dict(JOB).as_dict() == JOB
    assert jobs.JobSettings.from_dict(JOB | {"retries": 0}).as_dict() == JOB


def test_the_platforms_session_is_left_running(spark, monkeypatch):
    from pyspark.sql import SparkSession

    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    with spark_session("fit", {}) as session:
        assert session is spark
    assert spark.range(3).count() == 3
