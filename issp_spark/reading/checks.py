"""What stops the job before it spends: the marks that cells and lines can get, and what each means."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql.types import StringType

from issp_spark.cells.levels import OTHERS, text_key
from issp_spark.reading.cell_sql import ASSUMES, GUESSES, SHOWS, TEXT, CellReader, like
from issp_spark.reading.dates import NO_DATE, TWO_DATES
from issp_spark.reading.guard import guarded
from issp_spark.reading.ids import ROUNDED
from issp_spark.reading.lines import NAME_THE_ENCODING, NOT_UTF8
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import Source
from issp_spark.spark.sql.matching import key_among
from issp_spark.spark.sql.quoting import literal

KEPT = "_issp_kept"  # the column with the verdict of --where
TOTALS, NO_TRUTH, MIXED, UNLISTED, LISTED = "totals", "no truth", "mixed", "unlisted", "listed"
UNREAD = (TEXT, NO_DATE, TWO_DATES, NO_TRUTH)  # harmless in a row that --where drops whatever the cell holds
_UNCLEAR = (ROUNDED, TWO_DATES, NO_DATE, NO_TRUTH, MIXED)

_WORDS = (
    "(?:grand|sub|overall|column|running)?[- ]?totals?|sum|totale?s?(?: g[eé]n[eé]rale?| geral| complessivo)?|totaa?l|"
    "sous-total|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|gesamtergebnis|totalt|razem|toplam|итого|всего|合計|合计|总计|總計|합계"
)
_TOTALS = (
    rf"(?U)^[\W_]*+(?:(?iu:{_WORDS})(?i:\W+(?:for|of|all|overall|\d{{4}})\b.*|\s*\(.*\))?"
    r"|(?:\S++ ){1,3}(?:Total|TOTAL|(?i:subtotal)))[\W_]*\z"  # a spreadsheet's subtotals, such as North Total
)
_AS_TEXT = "To compare it as text, write string(column)."
_MESSAGES = {
    TOTALS: (
        "marks a row of totals. It is made of everyone's data, so the guarantee would not hold. Delete it, or "
        "leave it out with --where. If Total or Sum is an ordinary value there, add --allow-totals."
    ),
    ROUNDED: (
        "has ids that were rounded, as a spreadsheet does to long numbers (1.23457E+18), so they no longer name "
        "one person. Export the table again with its ids as text."
    ),
    TEXT: (
        "holds text that is not a number. If that text marks a missing value, list all such words in --missing. "
        "If the column is a category, name it with --category or C(). If it is the label of a logit, say which value "
        "is the event, as in --formula \"I(y == 'yes') ~ x\". If its numbers have other signs, set "
        "--decimal and --thousands. Otherwise take units, currency signs and notes out of the file, write negative "
        "numbers as -5, or leave those rows out with --where. There, date(column) and string(column) read a column "
        "as dates or as text."
    ),
    TWO_DATES: (
        "has a date that could be read in two ways, such as 01/02/2024 or 01/02/24. Say which with --date-order "
        "dmy, mdy or ymd."
    ),
    NO_DATE: (
        "is used as a date, but holds something else. Check --date-order, list words for a missing "
        f"date in --missing, or in --where give the format, as in to_date(column, 'dd MM yyyy'). {_AS_TEXT}"
    ),
    NO_TRUTH: f"is used as true or false in --where, but holds something else. List it in --missing. {_AS_TEXT}",
    MIXED: (
        "is compared with a column that holds another kind of value. In --where, say what both are, as in "
        "double(a) < double(b), date(a) < date(b) or string(a) < string(b)."
    ),
    UNLISTED: f"is not all UTF-8, and read as Windows-1252 none of its accented values is a level. {NAME_THE_ENCODING}",
}


class Unclear(ValueError):
    """It is in doubt which rows or people the table has, so not even a diagnosis can go on."""


class Checks:
    """Gathers marks as SQL, and looks for all of them in one pass."""

    def __init__(self, part: Part, source: Source) -> None:
        self._part, self._source = part, source
        self._names: list[str] = []
        self._arrays: list[str] = []  # of marks, one for each name
        self._in_all_rows = bool(part.faults)
        self.totals = "false"  # whether a row is one of totals

    def add(self, names: Sequence[str], cells: Sequence[str], mark: Callable[[str], str] = str) -> None:
        """The `mark` of each column's cell, in the rows that are kept."""
        self._names += names
        self._arrays.append(f"transform(array({', '.join(cells)}), _t -> IF({KEPT}, {mark('_t')}, NULL))")

    def add_of_filter(self, name: str, mark: str) -> None:
        harmless = f"{KEPT} IS FALSE AND _m IN ({', '.join(map(literal, UNREAD))})"
        self._names.append(name)
        self._arrays.append(f"transform(array({mark}), _m -> IF({harmless}, NULL, _m))")
        self._in_all_rows = True

    def add_totals(self, cells: CellReader, levels: Mapping[str, Sequence[str]]) -> None:
        """In every column with text, used or not. A listed level is an ordinary value."""
        plain, first = {}, len(self._arrays)
        for place, stored in enumerate(self._part.columns):
            text, name = cells.text(stored) if stored.labels else stored.sql, stored.name or f"_c{place}"
            if not (stored.labels or isinstance(stored.kind, StringType)):
                continue
            if listed := levels.get(stored.name):
                self.add([name], [totals_mark(text, set(map(text_key, listed)))])
            else:
                plain[text] = name
        if plain:
            self.add(list(plain.values()), list(plain), totals_mark)
        if arrays := self._arrays[first:]:
            self.totals = f"exists(concat({', '.join(arrays)}), _m -> _m IS NOT NULL)"

    def add_code_page(self, name: str, stored: Stored, levels: Sequence[str], position: str) -> None:
        """Accented levels show whether the guess of Windows-1252 was right."""
        if self._part.format == "csv" and not "".join(levels).isascii():
            listed = f"{position} <> {levels.index(OTHERS) if OTHERS in levels else -1}"
            guessed = f"{NOT_UTF8} AND " + like(stored.sql, r"[^\x00-\x7f]")
            self.add([name], [f"IF({guessed}, IF({listed}, '{LISTED}', '{UNLISTED}'), NULL)"])

    def run(self, rows: DataFrame) -> None:
        """`rows` has all rows, with KEPT. The pass also shows whether --where fails on any."""
        if not (self._arrays or self._part.faults or self._source.where):
            return
        lines = [f"IF({found}, 'found', NULL)" for found in (*self._part.faults.values(), KEPT)]
        marks = ", ".join([f"array({', '.join(lines)})", *self._arrays])
        found = (rows if self._in_all_rows else rows.where(KEPT)).selectExpr(f"posexplode(concat({marks}))")
        advice = "Check that the files are whole and of one format."
        if self._source.where:
            advice = f"If --where fails on some row, use try_cast or try_divide in it. {advice}"
        collect = found.where("col IS NOT NULL").distinct().collect
        by_name: dict[str, set[str]] = defaultdict(set)
        for place, mark in sorted(
            guarded(rows.sparkSession, collect, f"Reading {self._source.name} failed", advice)
        ):
            if place < len(self._part.faults):
                raise ValueError(list(self._part.faults)[place])
            if place >= len(lines):
                by_name[self._names[place - len(lines)]].add(mark)
        _judge(by_name)


def totals_mark(text: str, ordinary: Collection[str] = ()) -> str:
    """`ordinary` has the keys of the column's listed levels."""
    found = like(text, _TOTALS)
    if ordinary:
        found += f" AND {key_among(text, ordinary)} NOT IN ({', '.join(map(literal, ordinary))})"
    return f"IF({found}, '{TOTALS}', NULL)"


def _judge(marks: Mapping[str, Collection[str]]) -> None:
    """Raise ValueError unless the marks found in each column leave its reading beyond doubt."""

    def columns(*kinds: str) -> list[str]:
        return [name for name, found in marks.items() if any(kind in found for kind in kinds)]

    for mark in sorted(_MESSAGES, key=lambda mark: mark not in _UNCLEAR):
        for name in columns(mark):
            if not (mark == UNLISTED and LISTED in marks[name]):
                raise (Unclear if mark in _UNCLEAR else ValueError)(f"Column {name!r} {_MESSAGES[mark]}")
    point, comma = columns(SHOWS + "."), columns(SHOWS + ",")
    if point and comma:
        raise ValueError(
            f"Column {point[0]!r} has decimal points and column {comma[0]!r} has decimal commas. "
            "Use one sign throughout the file, and name it with --decimal."
        )
    for sign, shown, other in ((".", point, comma), (",", comma, point)):
        doubtful = (
            columns(ASSUMES + sign, GUESSES + sign) if other else [] if shown else columns(GUESSES + sign)
        )
        if doubtful:
            raise ValueError(
                f"Column {doubtful[0]!r} has numbers in which a point or comma could be the decimal sign or "
                "could separate thousands. Say which is the decimal sign: --decimal . or --decimal ,"
            )
