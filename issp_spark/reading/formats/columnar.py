"""Parquet and ORC. Spark takes the schema from one file, so the files of each schema are a part of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from issp_spark.reading.files import Files, file_name, local_path, side_by_side, write_of
from issp_spark.reading.parts import Part, Stored, stored_as
from issp_spark.reading.spec import Source
from issp_spark.spark.sql.quoting import literal, quoted

Layout = tuple[tuple[T.StructField, Stored], ...]  # how Spark is to read each column, and what it then is

_FOOTER_BYTES = 2**24
_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20, 0)}
_MICROSECONDS = {"ms": "* 1000L", "us": "", "ns": "div 1000"}


def read_columnar(files: Files, source: Source, wanted: Sequence[str], scoring: bool) -> list[Part]:
    alike: dict[str, list[str]] = defaultdict(list)
    for uri in _in_kept_folders(files, source):
        alike[write_of(uri)].append(uri)
    if (
        len(alike) > 1
        and files.format == "parquet"
        and all(local_path(files.spark, uri) for uri in files.uris)
    ):
        writes, alike = alike.values(), defaultdict(list)
        for uris in writes:  # a footer at hand spares a Spark job
            with suppress(pa.ArrowException, OSError):
                alike[_footer(files, uris[0]).to_string(show_schema_metadata=False)] += uris
                continue
            alike[uris[0]] += uris
    layouts: dict[str, tuple[Layout, list[str]]] = {}
    found = side_by_side(partial(_layout, files, scoring), (uris[0] for uris in alike.values()))
    for layout, uris in zip(found, alike.values(), strict=True):
        layouts.setdefault(repr(layout), (layout, []))[1].extend(uris)
    parts = []
    for layout, uris in layouts.values():
        df = files.read(
            files.format, files.with_folders([read for read, _ in layout], as_text=not scoring), uris
        )
        own = {stored.name: stored for _, stored in layout if stored.name not in files.folders}
        columns = [own.get(stored.name, stored) for stored in stored_as(df.schema.fields)]
        description = "ORC" if files.format == "orc" else "Parquet"
        parts.append(
            Part(
                df, columns, files.format, description, file=file_name(uris[0]) if len(layouts) > 1 else None
            )
        )
    return parts


def _in_kept_folders(files: Files, source: Source) -> Sequence[str]:
    """The files that --where may keep rows of. The others are never opened."""
    if not (files.folders and source.where):
        return files.uris
    from issp_spark.reading.where.typing import folder_condition

    places = sorted({uri.rpartition("/")[0] for uri in files.uris})
    rows = [
        f"({at}, {', '.join(_folder_value(place, name) for name in files.folders)})"
        for at, place in enumerate(places)
    ]
    listed = files.spark.sql(f"VALUES {', '.join(rows)}")
    columns = [Stored(name, f"col{at}") for at, name in enumerate(files.folders, start=2)]
    if (condition := folder_condition(Part(listed, columns, files.format, ""), source)) is None:
        return files.uris
    kept = {places[row[0]] for row in listed.where(f"({condition}) IS NOT FALSE").collect()}
    return [uri for uri in files.uris if uri.rpartition("/")[0] in kept] or files.uris[:1]


def _folder_value(place: str, name: str) -> str:
    pairs = (unquote(folder).partition("=") for folder in place.split("/"))
    value = {unquote(key).lower(): unquote(value) for key, _, value in pairs}[name.lower()]
    return "string(NULL)" if value == "__HIVE_DEFAULT_PARTITION__" else literal(value)


def _layout(files: Files, scoring: bool, uri: str) -> Layout:
    try:
        fields = files.own_schema([uri]).fields
        return tuple(zip(fields, stored_as(fields), strict=True))
    except (PySparkException, Py4JJavaError) as error:
        # One column of a type that Spark lacks, such as pandas' nanoseconds, hides all the others from it.
        try:
            columns = {field.name: _column(field) for field in _footer(files, uri)}
        except (pa.ArrowException, OSError):
            raise error from None
    if scoring and (lost := [name for name, column in columns.items() if column is None]):
        raise ValueError(f"Spark cannot read the type of column {lost[0]!r}. Drop it, or change its type.")
    return tuple(filter(None, columns.values()))


def _footer(files: Files, uri: str) -> pa.Schema:
    where = local_path(files.spark, uri) or pa.BufferReader(files.content(uri, _FOOTER_BYTES))
    return pq.ParquetFile(where, coerce_int96_timestamp_unit="us").schema_arrow


def _column(field: pa.Field) -> tuple[T.StructField, Stored] | None:
    """Times are read as the whole numbers that they are stored as."""
    name, kind, sql = field.name, field.type, quoted(field.name)
    if pa.types.is_time(kind) or (pa.types.is_timestamp(kind) and kind.unit == "ns"):
        read = T.StructField(name, T.IntegerType() if kind.bit_width == 32 else T.LongType())
        micros = f"({sql} {_MICROSECONDS[kind.unit]})"
        clock = f"(TIMESTAMP_NTZ '1970-01-01 00:00:00' + make_dt_interval(0, 0, 0, {micros} * 0.000001))"
        if pa.types.is_time(kind):
            return read, Stored(name, f"substring(string({clock}), 12)")
        if kind.tz:
            return read, Stored(name, f"timestamp_micros({micros})", T.TimestampType())
        return read, Stored(name, clock, T.TimestampNTZType())
    own: T.DataType
    with suppress(TypeError):
        if pa.types.is_duration(kind) or pa.types.is_unsigned_integer(kind):
            own = T.LongType() if pa.types.is_duration(kind) else _UNSIGNED[kind.bit_width]
        else:
            own = T.IntegerType() if pa.types.is_null(kind) else from_arrow_type(kind, True)
        return T.StructField(name, own), Stored(name, sql, own)
    return None
