"""What a cell holds. That follows from the cell, the options and the file's delimiter alone.

1,234 and 1.234 can each be read in two ways. Other rows never choose between them: they can only show
that the fixed reading is in doubt, which stops the job.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from pyspark.sql import types as T

from issp_spark.cells.columns import TIME
from issp_spark.cells.labels import code_names
from issp_spark.cells.levels import level_key, text_key
from issp_spark.reading.parts import Stored
from issp_spark.reading.spec import MISSING, Source
from issp_spark.spark.sql.matching import is_plain_word, key_among, kind_of, narrowed, stripped
from issp_spark.spark.sql.quoting import literal

# The marks that a cell can get: it is no number; it shows its decimal sign; or it was read on the
# assumption of one, which is either usual for the delimiter or needs another cell to show it.
TEXT = "text"
SHOWS, ASSUMES, GUESSES = "shows ", "assumes ", "guesses "

_SPACES = " \xa0\u202f\u2009"
_APOSTROPHES = "'’"
_NOT_FINITE = r'(?i)^"?[+\-−]?(nan|inf|infinity|∞)"?\z'


def let(value: str, body: Callable[[str], str]) -> str:
    """`body` of `value`, which is computed once."""
    return f"transform(array({value}), _cell -> {body('_cell')})[0]"


def like(text: str, pattern: str) -> str:
    return f"({text} RLIKE {literal(pattern)})"


def shortest(number: str) -> str:
    """A double as text, and a whole one without its .0 or exponent."""
    return (
        f"IF({number} = rint({number}) AND abs({number}) < 1e15, string(bigint({number})), string({number}))"
    )


@dataclass(frozen=True)
class CellReader:
    """`meant` are values that the user has named, and so are not missing. A `cell` is trimmed text."""

    source: Source
    delimiter: str = ","
    meant: Collection[str] = ()

    def meaning(self, values: Iterable[str]) -> CellReader:
        return replace(self, meant=[*self.meant, *values])

    @property
    def usual_decimal(self) -> str:
        """The decimal sign of the options, or else that which goes with the delimiter."""
        return "," if "," in self._decimals and (self.delimiter == ";" or "." not in self._decimals) else "."

    def value(self, stored: Stored) -> str:
        """A column in its own type, null where it is missing."""
        if stored.is_text:
            word = (
                f"IF(lower({stored.text}) IN ({', '.join(map(literal, self._words))}), NULL, {stored.text})"
            )
            other = let(
                stripped(stored.text), lambda cell: f"IF({self.is_missing(cell, narrowed)}, NULL, {cell})"
            )
            return f"IF({is_plain_word(stored.text)}, {word}, {other})"
        tests = [f"isnan({stored.sql})"] if isinstance(stored.kind, (T.FloatType, T.DoubleType)) else []
        if isinstance(stored.kind, T.NumericType):
            labelled = [code for code, label in stored.labels.items() if text_key(label) in self._words]
            tests += self.is_code(f"double({stored.sql})", labelled)
        elif self.source.missing and kind_of(stored.kind) == TIME:
            tests.append(self._is_word(f"replace({stored.text}, ' 00:00:00')"))
        return f"IF({' OR '.join(tests)}, NULL, {stored.sql})" if tests else stored.sql

    def text(self, stored: Stored, *, apart: bool = False) -> str:
        """A column as text, null where it is missing. A code gives its name, as `code_names` has it."""
        text = self.value(stored)
        if isinstance(stored.kind, T.DoubleType):
            text = let(text, shortest)
        elif isinstance(stored.kind, (T.TimestampType, T.TimestampNTZType)):
            text = f"replace(string({text}), ' 00:00:00')"
        labels = [
            f"{literal(code) if stored.is_text else f'{float(code)!r}D'}, {literal(name)}"
            for code, name in code_names(stored.codes, self.meant, apart=apart).items()
        ]
        if not labels:
            return f"string({text})"
        code = self.value(stored) if stored.is_text else f"double({self.value(stored)})"
        return f"coalesce(try_element_at(map({', '.join(labels)}), {code}), string({text}))"

    def is_missing(self, cell: str, digits: Callable[[str], str] = str) -> str:
        """The one rule: a cell is empty, or is a word for missing in any letter case, or a code by its value."""
        codes = self.is_code(let(digits(cell), self._parsed))
        return (
            f"coalesce({' OR '.join([self._is_word(cell), *(f'({code}) IS TRUE' for code in codes)])}, true)"
        )

    def is_code(self, number: str, labelled: Iterable[object] = ()) -> list[str]:
        """A test for the codes, if there are any. Each may have been stored in single precision."""
        codes = [code for code in (*self._codes, *labelled) if isinstance(code, (int, float))]
        listed = [f"{float(code)!r}D" for code in codes]
        listed += [f"double(float({code!r}D))" for code in codes if code != int(code) or abs(code) > 1e15]
        return [f"{number} IN ({', '.join(listed)})"] if listed else []

    def number(self, text: str) -> str:
        """The number in a text, or null. No text makes this raise."""

        def read(cell: str) -> str:
            truth = f"CASE lower({cell}) WHEN 'true' THEN 1D WHEN 'false' THEN 0D END"
            return f"IF({self.is_missing(cell)}, NULL, coalesce({self._parsed(cell)}, {truth}))"

        if "." not in self._decimals:
            return let(stripped(narrowed(text)), read)
        usual = like(text, r"^-?[0-9]+(?:\.[0-9]+)?\z")  # most cells, by a shorter road
        plain = "".join(f"WHEN {code} THEN NULL " for code in self.is_code(f"double({text})"))
        plain = f"CASE {plain}ELSE double({text}) END" if plain else f"double({text})"
        return f"IF({usual}, {plain}, {let(stripped(narrowed(text)), read)})"

    def exact_number(self, text: str) -> str:
        """The same as a decimal, which keeps every digit of a whole number that is too long for a double."""
        long, number = like(text, r"^ *[+-]?[0-9]{16,28} *\z"), self.number(text)
        return f"try_cast(IF({long} AND {number} IS NOT NULL, trim({text}), string({number})) AS decimal(38, 10))"

    def mark(self, text: str) -> str:
        """What a text says about its column of numbers, or null if nothing."""

        def read(cell: str) -> str:
            fits = {decimal: like(cell, self._pattern(decimal)) for decimal in self._decimals}
            cases = f"WHEN {self.is_missing(cell)} OR lower({cell}) IN ('true', 'false') THEN NULL "
            if len(fits) == 2:
                point = (GUESSES if self.delimiter == ";" else ASSUMES) + "."
                comma = {",": GUESSES + ".", ";": ASSUMES + ","}.get(self.delimiter, GUESSES + ",")
                both = f"CASE WHEN contains({cell}, '.') THEN '{point}' WHEN contains({cell}, ',') THEN '{comma}' END"
                cases += f"WHEN {fits['.']} THEN IF({fits[',']}, {both}, '{SHOWS}.') WHEN {fits[',']} THEN '{SHOWS},' "
            else:
                cases += f"WHEN {fits[self._decimals[0]]} THEN NULL "
            return f"CASE {cases}WHEN NOT {like(cell, _NOT_FINITE)} THEN '{TEXT}' END"

        whole = like(text, r"^-?[0-9]+\z")
        return f"IF({whole}, NULL, {let(stripped(narrowed(text)), read)})"

    def respelled(self, cell: str) -> str:
        """A number with a decimal comma or thousands signs as a plain one, and any other cell as it is."""
        signed = like(cell, rf"[,{_SPACES}{_APOSTROPHES}]" + (r"|\." if self._decimals == [","] else ""))
        return f"coalesce(IF({signed}, {let(self._parsed(cell), shortest)}, NULL), {cell})"

    def _parsed(self, cell: str) -> str:
        cases = ""
        for decimal in self._decimals:
            fits = like(cell, self._pattern(decimal))
            if decimal == "." and self.delimiter != "," and len(self._decimals) == 2:
                fits += " AND NOT " + like(cell, r"^[^.,]*,[0-9]{3}\z")
            signs = literal(f"{decimal}−{self._groupers(decimal)}")
            cases += f"WHEN {fits} THEN double(translate({cell}, {signs}, '.-')) "
        return f"(CASE {cases}END)"

    def _is_word(self, cell: str) -> str:
        plain = all(re.fullmatch("[!-~]*", word) for word in self._words)
        key = f"lower({cell})" if plain else key_among(cell, self._words)
        return f"{key} IN ({', '.join(map(literal, self._words))})"

    @property
    def _words(self) -> list[str]:
        meant = set(map(level_key, self.meant)) - {None}
        words = MISSING if self.source.missing is None else self.source.missing
        return list(dict.fromkeys(["", *(text_key(word) for word in words if level_key(word) not in meant)]))

    @property
    def _codes(self) -> list[float]:
        codes = []
        for word in self._words:
            if not re.search(r"[.,][0-9]{3}$", word) or self.usual_decimal in word:  # else it is only a word
                with suppress(ValueError):
                    codes.append(float(word.replace("−", "-").replace(",", ".")))
        return [code for code in codes if math.isfinite(code)]

    @property
    def _decimals(self) -> list[str]:
        return [sign for sign in self.source.decimal or ".," if sign != self.source.thousands]

    def _groupers(self, decimal: str) -> str:
        declared = self.source.thousands
        if declared is None:
            return ("," if decimal == "." else ".") + _SPACES + _APOSTROPHES
        return {" ": _SPACES, "'": _APOSTROPHES}.get(declared, declared)

    def _pattern(self, decimal: str) -> str:
        forms = [rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"]
        if groupers := self._groupers(decimal):
            forms.append(
                rf"[1-9][0-9]{{0,2}}([{groupers}])[0-9]{{3}}(?:\1[0-9]{{3}})*+(?:[{decimal}][0-9]*)?"
            )
        return rf"^[+\-−]?(?:{'|'.join(forms)})\z"
