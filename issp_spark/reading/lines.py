"""The lines of text files, decoded on the executors. No line affects how another is decoded."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection

from pyspark.sql import DataFrame
from pyspark.sql.types import StringType, StructField

from issp_spark.reading.files import URI, Files
from issp_spark.spark.sql.quoting import literal

LINE, NOT_UTF8 = "_issp_line", "_issp_not_utf8"
WIDE = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE"}
NAME_THE_ENCODING = "Name the file's encoding, such as --encoding windows-1252 or --encoding windows-1250."
_RAW, _FILE = "_issp_raw", "_issp_file"
_LINE_ENDS = literal("\ufeff\r")
_OPEN = '"(?:[^"]++|"")*+'  # a quoted cell, up to its closing quote


def settled(value: str, name: str) -> str:
    """Like `value AS name`, but Spark cannot copy it into each later filter and so compute it many times."""
    return f"explode(array({value})) AS {name}"


def declared_encoding(name: str | None) -> str | None:
    """Python's name for an encoding that the reader supports. None leaves it to the file."""
    codec = None if name is None else codecs.lookup(name).name
    if codec in (None, "utf-16"):
        return None
    if codec in ("utf-8", "utf-8-sig", "ascii"):
        return "utf-8"
    if codec in WIDE or _upper_half(str(codec)):
        return codec
    raise ValueError(
        f"Spark cannot read the encoding {name}. It reads UTF-8, UTF-16 and one-byte code pages such as "
        f"windows-1252. Convert the file, for instance with: iconv -f {name} -t utf-8"
    )


def marked_encoding(start: bytes) -> str | None:
    """The kind of UTF-16 that a file's first bytes show, by a byte-order mark or by their zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        raise ValueError("The input is in UTF-32, which Spark cannot read. Save it as UTF-8.")
    if start.startswith(codecs.BOM_UTF16_LE) or start[1:2] == b"\0":
        return "utf-16-le"
    if start.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return None


def read_lines(
    files: Files,
    encoding: str | None,
    only: Collection[str] | None,
    *,
    joined_by: str | None = None,
    first_blocks: bool = False,
) -> DataFrame:
    """LINE, NOT_UTF8 and the folder columns, of the files in `only` or of all.

    With `joined_by`, the possible delimiters, a line goes on to the end of its quoted cells.
    """
    options = {"wholetext": "true"} if joined_by else {}
    if encoding in WIDE and not joined_by:
        options = {"encoding": WIDE[encoding], "lineSep": "\n"}
    df = files.read("text", files.with_folders([StructField(_RAW, StringType())]), only, **options)
    if first_blocks:
        df = df.where("_metadata.file_block_start = 0").selectExpr("*", f"{URI} AS {_FILE}")
    if joined_by:
        charset = WIDE.get(str(encoding), "ISO-8859-1")  # which keeps every byte
        records = f"regexp_extract_all(decode(binary({_RAW}), '{charset}'), {literal(_record(joined_by))}, 1)"
        df = df.selectExpr("*", f"explode({records}) AS _issp_record").drop(_RAW)
        df = df.selectExpr("*", f"string(encode(_issp_record, '{charset}')) AS {_RAW}")
    broken = "false"
    if encoding in WIDE:
        line = f"decode(binary({_RAW}), '{WIDE[encoding]}')"
    elif encoding in (None, "utf-8"):
        # A regular expression sees a bad byte as U+FFFD; `contains` sees only a real U+FFFD.
        broken = f"({_RAW} RLIKE '[\ufffd]' AND NOT contains({_RAW}, '\ufffd'))"
        line = f"IF({broken}, {_from_code_page('cp1252')}, {_RAW})"
    else:
        line = _from_code_page(str(encoding))
    return df.selectExpr(
        "*", f"{broken} AS {NOT_UTF8}", settled(f"trim(BOTH {_LINE_ENDS} FROM {line})", LINE)
    )


def read_heads(
    files: Files, encoding: str | None, only: list[str] | None, joined_by: str | None, count: int
) -> dict[str, tuple[bytes, list[str]]]:
    """Each file's first bytes and first `count` lines, in one job however many files there are."""
    lines = read_lines(files, encoding, only, joined_by=joined_by, first_blocks=True)
    columns = [_FILE, f"substring(binary({_RAW}), 1, 4)", LINE]
    if len(files.uris) == 1:
        rows = lines.selectExpr(*columns).limit(count).collect()
    else:
        numbered = lines.selectExpr(*columns, "monotonically_increasing_id() AS turn")
        numbered = numbered.selectExpr(
            "*", f"row_number() OVER (PARTITION BY {_FILE} ORDER BY turn) AS place"
        )
        rows = sorted(numbered.where(f"place <= {count}").collect(), key=lambda row: (row[0], row["place"]))
    found: dict[str, tuple[bytes, list[str]]] = {}
    for file, start, line, *_ in rows:
        found.setdefault(file, (bytes(start), []))[1].append(line)
    return found


def ends_inside_quotes(delimiter: str) -> str:
    """Spark reads such a line without a word, and would take the rest of the cell for further rows."""
    sign, pad = re.escape(delimiter), "" if delimiter == " " else " *+"
    cell = rf'(?:{pad}{_OPEN}"|(?!{pad}"))[^{sign}]*+'
    pattern = literal(rf"^(?:{cell}{sign})*+{pad}{_OPEN}\z")
    return f"""(contains({LINE}, '"') AND {LINE} RLIKE {pattern})"""


def _record(delimiters: str) -> str:
    """Quotes join lines only around a whole cell, so that a stray one cannot swallow the rows after it."""
    ends = rf"{re.escape(delimiters)}\r\n"
    cell_start = rf"(?<![^{ends}\uFEFF\xBF])"  # BF ends UTF-8's byte-order mark
    return rf'(?!\z)((?:{cell_start} *{_OPEN}"(?= *(?:[{ends}]|\z))|[^\r\n])*+)(?:\r\n?|\n|\z)'


def _from_code_page(codec: str) -> str:
    """Spark 4 decodes no code page but Latin-1, so the rest is a table of characters."""
    latin = bytes(range(128, 256)).decode("latin-1")
    return f"translate(decode(binary({_RAW}), 'ISO-8859-1'), {literal(latin)}, {literal(_upper_half(codec))})"


def _upper_half(codec: str) -> str:
    """The characters of the bytes from 128 up; empty unless `codec` is ASCII plus one byte a character."""
    try:
        decoder = codecs.getincrementaldecoder(codec)
        characters = [decoder("replace").decode(bytes([byte])) for byte in range(256)]
    except (LookupError, TypeError, ValueError, AssertionError):
        return ""
    plain = characters[:128] == [chr(byte) for byte in range(128)]
    return "".join(characters[128:]) if plain and all(len(c) == 1 for c in characters) else ""
