"""Which reader a source goes to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from issp_spark.reading.files import Files, format_of, locate
from issp_spark.reading.formats.columnar import read_columnar
from issp_spark.reading.formats.delimited import read_csv
from issp_spark.reading.formats.jsonlines import read_json
from issp_spark.reading.formats.lakes import refuse_table_files, table_format
from issp_spark.reading.formats.surveys import read_surveys
from issp_spark.reading.guard import guarded
from issp_spark.reading.parts import Part, stored_as
from issp_spark.reading.spec import TABLE_FORMATS, Source

_READERS = {"csv": read_csv, "json": read_json, "parquet": read_columnar, "orc": read_columnar}
_OWN_OPTIONS = {
    "encoding": ("csv", "stata", "spss", "sas"),
    "delimiter": ("csv",),
    "multiline": ("csv",),
    "header_line": ("csv", "excel"),
    "sheet": ("excel",),
}


def read_parts(spark: SparkSession, source: Source, wanted: Sequence[str], *, scoring: bool) -> list[Part]:
    """A fit takes no type from Spark's inference over rows or folders, since one row could change it."""
    if source.table is not None:
        _check_options(source, "a catalog table")
        problem = f"Cannot open the table {source.table}"
        advice = "Check its name, as catalog.schema.table, and that the session is set up for that catalog."
        return guarded(spark, lambda: _whole(spark.table(source.name), "catalog table"), problem, advice)
    files = _files(spark, source)
    _check_options(source, files.format)
    if files.format in TABLE_FORMATS:
        name = files.format.title()
        problem = f"Cannot read {source.name} with the reader for {name} tables"
        advice = (
            f"It needs a session that has {name}'s package, and for a catalog's table, --table. Or export "
            "its current rows to Parquet."
        )
        return guarded(spark, lambda: _whole(files.read(files.format), f"{name} table"), problem, advice)
    parts = _READERS.get(files.format, read_surveys)(files, source, wanted, scoring)
    # Spark needs no shuffle, and so no second job, to aggregate one partition.
    return [replace(part, df=part.df.coalesce(1)) for part in parts] if files.small else parts


def _files(spark: SparkSession, source: Source) -> Files:
    if kind := table_format(spark, source):
        return Files(spark, list(source.paths), kind)
    files = locate(spark, source)
    refuse_table_files(files, source)
    return replace(files, format=source.format or format_of(source, files.uris))


def _whole(df: DataFrame, description: str) -> list[Part]:
    return [Part(df, stored_as(df.schema.fields), "table", description)]


def _check_options(source: Source, kind: str) -> None:
    for option, kinds in _OWN_OPTIONS.items():
        if getattr(source, option) and kind not in kinds:
            flag = option.replace("_", "-")
            raise ValueError(f"--{flag} is for {' or '.join(kinds)} input, but this is {kind}. Drop it.")
