"""Stata, SPSS and SAS files and workbooks. Spark has no reader for them, so the driver reads each whole."""

from __future__ import annotations

import importlib
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa
import pyspark
from pyspark.sql import SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from issp_spark.common.names import name_key
from issp_spark.reading.files import Files, file_name
from issp_spark.reading.formats.header import SEARCHED_LINES, Header, find_header
from issp_spark.reading.formats.merged import merged_ranges
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import Source
from issp_spark.reading.where import filtered_columns

Result = TypeVar("Result")

_NAMES = {"excel": "a workbook", "stata": "a Stata file", "spss": "an SPSS file", "sas": "a SAS file"}


def read_surveys(files: Files, source: Source, wanted: Sequence[str], scoring: bool) -> list[Part]:
    """Of the columns that are not wanted, a fit keeps only those with text, which may mark a row of totals."""
    package = "python_calamine" if files.format == "excel" else "pyreadstat"
    try:
        library = importlib.import_module(package)
    except ImportError:
        raise ValueError(
            f"Reading {_NAMES[files.format]} needs {package.replace('_', '-')}. Install it on the driver: "
            f"pip install {package.replace('_', '-')}"
        ) from None
    parts = []
    for uri in files.uris:
        if files.format != "excel":
            parts.append(_labelled(library, files, uri, source, None if scoring else wanted))
        elif not file_name(uri).startswith("~$"):  # the lock of a workbook that is open
            parts += _sheets(library, files, uri, source, wanted)
    return parts if len(parts) > 1 else [replace(part, file=None) for part in parts]


def _quietly(action: Callable[[], Result], file: str, kind: str) -> Result:
    """The libraries' errors and warnings may quote a cell."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return action()
    except Exception as error:
        cause = type(error).__name__
    advice = "has no password" if kind == "excel" else "set --encoding if its text is not as it declares"
    raise ValueError(f"Cannot read {file} as {_NAMES[kind]} ({cause}). Check that it is whole, and {advice}.")


def _labelled(pyreadstat: Any, files: Files, uri: str, source: Source, wanted: Sequence[str] | None) -> Part:
    """pyreadstat gives the codes, and nothing for one that the file declares missing."""
    content, file = files.content(uri), file_name(uri)
    reader = {
        "stata": "read_dta",
        "spss": "read_sav" if content.startswith(b"$FL") else "read_por",
        "sas": "read_xport" if content.startswith(b"HEADER RECORD") else "read_sas7bdat",
    }[files.format]

    def parsed(raw: bytes, **options: str) -> list[Any]:
        frame, about = getattr(pyreadstat, reader)(io.BytesIO(raw), **options)
        return [dict(frame.items()), about.readstat_variable_types, about.variable_value_labels]

    def read() -> tuple[dict[str, pa.Array], Mapping[str, Mapping[Any, str]]]:
        if source.encoding and reader == "read_por":
            columns, types, labels = _portable(parsed, content, source.encoding)
        else:
            columns, types, labels = parsed(
                content, **({"encoding": source.encoding} if source.encoding else {})
            )
        return {name: _array(values, types[name]) for name, values in columns.items()}, labels

    columns, labels = _quietly(read, file, files.format)
    keys = set(map(name_key, columns if wanted is None else [*wanted, *filtered_columns(source)]))
    labels = {
        name: own
        for name, own in labels.items()
        if name_key(name) in keys or re.search("(?i)total|sum", " ".join(own.values()))
    }
    kept = [
        (name, values)
        for name, values in columns.items()
        if name_key(name) in keys or name in labels or values.type == pa.string()
    ]
    part = _part(files, file, kept or list(columns.items()), labels, _NAMES[files.format].partition(" ")[2])
    return replace(part, unread=[name for name in columns if name_key(name) not in keys])


def _portable(parsed: Callable[[bytes], Any], content: bytes, encoding: str) -> Any:
    """pyreadstat loses a .por file's bytes beyond ASCII. So it reads each half of them as a letter, in turn."""
    head, mark, body = content.partition(b"SPSSPORT")
    halves = ([65 + byte // 16 for byte in range(128)], [97 + byte % 16 for byte in range(128)])

    def joined(high: Any, low: Any) -> Any:
        if isinstance(high, str):
            pairs = zip(high.encode(), low.encode(), strict=True)
            return bytes(a if a == b else 128 + (a - 65) * 16 + b - 97 for a, b in pairs).decode(encoding)
        if isinstance(high, dict):
            return dict(map(joined, high.items(), low.items()))
        nested = isinstance(high, (list, tuple)) or str(getattr(high, "dtype", "")) in ("object", "str")
        return list(map(joined, high, low)) if nested else high

    return joined(*(parsed(head + mark + body.translate(bytes([*range(128), *half]))) for half in halves))


def _array(values: Any, stored_as: str) -> pa.Array:
    array = pa.array(values, from_pandas=True)
    if pa.types.is_timestamp(array.type):
        return array.cast(pa.timestamp("us"), safe=False)
    if pa.types.is_null(array.type) or pa.types.is_time(array.type) or pa.types.is_large_string(array.type):
        return array.cast(pa.string())
    return array.cast(pa.float32()) if stored_as == "float" and pa.types.is_floating(array.type) else array


def _sheets(calamine: Any, files: Files, uri: str, source: Source, wanted: Sequence[str]) -> list[Part]:
    """Every cell becomes text and is read as in CSV, so no cell's type bears on another."""
    content, file = files.content(uri), file_name(uri)

    def read() -> dict[str, tuple[list[list[Any]], Any]]:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [each.name for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets = map(book.get_sheet_by_name, names)
        return {
            each.name: (each.to_python(skip_empty_area=False), each.merged_cell_ranges) for each in sheets
        }

    sheets = _quietly(read, file, "excel")
    sign = source.decimal or ("," if source.thousands == "." else ".")
    searched = source.header_line or SEARCHED_LINES
    tops = {
        name: [
            Header(line, tuple(_text(cell, ".") or "" for cell in row))
            for line, row in enumerate(rows[:searched], 1)
        ]
        for name, (rows, _) in sheets.items()
    }
    parts = []
    for name in _chosen(file, tops, source, wanted):
        place, (rows, merged) = f"Sheet {name!r} of {file}", sheets[name]
        header = find_header(place, tops[name], wanted, source, "--header-line or --sheet")
        if merged is None:
            merged = _quietly(partial(merged_ranges, content, name), file, "excel")
        for (top, left), (bottom, right) in merged:
            spanned = Header(0, header.names[left : right + 1])
            if header.line <= top < bottom and spanned.matches([*wanted, *filtered_columns(source)]):
                raise ValueError(f"{place} has cells merged across rows. Unmerge them, and fill in each row.")
        body = [
            row
            for row in rows[header.line :]
            if row != rows[header.line - 1] and any(cell != "" for cell in row)
        ]
        columns = [
            (title, pa.array([_text(row[at], sign) for row in body], pa.string()))
            for at, title in enumerate(header.names)
        ]
        filled = [(title, cells) for title, cells in columns if title or cells.null_count < len(cells)]
        for title, cells in filled:
            if body and cells.null_count == len(body) and Header(0, (title,)).matches(wanted):
                raise ValueError(
                    f"{place} has no value in column {title!r}. If it holds formulas, open the workbook in a "
                    "spreadsheet and save it, which stores their results."
                )
        parts.append(_part(files, place, filled, {}, f"workbook, sheet {name!r}"))
    return parts


def _chosen(
    file: str, tops: Mapping[str, Sequence[Header]], source: Source, wanted: Sequence[str]
) -> list[str]:
    if source.sheet:
        by_key = {name_key(name): name for name in tops}
        chosen = [name if name in tops else by_key.get(name_key(name), name) for name in source.sheet]
        for absent in set(chosen) - set(tops):
            raise ValueError(f"{file} has no sheet {absent!r}. Its sheets are {', '.join(map(repr, tops))}.")
        return list(dict.fromkeys(chosen))
    named = {name: max((header.matches(wanted) for header in top), default=0) for name, top in tops.items()}
    fitting = [name for name in named if named[name] == len(wanted)]
    if len(fitting) > 1:
        raise ValueError(
            f"The sheets {', '.join(map(repr, fitting))} of {file} all have the wanted columns. Name one with "
            "--sheet, or several that share no row."
        )
    return [max(named, key=named.__getitem__)]


def _text(cell: Any, decimal: str) -> str | None:
    if isinstance(cell, float) and abs(cell) >= 1e15:  # a workbook rounds it, which the E shows in an id
        return f"{cell:.16E}".replace(".", decimal)
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell).replace(".", decimal)
    return str(cell).strip() or None


def _part(
    files: Files,
    file: str,
    columns: Sequence[tuple[str, pa.Array]],
    labels: Mapping[str, Mapping[Any, str]],
    description: str,
) -> Part:
    table = pa.table({f"c{place}": values for place, (_, values) in enumerate(columns)})
    schema = from_arrow_schema(table.schema, True)
    stored = [
        Stored(name, field.name, field.dataType, labels.get(name, {}))
        for (name, _), field in zip(columns, schema.fields, strict=True)
    ]
    return Part(_frame(files.spark, table, schema), stored, files.format, description, file=file)


def _frame(spark: SparkSession, table: pa.Table, schema: Any) -> Any:
    if pyspark.__version__.startswith("3."):  # which takes no Arrow table
        return spark.createDataFrame(list(zip(*table.to_pydict().values(), strict=True)), schema)
    return spark.createDataFrame(table, schema)
