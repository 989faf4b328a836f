"""JSON Lines. The files that spell the wanted keys alike are one part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from pyspark.sql import types as T

from issp_spark.common.names import name_key
from issp_spark.reading.files import URI, Files, file_name, write_of
from issp_spark.reading.parts import Part, Stored, stored_as
from issp_spark.reading.spec import Source
from issp_spark.reading.where import filtered_columns

_MALFORMED = "_issp_malformed"
_KEEP_MALFORMED = {"mode": "PERMISSIVE", "columnNameOfCorruptRecord": _MALFORMED}
_FAULT = (
    "A line is not a JSON object, or not in UTF-8. JSON Lines needs one whole object on each line, with no outer "
    "list and no comments. Convert a file in UTF-16 or a Windows code page to UTF-8 first."
)


def read_json(files: Files, source: Source, wanted: Sequence[str], scoring: bool) -> list[Part]:
    groups, parts = _by_spelling(files, [*wanted, *filtered_columns(source)]), []
    for uris in groups:
        if len(groups) == 1:
            schema = files.read("json", **_KEEP_MALFORMED).schema
        else:
            schema = files.own_schema(uris, **_KEEP_MALFORMED)
        inferred = [field for field in schema.fields if field.name != _MALFORMED]
        if not inferred:
            raise ValueError(f"{source.name} is not JSON Lines. It needs one object on each line, in UTF-8.")
        fields = inferred if scoring else [T.StructField(field.name, T.StringType()) for field in inferred]
        schema = files.with_folders([*fields, T.StructField(_MALFORMED, T.StringType())], as_text=not scoring)
        df = files.read("json", schema, uris, **_KEEP_MALFORMED)
        arrays = {field.name for field in inferred if isinstance(field.dataType, T.ArrayType)}
        columns = [
            Stored(each.name, each.sql, each.kind, json_array=each.name in arrays)
            for each in stored_as(df.schema.fields)
            if each.name != _MALFORMED
        ]
        file = file_name(uris[0]) if len(groups) > 1 else None
        parts.append(
            Part(df, columns, "json", "JSON Lines", faults={_FAULT: f"{_MALFORMED} IS NOT NULL"}, file=file)
        )
    return parts


def _by_spelling(files: Files, wanted: Sequence[str]) -> list[list[str]]:
    """Spark leaves null keys out, so the files of one write count as one. A file with no key joins the first."""
    if len(set(map(write_of, files.uris))) == 1:
        return [list(files.uris)]
    lines = files.read("text", files.with_folders([T.StructField("_issp_line", T.StringType())]))
    first = r"regexp_replace(_issp_line, '^[^{]+', '')"  # past a byte-order mark, or the start of a list
    found = lines.selectExpr(f"{URI} AS uri", f"explode(json_object_keys({first})) AS key").distinct()
    keys: dict[str, set[str]] = defaultdict(set)
    for uri, key in found.collect():
        keys[write_of(uri)].add(key)
    used = set(map(name_key, wanted))
    spelled = {write: frozenset(key for key in own if name_key(key) in used) for write, own in keys.items()}
    groups: dict[frozenset[str], list[str]] = defaultdict(list)
    for uri in files.uris:
        groups[spelled.get(write_of(uri), next(iter(spelled.values()), frozenset()))].append(uri)
    return list(groups.values())
