r"""Paths as Spark names them and as this machine does. They differ on Windows: `file:/C:/a` is `C:\a`."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

WINDOWS = os.name == "nt"
SMALL_BYTES, MOST_FILES = 2**20, 100

_SHARE = re.compile(r"(?i)(file:(//)?)?//(?!localhost/)[^/]")


def spark_name(path: str) -> str:
    """`path` with forward slashes. Hadoop would drop the server from the name of a Windows share."""
    if not WINDOWS:
        return path
    if _SHARE.match(name := path.replace("\\", "/")):
        raise ValueError(
            f"Spark cannot reach the network share in {path}. Map it to a drive letter, and use that."
        )
    return name


def file_uri(path: PurePath) -> str:
    """Spark's name for an absolute path on this machine. Spark takes it as it is, with nothing quoted."""
    return f"file:/{spark_name(path.as_posix()).removeprefix('/')}"


def disk_path(path: str) -> str:
    """This machine's name for the path in a `file:` URI, which has a slash in front of any drive."""
    return re.sub(r"^/+(?=[A-Za-z]:)", "", path) if WINDOWS else path


def real_path(path: str | PurePath) -> str:
    """Absolute, with links followed. A mapped drive keeps its letter, as Spark knows it by no other name."""
    real = os.path.realpath(path)
    return os.path.abspath(path) if WINDOWS and real.startswith("\\\\") else real


def no_glob(path: str) -> str:
    """Spark's readers take a path as a glob; its writers do not."""
    if not WINDOWS:
        return re.sub(r"([\[\]{}*?])", r"\\\1", path)
    # There Hadoop takes a backslash for a slash, so nothing can be escaped. No name holds a * or a ?.
    name = spark_name(path)
    if re.search(r"[\[\]{}]", name) and os.path.exists(disk_path(name.removeprefix("file:"))):
        raise ValueError(f"On Windows, Spark cannot read a path with brackets or braces. Rename {path}.")
    return name


def listing(spark: SparkSession, paths: Sequence[str], *, recursive: bool = True) -> set[str]:
    """The quoted URIs of the files under these globs. It is empty if one of them matches nothing."""
    from pyspark.errors import AnalysisException

    try:
        uris = spark.read.load(list(paths), "binaryFile", recursiveFileLookup=recursive).inputFiles()
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return set()
        raise
    return {re.sub("^file:/+", "file:/", uri) for uri in uris}


def is_small(paths: Iterable[str]) -> bool:
    """Whether these files, folders and globs on this machine's own disk hold too little to share out."""
    size = count = 0
    try:
        for path in paths:
            places = [path] if os.path.exists(path) else list(islice(glob.iglob(path), MOST_FILES))
            files = (
                file
                for place in map(Path, places)
                for file in (place.rglob("*") if place.is_dir() else [place])
            )
            found = list(islice(files, MOST_FILES))
            count += len(found)
            if not found or count >= MOST_FILES:
                return False
            size += sum(file.stat().st_size for file in found if not file.is_dir())
    except (OSError, ValueError):
        return False
    return 0 < size < SMALL_BYTES
