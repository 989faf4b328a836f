"""Privacy ids as text. Two spellings of one id would give a person twice the weight that the guarantee covers."""

from __future__ import annotations

from pyspark.sql import types as T

from issp_spark.reading.cell_sql import CellReader, let, like
from issp_spark.reading.parts import Stored
from issp_spark.spark.sql.matching import key_among, narrowed
from issp_spark.spark.sql.quoting import literal

ROUNDED = "rounded"
_LATIN = "".join(map(chr, [*range(0xE0, 0xF7), *range(0xF8, 0x180)]))
_EXPONENT = (
    r"^-?[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+\z|^-?[0-9][.,][0-9]+[eE][0-9]+\z"  # but not the hexadecimal 1e5
)
_GROUPED = r"^[0-9]{1,3}([,.' ])[0-9]{3}(?:\1[0-9]{3})*\z"
_GUARDS = r"""^(?:'|="(?=.*"\z))|"\z"""  # by which a spreadsheet keeps digits as text


def loosely(text: str) -> str:
    """The same for spellings that differ in letter case, spaces, or the form of a Latin letter's accents."""
    return key_among(text, [letter for letter in _LATIN if letter.casefold() == letter])


def person(stored: Stored, cells: CellReader) -> str:
    """007, 7.0, '7 and ="007" are all 7, in any type. Where two people may be one, they are taken for one."""
    if isinstance(stored.kind, T.BinaryType):
        return f"hex({stored.sql})"
    if isinstance(stored.kind, T.IntegralType):
        return f"string({cells.value(stored)})"
    if not isinstance(stored.kind, (T.AtomicType, T.NullType)):
        return stored.sql  # which the fit refuses

    def plain(key: str) -> str:
        exact = f"string(try_cast(double(translate({key}, ',', '.')) AS bigint))"
        grouped = f"{like(key, _GROUPED)} AND NOT {like(key, f'^[0-9]+[{cells.usual_decimal}][0-9]+$')}"
        ungrouped = f"IF({grouped}, regexp_replace({key}, '[^0-9]', ''), {key})"
        whole = literal(r"^\+?(-?)0*([0-9]+)(?:[.,]0+)?\z")
        return f"regexp_replace(IF({like(key, _EXPONENT)}, {exact}, {ungrouped}), {whole}, {literal('$1$2')})"

    key = let(let(f"string({cells.value(stored)})", narrowed), loosely)
    return let(f"regexp_replace({key}, {literal(_GUARDS)}, '')", plain)


def person_mark(stored: Stored, cells: CellReader) -> str | None:
    """ROUNDED for an id that may have lost digits."""
    if isinstance(stored.kind, (T.FloatType, T.DoubleType)):
        exact = 2**24 if isinstance(stored.kind, T.FloatType) else 2**53
        return f"IF(abs({cells.value(stored)}) >= {exact}, '{ROUNDED}', NULL)"
    if not stored.is_text:
        return None

    def mark(cell: str) -> str:
        lost = f"contains({cell}, 'E+') OR abs(double(translate({cell}, ',', '.'))) >= 1e15"
        return f"IF({like(cell, _EXPONENT)}, IF({lost}, '{ROUNDED}', NULL), NULL)"

    return let(cells.value(stored), mark)
