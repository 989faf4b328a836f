"""The columns that --where names, each read as a number, a date, true or false, or text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

from pyspark.errors import AnalysisException
from pyspark.sql import types as T

from issp_spark.reading import checks, dates
from issp_spark.reading.cell_sql import CellReader, let
from issp_spark.reading.ids import loosely
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.where.wording import DATE, NUMBER, TRUTH, WHOLE, YEAR
from issp_spark.spark.sql.quoting import literal, quoted


class Operands:
    """`marks` gathers what the cells that are read say of their columns. `levels` go by stored column."""

    def __init__(self, part: Part, cells: CellReader, levels: Mapping[str, Sequence[str]]) -> None:
        self._part, self._cells, self._levels, self._order = part, cells, levels, cells.source.date_order
        self.marks: list[tuple[str, str]] = []

    def find(self, names: Sequence[str]) -> Stored:
        """A name with dots is a field of a struct, or else a column's whole name, or else its last part."""
        whole = ".".join(names)
        if len(names) > 1 and (outer := self._part.find(names[0])):
            sql = ".".join([outer.sql, *map(quoted, names[1:])])
            if kind := self.type_of(sql):
                return Stored(whole, sql, kind)
        elif stored := self._part.find(whole) or self._part.find(names[-1]):
            return stored
        place = f" of {self._part.file}" if self._part.file else ""
        raise ValueError(
            f"--where names {whole!r}, which is no column{place}.{self._part.hint(whole)} "
            "Put text in 'single quotes', and a name with spaces in `backticks`."
        )

    def type_of(self, sql: str) -> T.DataType | None:
        """As Spark sees it, with no job. None where it cannot tell, as inside a lambda."""
        with suppress(AnalysisException):
            return self._part.df.selectExpr(sql).schema.fields[0].dataType
        return None

    def cells(self, stored: Stored | None) -> CellReader:
        return self._cells.meaning(self._levels.get(stored.name, ()) if stored else ())

    def read(self, stored: Stored, kind: str, *, lenient: bool = False) -> tuple[str, str | None]:
        """Its value and mark. A column that has a type keeps it. If `lenient`, an unreadable cell is missing."""
        cells = self.cells(stored)
        if kind == DATE and isinstance(stored.kind, T.NumericType):  # such as 20240131
            stored = Stored(stored.name, cells.text(stored))
        cell = cells.value(stored)
        if not stored.is_text or kind not in (NUMBER, WHOLE, YEAR, DATE, TRUTH):
            return cell, None
        if kind == DATE:
            value, mark = dates.date(cell, self._order), dates.date_mark(cell, self._order)
        elif kind == TRUTH:
            value = f"try_cast({cell} AS boolean)"
            mark = f"IF({cell} IS NOT NULL AND {value} IS NULL, '{checks.NO_TRUTH}', NULL)"
        else:
            value, mark = (
                (cells.exact_number if kind == WHOLE else cells.number)(stored.text),
                cells.mark(stored.text),
            )
        if kind == YEAR:
            within = f"year({dates.date(cell, self._order)}) + 0.5"
            value, mark = f"coalesce({value}, {within})", f"IF({within} IS NULL, {mark}, NULL)"
        self.marks.append((stored.name, _but(mark, checks.UNREAD) if lenient else mark))
        return value, None if lenient else mark

    def read_alike(self, columns: Sequence[Stored], *, ordered: bool) -> list[str]:
        """Cells of text that are compared with each other are what they all are: numbers, dates or text."""
        values, sorts = [], []
        for stored in columns:
            cells = self.cells(stored)
            cell, number = cells.value(stored), cells.number(stored.text)
            every = f"named_struct('n', {number}, 'd', {dates.date(cell, self._order)}, 't', {cell})"
            values.append(let(every, _comparable))
            sorts.append(let(every, _sort))
            if ordered:
                self.marks.append((stored.name, _but(dates.date_mark(cell, self._order), [dates.NO_DATE])))
                self.marks.append((stored.name, _but(cells.mark(stored.text), [checks.TEXT])))
        if ordered:
            mixed = f"size(array_distinct(array_remove(array({', '.join(sorts)}), 0))) > 1"
            self.marks.append((columns[0].name, f"IF({mixed}, '{checks.MIXED}', NULL)"))
        return values


def _sort(cell: str) -> str:
    return f"IF({cell}.t IS NULL, 0, IF({cell}.n IS NOT NULL, 1, IF({cell}.d IS NOT NULL, 2, 3)))"


def _comparable(cell: str) -> str:
    key = f"IF({_sort(cell)} = 3, {loosely(f'{cell}.t')}, NULL)"
    return f"IF({cell}.t IS NULL, NULL, named_struct('n', {cell}.n, 'd', {cell}.d, 't', {key}))"


def _but(mark: str, harmless: Sequence[str]) -> str:
    return let(mark, lambda own: f"IF({own} IN ({', '.join(map(literal, harmless))}), NULL, {own})")
