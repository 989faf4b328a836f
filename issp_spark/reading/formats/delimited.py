"""CSV and its kin. The files that share an encoding, a delimiter and a header are one part."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Sequence

from issp_spark.common.names import find_column
from issp_spark.reading import lines as L
from issp_spark.reading.files import Files, file_name
from issp_spark.reading.formats.header import SEARCHED_LINES, Header, find_header
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import Source
from issp_spark.spark.sql.quoting import literal, quoted

_DELIMITERS = ",;\t|"
_CELLS = "_issp_cells"
_RAGGED = (
    "A line of the CSV has more or fewer cells than its header, or a quote that is not closed. If quoted cells "
    "hold line breaks, add --multiline. Otherwise put quotes around cells and numbers that hold the delimiter, "
    "take out any notes below the table, and check --delimiter and that the file is not cut short."
)
_UNDECODED = f"The input is not all UTF-8, and the fit depends on how it is decoded. {L.NAME_THE_ENCODING}"


def read_csv(files: Files, source: Source, wanted: Sequence[str], scoring: bool) -> list[Part]:
    in_header = [name for name in wanted if find_column(name, files.folders) is None]
    layouts: dict[tuple[str | None, str, tuple[str, ...]], dict[str, list[str]]] = defaultdict(dict)
    for uri, (encoding, lines) in _heads(files, source).items():
        header = csv_header(file_name(uri), lines, in_header, source)
        layouts[encoding, header.delimiter, header.names][uri] = lines[: header.line]
    parts = []
    for (encoding, delimiter, names), heads in layouts.items():
        only = heads if len(layouts) > 1 or encoding in L.WIDE else None
        df = L.read_lines(files, encoding, only, joined_by=delimiter if source.multiline else None)
        blank = literal(rf'^[\s\x00\x1a"{re.escape(delimiter)}]*\z')
        above = ", ".join(map(literal, sorted({line for head in heads.values() for line in head})))
        df = df.where(f"NOT {L.LINE} RLIKE {blank} AND {L.LINE} NOT IN ({above})")
        df = df.selectExpr("*", L.settled(_split(delimiter, len(names)), _CELLS))
        columns = [Stored(name, f"{_CELLS}.c{place}") for place, name in enumerate(names)]
        columns += [Stored(name, quoted(name)) for name in files.folders if find_column(name, names) is None]
        faults = {_RAGGED: f"{_CELLS}.ragged IS NOT NULL OR {L.ends_inside_quotes(delimiter)}"}
        if source.encoding is not None or not (source.where or "").isascii():
            faults[_UNDECODED] = L.NOT_UTF8
        description = f"CSV, delimiter {delimiter!r}, encoding {encoding or 'UTF-8, or else Windows-1252'}"
        file = file_name(next(iter(heads))) if len(layouts) > 1 else None
        parts.append(Part(df, columns, "csv", description, delimiter, faults, file))
    return parts


def csv_header(file: str, lines: Sequence[str], wanted: Sequence[str], source: Source) -> Header:
    """The header also tells the delimiter."""
    candidates = [
        Header(number, _cells(line, delimiter), delimiter)
        for number, line in enumerate(lines, start=1)
        for delimiter in source.delimiter or _DELIMITERS
    ]
    return find_header(file, candidates, wanted, source, "--header-line, --delimiter or --encoding")


def _cells(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return ()
    return tuple(cell.strip() for cell in cells)


def _heads(files: Files, source: Source) -> dict[str, tuple[str | None, list[str]]]:
    """Each file's encoding and first lines."""
    declared, count = L.declared_encoding(source.encoding), source.header_line or SEARCHED_LINES
    joined_by = (source.delimiter or _DELIMITERS) if source.multiline else None
    first = L.read_heads(files, None if declared in L.WIDE else declared, None, joined_by, count)
    encodings = {uri: L.marked_encoding(start) or declared for uri, (start, _) in first.items()}
    for wide in L.WIDE:
        if only := [uri for uri, encoding in encodings.items() if encoding == wide]:
            first.update(L.read_heads(files, wide, only, joined_by, count))
    heads = {
        uri: (encodings[uri], head)
        for uri, (_, head) in first.items()
        if "".join(head).strip() or len(head) >= count
    }
    if not heads:
        raise ValueError(f"{source.name} is empty: it has not even a header.")
    return heads


def _split(delimiter: str, width: int) -> str:
    schema = ", ".join(f"{name} string" for name in [*(f"c{place}" for place in range(width)), "ragged"])
    sign = "".join(
        f"\\u{ord(each):04x}" if ord(each) < 0x10000 else each for each in delimiter.replace("\\", "\\\\")
    )
    return (
        f"""from_csv({L.LINE}, '{schema}', map('sep', '{sign}', 'escape', '"', 'mode', 'PERMISSIVE', """
        "'columnNameOfCorruptRecord', 'ragged', 'ignoreLeadingWhiteSpace', 'true', 'ignoreTrailingWhiteSpace', 'true'))"
    )
