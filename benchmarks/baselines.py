"""What a fit is timed against. Each takes a table and the parameters of the fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyspark.ml.feature import RFormula
from pyspark.ml.regression import LinearRegression
from pyspark.sql import DataFrame

from benchmarks.spark_tables import assembled
from benchmarks.timing import timed_fit
from issp_spark.spark.sql.columns import flat_columns, resolve_features


def mllib(df: DataFrame, params: dict[str, Any]) -> None:
    """The normal solver, after RFormula or VectorAssembler where the table needs one."""
    if "formula" in params:
        df = RFormula(formula=params["formula"]).fit(df).transform(df)
    LinearRegression(solver="normal").fit(assembled(df))


def bare_read(df: DataFrame, params: dict[str, Any]) -> None:
    """Brings the rows to Python tasks that do nothing, each person's to one task if the fit is by person."""

    def drain(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    people = [params["privacyIdCol"]] if "privacyIdCol" in params else []
    if "formula" in params:
        df = df.select(*df.drop("person").columns, *people)
    else:
        features = resolve_features(df, params.get("featuresCols", "features"))
        df = df.select(*flat_columns(features, "label", len(features.names or ())), *people)
    (df.repartition(*people) if people else df).mapInArrow(drain, "none int").collect()


def classical(df: DataFrame, params: dict[str, Any]) -> None:
    """The same private fit, with classical errors."""
    timed_fit(df, **params | {"covarianceType": "classical"})
