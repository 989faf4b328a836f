"""Where a path that the user gave really is, under classic Spark, Spark Connect and Databricks."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING

from issp_spark.spark.connect import is_connect, on_databricks
from issp_spark.spark.storage.filesystems import (
    FileError,
    HadoopPlace,
    LocalPlace,
    MountedPlace,
    Place,
)
from issp_spark.spark.storage.paths import disk_path, spark_name

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_URI = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+):(?://(?P<host>[^/]*)|(?=/))(?P<path>.*)", re.DOTALL)
_LASTING_MOUNT = re.compile(
    r"spark\.kubernetes\.driver\.volumes\.(persistentVolumeClaim|nfs|hostPath)\..+\.mount\.path"
)
_VOLUME = "/Volumes/CATALOG/SCHEMA/VOLUME/NAME"


def locate(spark: SparkSession, path: str) -> Place:
    """`path` as Spark takes it: without a scheme, it is on the session's default file system.

    A Connect client can reach only its own disk and what is mounted there.
    """
    uri = _URI.fullmatch(spark_name(path))
    scheme, host, plain = (uri["scheme"].lower(), uri["host"], uri["path"]) if uri else ("", None, path)
    local = scheme in ("", "file") and host in (None, "", "localhost")
    if is_connect(spark) or on_databricks():
        absolute = os.path.abspath(plain)
        if (local or (scheme == "dbfs" and not host)) and absolute.startswith("/Volumes/"):
            return _mounted(absolute, path)
        if local and on_databricks() and absolute.startswith("/dbfs/"):
            return _mounted(absolute, path)
    if is_connect(spark):
        if not local:
            raise FileError(
                f"Under Spark Connect the job cannot reach {path}. Give a path on this machine or, on "
                f"Databricks, in a volume: {_VOLUME}."
            )
        return LocalPlace(disk_path(plain))
    place = HadoopPlace.at(spark, path)
    return LocalPlace(disk_path(place.path.toUri().getPath())) if place.uri.startswith("file:") else place


def _mounted(absolute: str, given: str) -> Place:
    """Without the mount, writing would make a folder of that name on the local disk."""
    if not os.path.isdir(top := "/".join(absolute.split("/")[: 2 if absolute.startswith("/dbfs/") else 3])):
        raise FileError(
            f"Cannot reach {given}: this machine has no {top}. Check the name, and run the job on Databricks "
            "compute that mounts it, or give a path on this machine."
        )
    return MountedPlace(absolute)


def locate_output(spark: SparkSession, path: str) -> Place:
    """As `locate`, but refuses a disk that goes away with the job, unless `file:` asks for it."""
    place = locate(spark, path)
    if type(place) is not LocalPlace or _URI.fullmatch(path):
        return place
    if is_connect(spark):
        passing, lasting, example = on_databricks(), ["/Workspace"], _VOLUME
    else:
        conf = dict(spark.sparkContext.getConf().getAll())
        # Within its pod, a Kubernetes driver is in client mode.
        in_pod = conf.get("spark.kubernetes.submitInDriver") == "true"
        passing = in_pod or conf.get("spark.submit.deployMode") == "cluster"
        lasting = [folder for key, folder in conf.items() if _LASTING_MOUNT.fullmatch(key)]
        example = "s3a://BUCKET/NAME or hdfs:///NAME"
    if passing and not any(place.path.is_relative_to(os.path.realpath(folder)) for folder in lasting):
        raise FileError(
            f"{path} is on the driver's own disk, which is thrown away when the job ends. Give a place such "
            f"as {example}. If lasting storage is mounted there, write {place.uri}."
        )
    return place
