"""A formula's values in Spark SQL, the same as formula/model_matrix.py gives in NumPy.

Missing is null or NaN. The SQL names helper columns alone, so a column's own name never becomes part of it, and
levels do only as sql.literal writes them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from issp_spark.cells.columns import BOOLEAN, NUMBER, TEXT, TIME, is_frame, library
from issp_spark.cells.labels import Aliases
from issp_spark.cells.levels import OTHERS
from issp_spark.cells.times import DAY
from issp_spark.errors import SchemaError
from issp_spark.formula.coding import Coding
from issp_spark.formula.expressions import FIRST_DAY
from issp_spark.formula.factors import Factor, columns_of
from issp_spark.formula.operations import Operation
from issp_spark.formula.typed import Typed, typed_value
from issp_spark.spark.sql.columns import column, find_field
from issp_spark.spark.sql.matching import cell_text, kind_of, level_position, microseconds, stripped

_MOST_REPEATED = 4000  # characters of an operand in one operation, so that nesting cannot multiply them


def require_spark_frame(df: Any, instead: str) -> None:
    """`instead` says what to do with a table in memory."""
    if hasattr(type(df), "mapInArrow"):
        return
    if library(df) == "pyspark" and hasattr(type(df), "to_spark"):
        raise SchemaError("Expected a Spark DataFrame, but got a pandas-on-Spark one. Pass data.to_spark().")
    if is_frame(df):
        raise SchemaError(f"Expected a Spark DataFrame, but got a {library(df)} one. {instead}")
    raise SchemaError(f"Expected a Spark DataFrame, not a {type(df).__name__}. For arrays, use fit_arrays.")


class SparkColumns:
    """Reads the columns of `df` by name, or by the names that `renamed` gives for them."""

    def __init__(
        self, df: DataFrame, renamed: Mapping[str, str] | None = None, aliases: Aliases | None = None
    ) -> None:
        self._df, self._renamed, self._aliases = df, renamed or {}, aliases or {}
        self._fields: dict[str, T.StructField] = {}
        self.names = df.columns
        self.prefix = "_issp_term"  # of the helper columns
        while any(name.lower().startswith(self.prefix) for name in self.names):
            self.prefix += "_"

    def field(self, name: str) -> T.StructField:
        if name not in self._fields:
            self._fields[name] = find_field(self._df, self._renamed.get(name, name), "input")
        return self._fields[name]

    def type_name(self, name: str) -> str:
        return self.field(name).dataType.simpleString()

    def kind(self, name: str) -> str:
        return kind_of(self.field(name).dataType)

    def holds_times(self, name: str) -> bool:
        return self.kind(name) == TIME

    def has_zone(self, name: str) -> bool:
        return not isinstance(self.field(name).dataType, (T.DateType, T.TimestampNTZType))

    def with_factors(
        self, factors: Sequence[Factor], *, scoring: bool = False
    ) -> tuple[DataFrame, list[str]]:
        """The table with a column for each factor, its number or the place of its level, and their names.

        A computed category whose levels are yet to be found gives its value.
        """
        cells = {name: f"{self.prefix}_cell{at}" for at, name in enumerate(columns_of(factors))}
        computed, values = {}, {}
        for at, factor in enumerate(factors):
            if factor.by_key and factor.is_computed and factor.levels:
                computed[own := f"{self.prefix}_level{at}"] = self._value(typed_value(factor, self), cells)
                value = self._place(factor, own, scoring)
            elif not factor.is_computed and (
                factor.by_key or (factor.levels and self.kind(factor.column) == TEXT)
            ):
                value = self._place(factor, cells[factor.column], scoring)
            else:
                value = self._value(typed_value(factor, self), cells)
                if (
                    factor.kind == BOOLEAN and not factor.is_computed
                ):  # it may have become a number since the fit
                    value = f"IF({value} IN (0D, 1D), {value}, NULL)"
            values[f"{self.prefix}{at}"] = value
        df = self._df.select("*", *(column(self.field(name).name).alias(own) for name, own in cells.items()))
        for step in filter(None, (computed, values)):
            df = df.selectExpr("*", *(f"{sql} AS {name}" for name, sql in step.items()))
        return df.drop(*cells.values(), *computed) if cells else df, list(values)

    def _place(self, factor: Factor, cell: str, scoring: bool) -> str:
        wraps = OTHERS not in factor.levels and factor.fallback(scoring=scoring) == 0
        levels = [*factor.levels, *[OTHERS] * wraps]
        if factor.is_computed:
            place = level_position(factor.name, cell, T.DoubleType(), levels)
        else:
            place = self._position(factor.column, cell, levels)
        return f"{place} % {len(factor.levels)}" if wraps else place

    def _position(self, name: str, cell: str, levels: Sequence[str]) -> str:
        return level_position(name, cell, self.field(name).dataType, levels, aliases=self._aliases.get(name))

    def _value(self, tree: Typed, cells: Mapping[str, str]) -> str:
        if not isinstance(tree, list):
            return f"({tree!r}D)"
        head, name, *rest = tree
        if isinstance(head, Operation):
            return _applied(head.sql, [self._value(part, cells) for part in tree[1:]])
        cell, kind = cells[name], self.field(name).dataType
        if head == "is":
            return f"double({self._position(name, cell, [*rest, OTHERS])} < {len(rest)})"
        if head == "time":
            return microseconds(cell, kind, utc=rest[0])
        if head == "time of day":
            dated = microseconds(f"concat('{FIRST_DAY}', {stripped(cell_text(cell, kind))})", T.StringType())
            return f"coalesce({dated}, pmod({microseconds(cell, kind)}, {DAY}D))"
        if head == "order" and isinstance(other := rest[0], str):
            return _order_of_cells(cell, kind, cells[other], self.field(other).dataType)
        if head == "order":
            return _order_to_number(cell, kind, rest[0])
        if self.kind(name) not in (NUMBER, BOOLEAN):
            raise SchemaError(
                f"The column {name!r} has type {self.type_name(name)}, but is used as a number. Cast it to double."
            )
        return f"IF(abs(double({cell})) < double('Infinity'), double({cell}), NULL)"


def _applied(sql: str, operands: Sequence[str]) -> str:
    """A long operand that is used several times becomes a lambda's variable."""
    named = list(operands)
    for at, operand in enumerate(operands):
        if (sql.count(f"{{{at}}}") - 1) * len(operand) > _MOST_REPEATED:
            named[at] = f"_operand{at}"
    result = sql.format(*named)
    for operand, name in zip(operands, named, strict=True):
        result = result if name == operand else f"transform(array({operand}), {name} -> {result})[0]"
    return result


def _digits(kind: T.DataType) -> tuple[int, int]:
    """Of a decimal that holds every value of the type: those before the point, and those after it."""
    return (kind.precision - kind.scale, kind.scale) if isinstance(kind, T.DecimalType) else (19, 0)


def _order(a: str, b: str, tie: str = "0D") -> str:
    return f"CASE WHEN {a} > {b} THEN 1D WHEN {a} < {b} THEN -1D WHEN {a} = {b} THEN {tie} END"


def _order_of_cells(a: str, own: T.DataType, b: str, other: T.DataType) -> str:
    """Where two decimals have no common type, Spark would round one. One that does not fit is the larger by far."""
    (whole, scale), (other_whole, other_scale) = _digits(own), _digits(other)
    if max(whole, other_whole) + (scale := max(scale, other_scale)) <= 38:
        return _order(a, b)
    wide = (f"try_cast({cell} AS decimal(38, {scale}))" for cell in (a, b))
    return f"coalesce({_order(*wide)}, signum(double({a}) - double({b})))"


def _order_to_number(cell: str, kind: T.DataType, number: Fraction) -> str:
    """Through the largest value of the column's type that is not over the number."""
    whole, scale = _digits(kind)
    below = math.floor(number * 10**scale)
    if abs(below) >= 10 ** (whole + scale):
        return f"IF({cell} IS NULL, NULL, {'-' * (below > 0)}1D)"
    value = f"CAST('{below}E-{scale}' AS decimal({whole + scale}, {scale}))"
    if isinstance(kind, T.IntegralType) and abs(below) < 2**63:
        value = f"{below}L"
    return _order(cell, value, "0D" if below == number * 10**scale else "-1D")


def products(coding: Coding, values: Sequence[str]) -> list[str]:
    """Each feature in SQL, made only of whole numbers and the helper columns in `values`.

    Strings, since each operation on a Column is a round trip to the JVM.
    """

    def part(at: int, level: int | None) -> str:
        return values[at] if level is None else f"CAST({values[at]} = {level:d} AS double)"

    return [f"({' * '.join(part(*each) for each in parts)})" for parts in coding.products]
