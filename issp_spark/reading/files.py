"""From the paths that a user gives to the files behind them, and their format."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from issp_spark.reading.spec import ENDINGS, FORMATS, Source
from issp_spark.spark.connect import is_connect
from issp_spark.spark.sql.quoting import literal
from issp_spark.spark.storage.paths import disk_path, is_small, listing, no_glob

Result = TypeVar("Result")

URI = "regexp_replace(_metadata.file_path, '^file:/+', 'file:/')"  # of a row's file, as in Files.uris
_COMPRESSION = r"\.(gz|bz2|deflate|lz4|snappy|zst|zstd)$"
_ARCHIVES = {"zip", "xz", "7z", "tar", "tgz"}


@dataclass(frozen=True)
class Files:
    spark: SparkSession
    paths: list[str]
    format: str
    uris: tuple[str, ...] = ()
    recursive: bool = False
    folders: tuple[str, ...] = ()  # the columns that come from folders named column=value

    def read(
        self,
        kind: str,
        schema: StructType | str | None = None,
        only: Collection[str] | None = None,
        **options: str,
    ) -> DataFrame:
        """The rows of the files in `only`, or of all."""
        if self.recursive:
            options["recursiveFileLookup"] = "true"
        df = self.spark.read.load(
            self.paths[0] if len(self.paths) == 1 else self.paths, kind, schema, **options
        )
        if only is None or len(only) == len(self.uris):
            return df
        return df.where(f"{URI} IN ({', '.join(map(literal, only))})")

    @property
    def small(self) -> bool:
        """Whether one task reads all of it sooner than Spark could share it out."""
        return is_small(local_path(self.spark, uri) or "" for uri in self.uris)

    def own_schema(self, uris: Sequence[str], **options: str) -> StructType:
        """What Spark finds in these files alone."""
        paths = [no_glob(unquote(uri)) for uri in uris]
        return self.spark.read.load(paths, self.format, recursiveFileLookup="true", **options).schema

    def with_folders(self, fields: Sequence[StructField], *, as_text: bool = True) -> StructType:
        """Spark gives the folder columns that a schema leaves out a type from all their values."""
        stored = [field for field in fields if field.name.lower() not in map(str.lower, self.folders)]
        return StructType([*stored, *(StructField(name, StringType()) for name in self.folders if as_text)])

    def content(self, uri: str, last: int | None = None) -> bytes:
        """The bytes of a file, or its `last` ones."""
        if path := local_path(self.spark, uri):
            with open(path, "rb") as file:
                file.seek(max(0, file.seek(0, 2) - last) if last else 0)
                return file.read()
        content = f"substring(content, greatest(1, length(content) - {last - 1}))" if last else "content"
        return bytes(
            self.spark.read.load(no_glob(unquote(uri)), "binaryFile").selectExpr(content).collect()[0][0]
        )


def locate(spark: SparkSession, source: Source) -> Files:
    """The files of `source`, whose format is set only if it was given."""
    paths, found = [], set[str]()
    for given in source.paths:
        path, listed = _resolve(spark, given)
        if found & listed:
            raise ValueError(
                f"{given} has files that an earlier input has too. Give each file once: "
                "a row that is read twice is not protected."
            )
        paths.append(path)
        found |= listed
    files = Files(spark, paths, source.format or "", tuple(sorted(found)))
    if len(found) == 1 and file_name(files.uris[0]) == source.paths[0].rpartition("/")[2]:
        return files
    # Left to itself, Spark passes over subfolders that are not named column=value, without a word.
    files = replace(files, recursive=listing(spark, paths, recursive=False) != found)
    return replace(files, folders=tuple(files.read("text", "_issp_line string").columns[1:]))


def file_name(uri: str) -> str:
    """The last part alone, since a folder named column=value holds a cell."""
    return unquote(uri.rsplit("/", 1)[-1])


def local_path(spark: SparkSession, uri: str) -> str | None:
    """None unless this process sees the file that Spark sees."""
    return disk_path(unquote(uri[5:])) if uri.startswith("file:") and not is_connect(spark) else None


def ending(uri: str) -> str:
    return re.sub(_COMPRESSION, "", file_name(uri).lower()).rpartition(".")[2]


def write_of(uri: str) -> str:
    """The same for the files of one write by Spark, which have one schema."""
    named = re.match(r"part-\d+-(?:tid-\d+-)?([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})", file_name(uri))
    return named[1] if named else uri


def side_by_side(work: Callable[[str], Result], items: Iterable[str]) -> list[Result]:
    """For small calls that each wait on a file system."""
    if len(items := list(items)) < 4:
        return list(map(work, items))
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(work, items))


def _resolve(spark: SparkSession, given: str) -> tuple[str, set[str]]:
    """A path with brackets or a star is a plain name if there is such a file, and otherwise a glob."""
    for path in dict.fromkeys([no_glob(given), given]):
        if listed := listing(spark, [path]):
            return path, listed
    raise ValueError(
        f"There is no file to read at {given}. Check the path. "
        "Spark passes over empty files, and names that start with _ or a dot."
    )


def format_of(source: Source, files: Iterable[str]) -> str:
    endings = set(map(ending, files))
    for archive in sorted(endings & _ARCHIVES):
        raise ValueError(
            f"A .{archive} file in {source.name} is an archive that Spark cannot read. Unpack it first."
        )
    kinds = {ENDINGS.get(each) for each in endings}
    if len(kinds) > 1:
        raise ValueError(
            f"{source.name} has files of several kinds. Pick one with a glob, such as 'folder/*.csv', "
            "or set --format if they are all alike."
        )
    if (kind := kinds.pop()) is None:
        raise ValueError(
            f"The name of {source.name} does not tell its format. Set --format to {', '.join(FORMATS)}."
        )
    return kind
