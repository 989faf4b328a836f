"""From what a user passes as X and y to arrays of numbers. No error quotes a value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from issp_spark.cells.columns import FrameColumns, is_frame, library
from issp_spark.cells.values import numbers
from issp_spark.common.options import check_feature_count
from issp_spark.errors import SchemaError
from issp_spark.fitting.layout import CONSTANT, label_advice


def require_one_index(**arguments: Any) -> None:
    """Rows are paired by their places, which is not what a user of pandas expects where indexes differ."""
    indexed = [
        (name, value.index)
        for name, value in arguments.items()
        if library(value) == "pandas" and hasattr(value, "iloc")
    ]
    for name, index in indexed[1:]:
        first, wanted = indexed[0]
        if not index.equals(wanted):
            raise SchemaError(
                f"{first} and {name} have different indexes, so their rows may not belong together. Align them, "
                f"as in {name}.loc[{first}.index], or pass {name}.to_numpy() to pair the rows by position."
            )


def checked_arrays(
    X: Any, y: Any, names: Sequence[str] | None, *, intercept: bool
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The features, the label and the features' names. With an `intercept`, a column named const is left out."""
    if library(X) == "pyspark":
        raise SchemaError("X is a Spark DataFrame. Fit it with issp_spark.ols or ISSPRegression.")
    require_one_index(X=X, y=y)
    if is_frame(X):
        table = FrameColumns(X)
        names = _names(table.names if names is None else names, len(table.names))
        places = _kept(names, intercept)
        features = stacked(table, places) if library(X) != "pandas" or not _plain(X) else X.to_numpy()
    else:
        features = _numbers("X", X)
        if features.ndim != 2:
            raise SchemaError(
                "X must have two dimensions, rows by features. For one feature use X.reshape(-1, 1)."
            )
        names = _names(getattr(X, "columns", None) if names is None else names, features.shape[1])
        places = _kept(names, intercept)
    if features.shape[1] > len(places):
        features = features[:, places]
    return features, vector("y", y, len(features)), [names[at] for at in places]


def require_numeric_y(y: Any, family: str) -> None:
    if not is_frame(y) and numbers(y.to_numpy() if hasattr(y, "to_numpy") else y) is None:
        raise SchemaError(f"y must hold numbers or booleans. {label_advice(family, 'y', formula=False)}")


def _plain(frame: Any) -> bool:
    """Whether pandas can hand over the whole frame, often without a copy."""
    kinds = set(frame.dtypes)
    return len(kinds) == 1 and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds)


def _kept(names: Sequence[str], intercept: bool) -> list[int]:
    places = [at for at, name in enumerate(names) if not (intercept and name == CONSTANT)]
    check_feature_count(len(places))
    return places


def stacked(table: FrameColumns, columns: Sequence[str | int]) -> np.ndarray:
    matrix = np.empty((table.rows, len(columns)), order="F")
    for place, column in enumerate(columns):
        matrix[:, place] = table.numbers(column)
    return matrix


def vector(name: str, values: Any, rows: int) -> np.ndarray:
    """One number for each row."""
    if library(values) in ("pandas", "polars") and hasattr(values, "to_frame"):
        values = values.to_frame(name=name if values.name in (None, "") else values.name)
    if is_frame(values) and len((table := FrameColumns(values)).names) == 1:
        values = table.numbers(0)
    array = _numbers(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.shape != (rows,):
        raise SchemaError(f"{name} must have one dimension, and one value for each row of X.")
    return array


def _numbers(name: str, values: Any) -> np.ndarray:
    if (array := numbers(values)) is None:
        raise SchemaError(
            f"{name} must be a dense, rectangular array of numbers or booleans. Convert or drop the rest."
        )
    return array


def _names(given: Sequence[str] | None, features: int) -> list[str]:
    if given is None:
        return [f"x{index}" for index in range(features)]
    if isinstance(given, str) or len(given) != features:
        raise ValueError(f"feature_names must be a list of {features} names, one for each column of X.")
    return [str(name) for name in given]
