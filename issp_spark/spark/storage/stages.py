"""One line of text in a stage's `metadata` folder, on any file system that Spark writes.

Spark's own writers delete the old folder before they write the new one. Here a failed overwrite leaves
the earlier stage in place.
"""

from __future__ import annotations

import uuid
from contextlib import suppress
from urllib.parse import unquote

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from issp_spark.spark.connect import is_connect, on_databricks
from issp_spark.spark.storage.filesystems import FileError, HadoopPlace
from issp_spark.spark.storage.paths import listing, no_glob, spark_name

METADATA = "metadata"
BACKUP = "backup"


def write_document(spark: SparkSession, path: str, text: str, *, overwrite: bool) -> None:
    """Put `text` in `path`/metadata. Raises FileExistsError if `path` has files that must be kept."""
    files = _list_files(spark, path)
    if not files:
        _write_lines(spark, f"{path}/{METADATA}", text)
    elif not overwrite:
        raise FileExistsError(f"{path} already exists. To replace it, use write().overwrite().save(path).")
    elif is_connect(spark) or (on_databricks() and path.removeprefix("dbfs:").startswith("/Volumes/")):
        _replace_behind_backup(spark, path, text, files)
    else:
        _write_then_rename(spark, path, text)


def read_document(spark: SparkSession, path: str) -> list[str]:
    """The lines saved in `path`: one, unless it is damaged or holds no stage."""
    return _read_lines(spark, f"{path}/{METADATA}") or _read_lines(spark, f"{path}/{BACKUP}")


def _write_then_rename(spark: SparkSession, path: str, text: str) -> None:
    """Classic Spark: write beside the target, then swap the folders."""
    target, suffix = HadoopPlace.at(spark, path), uuid.uuid4().hex[:8]
    new, old = (target.parent / f"{target.name}.{kind}-{suffix}" for kind in ("new", "old"))
    try:
        _write_lines(spark, f"{new.uri}/{METADATA}", text)
        new.replace(target, old)
    except FileError as error:
        raise OSError(str(error)) from error
    finally:
        with suppress(FileError):
            new.delete()
    with suppress(FileError):  # the new stage is in place
        old.delete()


def _replace_behind_backup(spark: SparkSession, path: str, text: str, files: set[str]) -> None:
    """Where only Spark's reader and writer reach, the old text waits in a folder that loading falls back on."""
    name = spark_name(path).rstrip("/").rsplit("/", 1)[-1]
    own = ([name, METADATA], [name, BACKUP])
    if any(unquote(file).split("/")[-3:-1] not in own for file in files):
        raise FileExistsError(
            f"{path} holds files that are not this stage's, and they cannot be replaced safely here. "
            "Delete it first, or save to another path."
        )
    if earlier := _read_lines(spark, f"{path}/{METADATA}"):
        _write_lines(spark, f"{path}/{BACKUP}", "\n".join(earlier))
    _write_lines(spark, f"{path}/{METADATA}", text)
    _write_lines(spark, f"{path}/{BACKUP}", "")


def _write_lines(spark: SparkSession, folder: str, text: str) -> None:
    lines = spark.range(0, 1 if text else 0, 1, 1).select(F.lit(text).alias("value"))
    lines.write.mode("overwrite").option("compression", "none").text(folder)


def _read_lines(spark: SparkSession, folder: str) -> list[str]:
    if not _list_files(spark, folder):
        return []
    return [row[0] for row in spark.read.text(no_glob(folder)).collect()]


def _list_files(spark: SparkSession, path: str) -> set[str]:
    return listing(spark, [no_glob(path)] * 2)  # given once, a missing path makes Spark 4 log a stack trace
