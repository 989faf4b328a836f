"""A formula's values in NumPy. spark/sql/model_matrix.py gives the same as column expressions.

A row's value must not depend on its place. NumPy's own log, exp and power choose between routines that round
differently by the layout of the array, so the ones used here are those that always work a value at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from issp_spark.cells.columns import BOOLEAN, FrameColumns, is_frame, library
from issp_spark.cells.values import numbers
from issp_spark.errors import SchemaError
from issp_spark.formula.coding import Coding
from issp_spark.formula.expressions import Tree
from issp_spark.formula.factors import Factor


def _unless(undefined: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(undefined, np.nan, values)


def _compare(test: np.ufunc, a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return _unless(np.isnan(a) | np.isnan(b), test(a, b))


def _power(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _unless(np.isnan(a) | np.isnan(b) | (np.isinf(b) & (np.abs(a) == 1)), np.float_power(a + 0.0, b))


_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_TESTS |= {"==": np.equal, "!=": np.not_equal}
_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: _unless(b == 0, a / b),
    "power": _power,
    "log": lambda a: _unless(a <= 0, special.xlogy(1.0, a)),
    "log1p": lambda a: _unless(a <= -1, special.log1p(a)),
    "exp": lambda a: special.inv_boxcox(a, 0.0),
    "sqrt": np.sqrt,
    "abs": np.abs,
    "minimum": np.minimum,
    "maximum": np.maximum,
    **{sign: partial(_compare, test) for sign, test in _TESTS.items()},
}


def evaluate(tree: Tree, table: FrameColumns) -> np.ndarray:
    """A double for each row, NaN where it is missing."""
    if not isinstance(tree, list):
        return np.broadcast_to(float(tree), table.rows)
    if tree[0] == "column":
        values = table.numbers(tree[1])
        return _unless(np.isinf(values), values)
    if tree[0] == "is":
        return 1 - table.positions(tree[1], [tree[2]], 1)
    with np.errstate(all="ignore"), special.errstate(all="ignore"):  # a warning would tell of a row
        return _OPERATIONS[tree[0]](*(evaluate(part, table) for part in tree[1:]))


def factor_values(factor: Factor, table: FrameColumns, *, scoring: bool = False) -> np.ndarray:
    """Each row's number, or the place of its level."""
    if factor.by_key:
        return table.positions(factor.column, factor.levels, factor.fallback(scoring=scoring))
    values = evaluate(factor.value, table)
    return _unless((values != 0) & (values != 1), values) if factor.kind == BOOLEAN else values


def model_matrix(coding: Coding, table: FrameColumns, *, scoring: bool = False) -> np.ndarray:
    """Rows by features, NaN where a feature is missing or infinite."""
    return features_of(coding, [factor_values(factor, table, scoring=scoring) for factor in coding.factors])


def features_of(coding: Coding, values: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The same, from the values of each factor."""
    matrix = np.empty((len(values[0]), len(coding.products)), order="F")
    with np.errstate(all="ignore"):
        for place, parts in enumerate(coding.products):
            columns = (
                values[at] if level is None else _compare(np.equal, values[at], level) for at, level in parts
            )
            feature = reduce(np.multiply, columns)
            matrix[:, place] = _unless(np.isinf(feature), feature)
    return matrix


def feature_matrix(data: Any, features: Sequence[str], formula: Mapping[str, Any] | None) -> np.ndarray:
    """The features of a release for the rows of `data`: rows by features, NaN where not computable.

    A data frame, or a dict of columns, is read by name, through the formula if there is one. An array holds the
    features themselves, in order, as does a frame where the features have no names but x0, x1, ...
    """
    if library(data) == "pyspark":
        raise SchemaError("To score a Spark DataFrame, use ISSPRegressionModel(release).transform(df).")
    if is_frame(data) or isinstance(data, Mapping):
        table = FrameColumns(data)
        if formula is not None:
            return model_matrix(Coding.from_dict(formula, len(features)), table, scoring=True)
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
    return _unless(np.isinf(matrix), matrix)
