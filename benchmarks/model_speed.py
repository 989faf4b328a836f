"""Logit and Poisson beside MLlib's, and fixed effects beside the pooled fit by person, as in speed.py."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from pyspark.ml.classification import LogisticRegression
from pyspark.ml.regression import GeneralizedLinearRegression
from pyspark.sql import DataFrame, SparkSession

from benchmarks.spark_tables import assembled, panel
from benchmarks.speed import COLUMNS, PERSON, Race
from benchmarks.timing import Bench, gaussian, main, timed_fit

ROWS = 10_000_000
LINEAR = "0.5 * x0 - 0.3 * x1 + 0.1 * x2 - 1"
TRIALS = 12  # of the binomial that stands in for a Poisson count, since Spark cannot draw one


def events(spark: SparkSession, rows: int) -> DataFrame:
    label = f"double(rand(1) < 1 / (1 + exp(-({LINEAR})))) AS label"
    return gaussian(spark, rows).drop("label").selectExpr("*", label)


def counts(spark: SparkSession, rows: int) -> DataFrame:
    trials = (f"double(rand({1000 * trial}) < exp({LINEAR}) / {TRIALS})" for trial in range(1, TRIALS + 1))
    return gaussian(spark, rows).drop("label").selectExpr("*", f"{' + '.join(trials)} AS label")


def logistic(df: DataFrame, _: dict[str, Any]) -> None:
    LogisticRegression().fit(assembled(df))


def generalized(df: DataFrame, _: dict[str, Any]) -> None:
    GeneralizedLinearRegression(family="poisson").fit(assembled(df))


def pooled(df: DataFrame, params: dict[str, Any]) -> None:
    timed_fit(df, **params | {"fixedEffects": False})


RACES = {
    "logit": Race("events", events, ROWS, COLUMNS | {"family": "binomial"}, {"LogisticRegression": logistic}),
    "poisson": Race(
        "counts", counts, ROWS, COLUMNS | {"family": "poisson"}, {"GeneralizedLinearRegression": generalized}
    ),
    "fixed-effects": Race(
        "panel", panel, ROWS, COLUMNS | PERSON | {"fixedEffects": True}, {"pooled": pooled}
    ),
}


def run(folder: Path) -> None:
    for name, race in RACES.items():
        race.run(name, Bench(folder))


if __name__ == "__main__":
    main("model_speed", {name: partial(race.run, name) for name, race in RACES.items()})
