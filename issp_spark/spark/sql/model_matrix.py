"""A formula's values as column expressions, the same as formula/model_matrix.py gives in NumPy.

Missing is null or NaN. No operation raises, with ANSI mode on or off, and none repeats its operand, so an
expression is as large as its formula. Column names and numbers reach Spark as objects, never as SQL,
and levels as sql.literal writes them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from issp_spark.cells.columns import BOOLEAN, NUMBER, is_frame, library
from issp_spark.cells.levels import OTHERS
from issp_spark.errors import SchemaError
from issp_spark.formula.coding import Coding
from issp_spark.formula.expressions import Tree
from issp_spark.formula.factors import Factor, columns_of
from issp_spark.spark.sql.columns import column, find_field
from issp_spark.spark.sql.matching import kind_of, level_position


def _or_null(value: Column) -> Column:
    """Spark takes NaN for the largest number, and for equal to itself."""
    return F.nanvl(value, F.lit(None).cast("double"))


def _compare(test: Callable[[Column, Column], Column], a: Column, b: Column) -> Column:
    return test(_or_null(a), _or_null(b)).cast("double")


def _maximum(a: Column, b: Column) -> Column:
    """`greatest` skips a null, but not NaN."""
    return F.greatest(F.coalesce(a, F.lit(math.nan)), F.coalesce(b, F.lit(math.nan)))


_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS |= {"==": operator.eq, "!=": operator.ne}
_OPERATIONS: dict[str, Callable[..., Column]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": F.try_divide,
    "power": lambda a, b: F.pow(_or_null(a + 0.0), _or_null(b)),
    "log": F.log,
    "log1p": F.log1p,
    "exp": F.exp,
    "sqrt": F.sqrt,
    "abs": F.abs,
    "minimum": lambda a, b: -_maximum(-a, -b),
    "maximum": _maximum,
    **{sign: partial(_compare, test) for sign, test in _TESTS.items()},
}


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

    def __init__(self, df: DataFrame, renamed: Mapping[str, str] | None = None) -> None:
        self._df, self._renamed = df, renamed or {}
        self._fields: dict[str, T.StructField] = {}
        self.prefix = "_issp_term"  # of the helper columns
        while any(name.lower().startswith(self.prefix) for name in df.columns):
            self.prefix += "_"

    def field(self, name: str) -> T.StructField:
        if name not in self._fields:
            self._fields[name] = find_field(self._df, self._renamed.get(name, name), "input")
        return self._fields[name]

    def type_name(self, name: str) -> str:
        return self.field(name).dataType.simpleString()

    def kind(self, name: str) -> str:
        return kind_of(self.field(name).dataType)

    def with_factors(
        self, factors: Sequence[Factor], *, scoring: bool = False
    ) -> tuple[DataFrame, list[str]]:
        """The table with a column for each factor, its number or the place of its level, and their names."""
        texts = {
            name: f"{self.prefix}_text{at}" for at, name in enumerate(columns_of(factors, numeric=False))
        }
        values = {
            f"{self.prefix}{at}": self._factor(factor, texts, scoring) for at, factor in enumerate(factors)
        }
        df = self._df
        if texts:
            df = df.withColumns({helper: column(self.field(name).name) for name, helper in texts.items()})
        df = df.withColumns(values)
        return df.drop(*texts.values()) if texts else df, list(values)

    def _factor(self, factor: Factor, texts: Mapping[str, str], scoring: bool) -> Column:
        if factor.by_key and OTHERS not in factor.levels and factor.fallback(scoring=scoring) == 0:
            return self._position(factor.column, texts, [*factor.levels, OTHERS]) % len(factor.levels)
        if factor.by_key:
            return self._position(factor.column, texts, factor.levels)
        value = self._value(factor.value, texts)
        if (
            factor.kind == BOOLEAN and factor.value[0] == "column"
        ):  # it may have become a number since the fit
            return F.when((value == 0) | (value == 1), value)
        return value

    def _position(self, name: str, texts: Mapping[str, str], levels: Sequence[str]) -> Column:
        return F.expr(level_position(name, texts[name], self.field(name).dataType, levels))

    def _value(self, tree: Tree, texts: Mapping[str, str]) -> Column:
        if not isinstance(tree, list):
            return F.lit(float(tree))
        if tree[0] == "is":
            return 1.0 - self._position(tree[1], texts, [tree[2], OTHERS])
        if tree[0] != "column":
            return _OPERATIONS[tree[0]](*(self._value(part, texts) for part in tree[1:]))
        if self.kind(tree[1]) not in (NUMBER, BOOLEAN):
            raise SchemaError(
                f"The column {tree[1]!r} has type {self.type_name(tree[1])}, but is used as a number. "
                "Cast it to double."
            )
        value = column(self.field(tree[1]).name).cast("double")
        return F.when(F.abs(value) < math.inf, value)


def products(coding: Coding, values: Sequence[str]) -> list[str]:
    """Each feature in SQL, made only of whole numbers and the helper columns in `values`.

    Strings, since each operation on a Column is a round trip to the JVM.
    """

    def part(at: int, level: int | None) -> str:
        return values[at] if level is None else f"CAST({values[at]} = {level:d} AS double)"

    return [f"({' * '.join(part(*each) for each in parts)})" for parts in coding.products]
