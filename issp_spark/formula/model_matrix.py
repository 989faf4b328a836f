"""A formula's values in NumPy. spark/sql/model_matrix.py gives the same in SQL."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from issp_spark.cells.columns import BOOLEAN, TEXT, FrameColumns, is_frame, library
from issp_spark.cells.times import DAY
from issp_spark.cells.values import numbers
from issp_spark.errors import SchemaError
from issp_spark.formula.coding import Coding
from issp_spark.formula.expressions import time_named
from issp_spark.formula.factors import Factor
from issp_spark.formula.operations import OPERATIONS, Operation, unless
from issp_spark.formula.typed import Typed, leaves, typed_value
from issp_spark.formula.unmatched import check_matches


def evaluate(tree: Typed, table: FrameColumns) -> np.ndarray:
    """A double for each row, NaN where it is missing."""
    if not isinstance(tree, list):
        return np.broadcast_to(tree, table.rows)
    head, name, *rest = tree
    with np.errstate(all="ignore"), special.errstate(all="ignore"):  # a warning would tell of a row
        if isinstance(head, Operation):
            return head.numpy(*(evaluate(part, table) for part in tree[1:]))
        if head == "order":
            return _order(table, name, *rest)
    if head == "is":
        return np.sign(len(rest) - table.positions(name, rest, len(rest)))
    if head == "time":
        return table.times(name, utc=rest[0])
    if head == "time of day":
        codes, texts = table.distinct(name)
        times = [time_named((text or "").strip()) for text in [*texts, None]]
        return np.array([time and time.clock % DAY for time in times], float)[codes]
    values = table.numbers(name)
    return unless(np.isinf(values), values)


def _order(table: FrameColumns, name: str, other: str | Fraction) -> np.ndarray:
    """In doubles, but for the rows where those are too close to tell."""
    names = [name, other] if isinstance(other, str) else [name]
    a = evaluate(["column", name], table)
    b = evaluate(["column", other] if isinstance(other, str) else float(other), table)
    order, close = np.sign(a - b), np.abs(a - b) <= 1e-6 * np.abs(a)
    if all("int" in table.type_name(each).lower() for each in names):
        close &= np.abs(a) >= 2.0**53
    if close.any():
        left, *right = (_exact_cells(table, each, close) for each in names)
        others = right[0] if right else np.full(len(left), other, object)
        order[close] = (left > others).astype(float) - (left < others)
    return order


def _exact_cells(table: FrameColumns, name: str, rows: np.ndarray) -> np.ndarray:
    doubles = table.numbers(name)[rows]

    def exact(text: Any) -> Decimal | Fraction | None:
        for read in (Decimal, Fraction):
            with suppress(ArithmeticError, TypeError, ValueError):
                return read(text)
        return None

    codes, texts = table.distinct(name)
    used, places = np.unique(codes[rows], return_inverse=True)
    values = np.array([exact(texts[code]) if code >= 0 else None for code in used], object)[places]
    for place in np.flatnonzero([value is None for value in values]):  # such as True, which is its double
        values[place] = Decimal(float(doubles[place]))
    return values


def require_times(factors: Sequence[Factor], table: FrameColumns) -> None:
    """Text that is compared with a date must be one, or its rows would be skipped in silence."""
    for leaf in leaves(factors, table):
        if leaf[0] in ("time", "time of day") and table.kind(leaf[1]) == TEXT:
            codes, keys = table.keys(leaf[1])
            if np.isnan(evaluate(leaf, table))[np.array([*map(bool, keys), False])[codes]].any():
                raise SchemaError(
                    f"The column {leaf[1]!r} is compared with a date or a time, but has a cell that is not written "
                    "as 2024-01-31, 2024-01-31 09:30 or 09:30. Convert it, as pd.to_datetime does."
                )


def level_cells(factor: Factor, table: FrameColumns) -> FrameColumns:
    """A table that has the cells of a category under the name `factor.column`."""
    if not factor.is_computed:
        return table
    return FrameColumns({factor.column: evaluate(typed_value(factor, table), table)})


def factor_values(factor: Factor, table: FrameColumns, *, scoring: bool = False) -> np.ndarray:
    """Each row's number, or the place of its level."""
    if factor.by_key:
        return level_cells(factor, table).positions(
            factor.column, factor.levels, factor.fallback(scoring=scoring)
        )
    if factor.kind == BOOLEAN and not factor.is_computed and table.kind(factor.column) == TEXT:
        return table.positions(factor.column, factor.levels, None)
    values = evaluate(typed_value(factor, table), table)
    return unless((values != 0) & (values != 1), values) if factor.kind == BOOLEAN else values


def model_matrix(coding: Coding, table: FrameColumns, *, scoring: bool = False) -> np.ndarray:
    """Rows by features, NaN where a feature is missing or infinite."""
    return features_of(coding, factor_matrix(coding, table, scoring=scoring))


def factor_matrix(coding: Coding, table: FrameColumns, *, scoring: bool = False) -> np.ndarray:
    """Factors by rows."""
    values = [factor_values(factor, table, scoring=scoring) for factor in coding.factors]
    return np.array(values, float).reshape(len(values), table.rows)


def features_of(coding: Coding, values: np.ndarray) -> np.ndarray:
    """The same, from the values of each factor."""
    matrix = np.empty((values.shape[1], len(coding.products)), order="F")
    with np.errstate(all="ignore"):
        for place, parts in enumerate(coding.products):
            columns = (
                values[at] if level is None else OPERATIONS["=="].numpy(values[at], level)
                for at, level in parts
            )
            feature = reduce(np.multiply, columns)
            matrix[:, place] = unless(np.isinf(feature), feature)
    return matrix


def feature_matrix(data: Any, features: Sequence[str], formula: Mapping[str, Any] | None) -> np.ndarray:
    """The features of a release for the rows of `data`: rows by features, NaN where not computable.

    A data frame, or a dict of columns, is read by name, through the formula if there is one. An array holds the
    features themselves, in order, as does a frame where the features have no names but x0, x1, ...
    """
    if library(data) == "pyspark":
        raise SchemaError("To score a Spark DataFrame, use ISSPRegressionModel(release).transform(df).")
    if is_frame(data) or isinstance(data, Mapping):
        if formula is not None:
            coding = Coding.from_dict(formula, len(features))
            table = FrameColumns(data, coding.aliases)
            check_matches(coding.factors, table)
            return model_matrix(coding, table, scoring=True)
        table = FrameColumns(data)
        unnamed = list(features) == [f"x{at}" for at in range(len(table.names))]
        in_order = table.names == list(features) or (unnamed and set(table.names).isdisjoint(features))
        matrix = np.column_stack(
            [table.numbers(at if in_order else name) for at, name in enumerate(features)]
        )
    else:
        array = numbers(data)
        if array is not None and array.ndim == 1:
            array = array[:, None] if len(features) == 1 else array[None, :]
        if array is None or array.ndim != 2 or array.shape[1] != len(features) or formula is not None:
            wanted = (
                f"a data frame, or an array of numbers with {len(features)} columns, one for each feature"
            )
            raise SchemaError(
                f"Give {wanted if formula is None else 'a data frame with the raw columns of the formula'}."
            )
        with np.errstate(all="ignore"):
            matrix = array.astype(float)
    return unless(np.isinf(matrix), matrix)
