"""Delta, Hudi and Iceberg tables. Their folders keep old versions of a person's rows, as plain Parquet files."""

from __future__ import annotations

import glob
from contextlib import suppress
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from issp_spark.reading.files import Files, ending, file_name, local_path, side_by_side
from issp_spark.reading.spec import ENDINGS, TABLE_FORMATS, Source
from issp_spark.spark.storage.paths import listing, no_glob

_LOGS = {  # the first wins: Delta and Hudi can write Iceberg metadata too, which may lag behind their own
    "delta": "_delta_log/*.json",
    "hudi": ".hoodie/hoodie.properties",
    "iceberg": "metadata/*.metadata.json",
}
_DATA = ("parquet", "orc")


def table_format(spark: SparkSession, source: Source) -> str | None:
    """The kind of table whose own folder the input is."""
    if source.format in TABLE_FORMATS and len(source.paths) > 1:
        raise ValueError(
            f"A {source.format.title()} table is read on its own. Give its folder as the only input."
        )
    if source.format is not None:
        return source.format if source.format in TABLE_FORMATS else None
    if len(source.paths) > 1 or ENDINGS.get(ending(source.paths[0]), "parquet") not in _DATA:
        return None
    return _kind_at(spark, source.paths[0].rstrip("/"))


def refuse_table_files(files: Files, source: Source) -> None:
    """Looks in every folder above a Parquet or ORC file, inside the input and outside it."""
    folders: set[str] = set()
    for uri in files.uris:
        if (source.format or ENDINGS.get(ending(uri), "parquet")) in _DATA:
            while (uri := uri.rpartition("/")[0]) not in folders and not uri.endswith((":", ":/")) and uri:
                folders.add(uri)
    roots = sorted(folder for folder in folders if "=" not in file_name(folder))

    def kind_at(folder: str) -> str | None:
        if path := local_path(files.spark, folder):
            return next(
                (kind for kind, log in _LOGS.items() if glob.glob(f"{glob.escape(path)}/{log}")), None
            )
        return _kind_at(files.spark, unquote(folder))

    for folder, kind in zip(roots, side_by_side(kind_at, roots), strict=True):
        if kind:
            raise ValueError(
                f"{source.name} has files of the {kind.title()} table in {file_name(folder)!r}. Read as plain "
                "files, they hold deleted rows and old versions of each row. Give that folder as the only "
                "input, without --format, and pick rows with --where."
            )


def _kind_at(spark: SparkSession, folder: str) -> str | None:
    with suppress(PySparkException, Py4JJavaError):  # a folder above the input may be closed to the user
        logs = listing(spark, [f"{no_glob(folder)}/{{{','.join(_LOGS.values())}}}"])
        parents = {log.split("/")[-2] for log in logs}
        return next((kind for kind, pattern in _LOGS.items() if pattern.split("/")[0] in parents), None)
    return None
