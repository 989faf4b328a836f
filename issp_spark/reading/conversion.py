"""One part of a table, filtered and checked, with its cells turned into the columns of a design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from pyspark.sql import functions as F
from pyspark.sql import types as T

from issp_spark.cells.columns import TIME
from issp_spark.cells.times import ISO_TIME, read_time
from issp_spark.reading import dates
from issp_spark.reading.cell_sql import TEXT, CellReader, let, like
from issp_spark.reading.checks import KEPT, MIXED, Checks
from issp_spark.reading.compared import Compared
from issp_spark.reading.design import Design
from issp_spark.reading.ids import person, person_mark
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import MISSING, Source
from issp_spark.spark.sql.matching import (
    check_level_type,
    indicators,
    kind_of,
    level_position,
    microseconds,
    spelled_as,
    stripped,
)
from issp_spark.spark.sql.quoting import literal

Named = Mapping[str, Sequence[str]]  # by column, values that the user has named, and so are not missing

_NUMBERS, _VECTOR = "_issp_numbers", "_issp_vector"


class Conversion:
    """`df` holds the rows that the filter keeps. `values` has, in SQL over it, what each column becomes.

    `named` has the levels of a saved model, which are never missing.
    """

    def __init__(
        self, part: Part, source: Source, design: Design, *, scoring: bool, named: Named, compared: Compared
    ) -> None:
        self.part, self.source, self.design, self.compared = part, source, design, compared
        wanted, texts = design.scored_columns if scoring else design.columns, design.texts
        self.stored = {name: part.require(name) for name in wanted}
        self.values: dict[str, dict[str, str]] = {}
        self.texts: dict[str, str] = {}  # each category before it is matched
        self._all, self._cells, self._checks = (
            part.df,
            CellReader(source, part.delimiter),
            Checks(part, source),
        )
        self._helpers: dict[str, str] = {}
        self._read: dict[str, str] = {}  # each column's number, text, or place among its levels
        self._unusable: dict[str, str] = {}

        self.packed = len(design.features) == 1 and not texts and _is_packed(self.stored[wanted[0]])
        if self.packed:
            self._add_packed(wanted[0])
        for name in (name for name in wanted if name in compared.times):
            self._add_time(name, zoned=compared.times[name])
        self._add_pairs([pair for pair in compared.pairs if {*pair} <= {*wanted} - {*texts, *design.clip}])
        self._add_numbers([name for name in wanted if name not in texts and name not in self.values])
        levels = {}
        for name in (name for name in wanted if name in texts and name not in self.values):
            levels[self.stored[name].name] = meant = [*texts[name], *named.get(name, ())]
            self._add_category(name, texts[name], self._cells.meaning(meant))
        if not scoring:
            self._guard_people(levels)
        self._helpers[KEPT] = self._condition(levels)
        self._all = self._all.selectExpr("*", *(f"{sql} AS {name}" for name, sql in self._helpers.items()))
        self.df = self._all.where(KEPT) if source.where else self._all

    def person(self) -> str:
        return person(self.part.require(str(self.design.privacy_id)), self._cells)

    def check(self) -> None:
        """One pass over the rows, which raises ValueError if any could not be read as meant.

        A diagnosis goes on from there, and then `df` has no rows of totals.
        """
        try:
            self._checks.run(self._all)
        except ValueError:
            self.df = self.df.where(f"NOT ({self._checks.totals})")
            raise

    def states(self) -> dict[str, str]:
        """For the diagnosis: whether each column's cell is empty, and its text if it is of no use."""
        states = {}
        for name in self.stored:
            absent, text = f"{self._read[name]} IS NULL", self._unusable.get(name, "string(NULL)")
            state = f"named_struct('empty', {absent} AND _u IS NULL, 'unusable', _u)"
            states[name] = f"transform(array(IF({absent}, {text}, NULL)), _u -> {state})[0]"
        return states

    def _condition(self, levels: Named) -> str:
        if self.source.where is None:
            return "true"
        from issp_spark.reading.where.typing import Filter  # its parser is slow to import

        typed = Filter(self.part, self.source, levels)
        for name, mark in typed.marks:
            self._checks.add_of_filter(name, mark)
        return typed.sql

    def _guard_people(self, levels: Named) -> None:
        if (name := self.design.privacy_id) and (mark := person_mark(self.part.require(name), self._cells)):
            self._checks.add([name], [mark])
        if not self.source.allow_totals:
            self._checks.add_totals(self._cells, levels)

    def _hand_on(self, name: str, value: str) -> None:
        self._read[name], self.values[name] = value, {name: value}

    def _clock(self, stored: Stored) -> str:
        """Its date and time as they are written."""
        if kind_of(stored.kind) == TIME:
            return f"CAST({self._cells.value(stored)} AS timestamp_ntz)"
        return dates.date(self._cells.text(stored), self.source.date_order)

    def _add_time(self, name: str, *, zoned: bool) -> None:
        """Where its zone counts, it is handed on as ISO text."""
        stored = self.stored[name]
        text, value = self._cells.text(stored), self._clock(stored)
        if kind_of(stored.kind) != TIME:
            self._checks.add([name], [text], partial(dates.date_mark, order=self.source.date_order))
        if zoned and isinstance(stored.kind, T.TimestampType):
            value = f"string({value}) || date_format({stored.sql}, 'XXX')"
        elif zoned:
            value = f"IF({like(text, f'(?i)^{ISO_TIME}$')}, {text}, string({value}))"
        self._hand_on(name, value)

    def _add_pairs(self, pairs: Sequence[tuple[str, str]]) -> None:
        """A cell is a number if it can be, and else a date in microseconds. Two that are compared must be alike."""
        is_date = {}
        for name in dict(pairs):
            stored, cells = self.stored[name], self._cells
            time = let(self._clock(stored), partial(microseconds, kind=T.TimestampNTZType()))
            is_date[name] = f"IF({stored.sql} IS NULL, NULL, {kind_of(stored.kind) == TIME})"
            if stored.is_text:
                self._hand_on(name, f"coalesce({cells.number(stored.text)}, {time})")
                as_date = dates.date_mark(cells.text(stored), self.source.date_order)
                as_date, mark = f"replace({as_date}, '{dates.NO_DATE}', '{TEXT}')", cells.mark(stored.text)
                self._checks.add([name], [f"IF({mark} = '{TEXT}', {as_date}, {mark})"])
                is_date[name] = f"IF({cells.text(stored)} IS NULL, NULL, {mark} <=> '{TEXT}')"
            elif kind_of(stored.kind) == TIME:
                self._hand_on(name, time)
        for a, b in (pair for pair in pairs if pair[0] < pair[1] and not self.values.keys().isdisjoint(pair)):
            self._checks.add([a], [f"IF({is_date[a]} <> {is_date[b]}, '{MIXED}', NULL)"])

    def _add_numbers(self, names: Sequence[str]) -> None:
        texts: dict[str, str] = {}
        for name in names:
            stored = self.stored[name]
            if stored.is_text:
                self._read[name], texts[name] = f"{_NUMBERS}[{len(texts)}]", stored.text
                self._unusable[name] = f"IF({self._cells.mark(stored.text)} = '{TEXT}', {stored.text}, NULL)"
            elif isinstance(stored.kind, (T.NumericType, T.BooleanType)):
                self._read[name] = f"double({self._cells.value(stored)})"
            else:
                raise ValueError(
                    f"Column {name!r} is of type {stored.kind.typeName()}, not a number. A vector or array "
                    "must be the only feature; a date can be a --category, or be stored as a number."
                )
            value = _clipped(self._read[name], *self.design.clip.get(name, (None, None)))
            if isinstance(stored.kind, T.FloatType) and name in self.compared.own_type:
                value = f"float({value})"
            elif name in self.compared.own_type and name not in self.design.clip:
                if stored.is_text and name in self.compared.long:
                    value = self._cells.exact_number(stored.text)
                elif isinstance(stored.kind, (T.LongType, T.DecimalType)):
                    value = self._cells.value(stored)
            self.values[name] = {name: value}
        if texts:  # as one array, so that the plan does not grow with the number of columns
            cells = ", ".join(texts.values())
            self._helpers[_NUMBERS] = f"transform(array({cells}), _t -> {self._cells.number('_t')})"
            self._checks.add(list(texts), list(texts.values()), self._cells.mark)

    def _add_category(self, name: str, levels: Sequence[str], cells: CellReader) -> None:
        """Listed levels are encoded here. For a formula, or levels to be found, the text is handed on."""
        stored, helper = self.stored[name], f"_issp_level_{len(self._helpers)}"
        check_level_type(name, stored.kind)
        text = cells.text(stored, apart=True)
        if isinstance(stored.kind, T.TimestampType) and any(map(read_time, cells.meant)):
            text = (
                f"IF({text} IS NULL, NULL, {stored.text} || date_format({stored.sql}, 'XXX'))"  # the instant
            )
        if stored.is_text and cells.usual_decimal == ",":
            spelled = ", ".join(map(literal, ["", *cells.meant]))
            text = let(text, lambda cell: f"IF({cell} IN ({spelled}), {cell}, {cells.respelled(cell)})")
        self._read[name], self._helpers[helper], self.values[name] = helper, text, {name: helper}
        self.texts[name] = text
        if not levels:
            return
        match = partial(
            level_position, name, kind=T.StringType(), levels=levels, aliases=self.design.aliases.get(name)
        )
        position = let(text, lambda cell: match(cell, number=cells.number(cell)))
        if not stored.labels:  # a listed level is never missing, so most cells need no more than this
            position = f"coalesce({spelled_as(stored.text, levels)}, {position})"
        if self.design.matching == "exact":
            position = self._as_in_format_1(name, stored, levels)
        if self.design.formula is None:
            self._helpers[helper], self.values[name] = position, indicators(name, helper, levels)
            self._unusable[name] = text
        self._checks.add_code_page(name, stored, levels, position)

    def _as_in_format_1(self, name: str, stored: Stored, levels: Sequence[str]) -> str:
        """There the words for missing hold only in text, in their own letter case, and by default in CSV."""
        if not stored.is_text and self.part.format != "json":
            return level_position(name, stored.sql, stored.kind, levels, "exact")
        usual = MISSING if self.part.format == "csv" else ()
        words = usual if self.source.missing is None else self.source.missing
        missing = ", ".join(literal(word) for word in ["", *words] if word not in levels)
        text = let(stripped(stored.text, "exact"), lambda cell: f"IF({cell} IN ({missing}), NULL, {cell})")
        return let(text, lambda cell: level_position(name, cell, T.StringType(), levels, "exact"))

    def _add_packed(self, name: str) -> None:
        if name in self.design.clip:
            raise ValueError(f"Column {name!r} is a vector or array, which --clip cannot take. Drop it.")
        stored = self.stored[name]
        value = items = stored.sql
        if stored.json_array:
            value = items = f"from_json({value if stored.is_text else f'to_json({value})'}, 'array<double>')"
            self._checks.add([name], [f"IF({value} IS NULL AND {stored.sql} IS NOT NULL, '{TEXT}', NULL)"])
        for code in self._cells.is_code("double(_x)"):
            if isinstance(stored.kind, T.UserDefinedType):
                self._all = self._all.withColumn(items := _VECTOR, F.unwrap_udt(F.expr(value))["values"])
            value = f"IF(exists({items}, _x -> {code}), NULL, {value})"
        self._hand_on(name, value)


def _is_packed(stored: Stored) -> bool:
    return stored.json_array or type(stored.kind).__name__ in ("ArrayType", "VectorUDT")


def _clipped(value: str, low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return value
    inside = value if low is None else f"greatest({value}, {low!r}D)"
    inside = inside if high is None else f"least({inside}, {high!r}D)"
    return f"IF(abs({value}) < double('inf'), {inside}, NULL)"  # a missing value stays missing
