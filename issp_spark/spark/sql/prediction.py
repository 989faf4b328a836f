"""Predictions as Spark SQL expressions: they run in the JVM, so executors need no Python at all."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from issp_spark.formula.coding import Coding
from issp_spark.release import Release
from issp_spark.spark.sql.columns import column, numeric_column, resolve_features
from issp_spark.spark.sql.model_matrix import SparkColumns, require_spark_frame
from issp_spark.spark.sql.quoting import quoted


def with_prediction(
    df: DataFrame,
    release: Release,
    features: str | Sequence[str] | Mapping[str, str],
    name: str,
    offset: str | None = None,
) -> DataFrame:
    """`df` with the column `name` appended: null where a feature is missing, NaN or infinite.

    A release with a formula reads raw columns by their names, which a mapping in `features` may replace.
    `offset` names a column in place of the fit's own.
    """
    scored, linear = _with_linear(df, release, features, name), column(name)
    if (offset := offset or release.offset) is not None:
        scored = _with_sum(
            scored, linear + column(numeric_column(df, offset, "offset")).cast("double"), 0.0, name
        )
    if release.family == "gaussian":
        return scored
    return _with_sum(
        scored, 1 / (1 + F.exp(-linear)) if release.family == "binomial" else F.exp(linear), 0.0, name
    )


def _with_linear(
    df: DataFrame, release: Release, features: str | Sequence[str] | Mapping[str, str], name: str
) -> DataFrame:
    require_spark_frame(df, "To score it, use model.release.predict(data).")
    if name.lower() in (existing.lower() for existing in df.columns):
        raise ValueError(f"The table already has a column {name!r}. Drop it, or set another predictionCol.")
    if release.formula is None:
        return _with_sum(df, _product(df, release, features), release.intercept, name)  # type: ignore[arg-type]
    coding = Coding.from_dict(release.formula, len(release.features))
    table = SparkColumns(df, features if isinstance(features, Mapping) else {}, coding.aliases)
    wide, values = table.with_factors(coding.factors, scoring=True)
    total = F.expr(_sum(_formula_terms(coding, values, release.coefficients.tolist()) or ["0D"]))
    return _with_sum(wide, total, release.intercept, name).drop(*values)


def _formula_terms(coding: Coding, values: Sequence[str], coefficients: list[float]) -> list[str]:
    """Features that differ only in their levels make one term, which looks its coefficient up.

    A thousand indicators would be too much code for Spark to compile.
    """
    tables: dict[tuple[int, ...], dict[int, float]] = {}
    for parts, coefficient in zip(coding.products, coefficients, strict=True):
        cell = 0
        for at, level in parts:
            cell = cell if level is None else cell * len(coding.factors[at].levels) + level
        table = tables.setdefault(tuple(at for at, _ in parts), {})
        table[cell] = table.get(cell, 0.0) + coefficient
    terms = []
    for places, table in tables.items():
        place, cells = "0", 1
        for at in places:
            if size := len(coding.factors[at].levels):
                place, cells = f"({place}) * {size} + int({values[at]})", cells * size
        listed = ", ".join(f"{table.get(cell, 0.0)!r}D" for cell in range(cells))
        numbers = (values[at] for at in places if not coding.factors[at].levels)
        # The place is never null: Spark 3.5.0 would read a null one as −1.
        terms.append(" * ".join([*numbers, f"array({listed}, double('NaN'))[coalesce({place}, {cells})]"]))
    return terms


def _with_sum(df: DataFrame, product: Column, intercept: float, name: str) -> DataFrame:
    """Two steps, so that the sum is computed once. Spark sorts NaN above infinity."""
    raw = column(name)
    return df.withColumn(name, product + intercept).withColumn(name, F.when(F.abs(raw) < math.inf, raw))


def _product(df: DataFrame, release: Release, features: str | Sequence[str]) -> Column:
    found = resolve_features(df, features)
    coefficients: list[float] = release.coefficients.tolist()
    if found.names is not None and len(found.names) != len(coefficients):
        raise ValueError(
            f"The model has {len(coefficients)} features, but {features!r} has {len(found.names)}. "
            "Give the features that it was fitted on, in the same order."
        )
    if found.kind == "columns":
        return _columns_product(found.columns, coefficients)
    return _packed_product(found.columns[0], found.kind, coefficients)


def _columns_product(names: Sequence[str], coefficients: list[float]) -> Column:
    """One SQL string, since each operation on a Column is a round trip to the JVM."""
    terms = [f"CAST({quoted(x)} AS double) * {b!r}D" for x, b in zip(names, coefficients, strict=True)]
    return F.expr(_sum(terms))


def _sum(terms: list[str]) -> str:
    """A balanced sum: a chain of a thousand terms would overflow Spark's stack."""
    middle = len(terms) // 2
    return f"({_sum(terms[:middle])} + {_sum(terms[middle:])})" if middle else terms[0]


def _packed_product(name: str, kind: str, coefficients: list[float]) -> Column:
    """The dot product with an array or vector column. A row of the wrong length stops the query."""
    weights = F.expr(f"array({', '.join(f'{b!r}D' for b in coefficients)})")
    if kind == "array":
        values = column(name).cast("array<double>")
        size, terms = F.size(values), F.zip_with(values, weights, lambda x, b: x * b)
    else:
        vector = F.unwrap_udt(column(name))
        values, dense = vector["values"], vector["type"] == 1
        size = F.when(dense, F.size(values)).otherwise(vector["size"])
        terms = F.when(dense, F.zip_with(values, weights, lambda x, b: x * b)).otherwise(
            F.zip_with(values, vector["indices"], lambda x, i: x * F.get(weights, i))
        )
    wrong_size = f"Column {name!r} has a row whose length is not the model's {len(coefficients)} features."
    return (
        F.when(values.isNull(), F.lit(None).cast("double"))
        .when(size == len(coefficients), F.aggregate(terms, F.lit(0.0), lambda total, term: total + term))
        .otherwise(F.raise_error(wrong_size))
    )
