"""What a path means under Spark Connect, on Databricks and in a cluster's driver. Nothing is written."""

import os

import pytest

from issp_spark.job.output import places
from issp_spark.job.output.places import locate, locate_output
from issp_spark.spark.storage.filesystems import FileError


@pytest.fixture
def client(monkeypatch):
    """A Connect client, which needs no session to find a path, with the catalog `main` mounted."""
    monkeypatch.setattr(places, "is_connect", lambda spark: True)
    monkeypatch.delenv("DATABRICKS_RUNTIME_VERSION", raising=False)
    real = os.path.isdir
    monkeypatch.setattr(os.path, "isdir", lambda path: path in ("/Volumes/main", "/dbfs") or real(path))


@pytest.mark.parametrize(
    "path", ["dbfs:/x", "hdfs:/x", "hdfs://host/x", "S3A://bucket/x", "s3a://bucket", "file://host/x"]
)
def test_a_client_refuses_a_file_system_that_it_cannot_reach(client, path):
    with pytest.raises(FileError, match="cannot reach"):
        locate(None, path)


@pytest.mark.parametrize("path", ["/x/a b", "file:/x/a b", "file:///x/a b", "file://localhost/x/a b"])
def test_every_spelling_of_a_local_path_is_one_place(client, path):
    assert locate_output(None, path).uri == "file:/x/a b"


def test_a_colon_in_a_name_is_no_scheme(client):
    assert str(locate(None, "run:1/10:30")) == os.path.realpath("run:1/10:30")


@pytest.mark.parametrize("scheme", ["", "dbfs:", "file:"])
def test_spark_gets_a_volume_without_a_scheme(client, scheme):
    place = locate(None, f"{scheme}/Volumes/main/default/v/out").parent / "staged"
    assert str(place) == place.uri == "/Volumes/main/default/v/staged"
    assert not place.renames_whole
    with pytest.raises(FileError, match="has no /Volumes/absent"):
        locate(None, f"{scheme}/Volumes/absent/default/v/out")


def test_on_databricks_an_output_must_outlast_the_job(client, monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "client.4.0")
    with pytest.raises(FileError, match=r"thrown away.*/Volumes/"):
        locate_output(None, "/tmp/out")
    assert locate_output(None, "/Workspace/Shared/out").uri == "file:/Workspace/Shared/out"
    assert locate_output(None, "/dbfs/x/out").uri == "dbfs:/x/out"
    assert locate_output(None, "file:/x/out").uri == locate(None, "/x/out").uri == "file:/x/out"


@pytest.mark.classic
@pytest.mark.parametrize(
    "mode", [("spark.kubernetes.submitInDriver", "true"), ("spark.submit.deployMode", "cluster")]
)
def test_in_cluster_mode_an_output_must_outlast_the_driver(mode, spark, monkeypatch):
    conf = spark.sparkContext.getConf().set(*mode)
    conf.set("spark.kubernetes.driver.volumes.persistentVolumeClaim.kept.mount.path", "/kept")
    conf.set("spark.kubernetes.driver.volumes.emptyDir.scratch.mount.path", "/scratch")
    assert locate_output(spark, "/scratch/out").uri == "file:/scratch/out"
    monkeypatch.setattr(spark.sparkContext, "getConf", lambda: conf)
    for path in ("out", "/scratch/out", "/kept-not/out"):
        with pytest.raises(FileError, match="thrown away"):
            locate_output(spark, path)
    for path in ("/kept/out", "file:/scratch/out"):
        assert locate_output(spark, path).uri == f"file:{path.removeprefix('file:')}"
