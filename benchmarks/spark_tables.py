"""The generated tables of the speed benchmark. Spark adds a partition's number to a seed, so seeds lie far apart."""

from __future__ import annotations

from pyspark.ml.feature import VectorAssembler
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.timing import gaussian

CUSTOMERS = "y ~ age + income + state + plan + channel"


def customers(spark: SparkSession, rows: int, states: int = 50) -> DataFrame:
    """Three categories of text, an age, a lognormal income, and errors that grow with age. 50 states give 78 terms.

    Level k has a share in proportion to ln(1 + 1/k). A person has ten rows on average, anywhere in the table.
    """
    sizes = {"state": states, "plan": 20, "channel": 8}
    categories = {
        name: F.concat(F.lit(name), F.floor(F.exp(F.rand(100 * at) * F.log1p(F.lit(size)))))
        for at, (name, size) in enumerate(sizes.items(), start=1)
    }
    numbers = {"age": 18 + 60 * F.rand(400), "income": F.exp(10 + F.randn(500))}
    df = spark.range(0, rows, 1, 4).withColumns({**categories, **numbers, "person": _person(rows)}).drop("id")
    effects = F.hash("state") / 4e9 + F.hash("plan") / 8e9
    error = F.randn(600) * (0.5 + F.col("age") / 100)
    return df.withColumn("y", 0.02 * F.col("age") + 0.3 * F.log("income") + effects + error)


def _person(rows: int) -> F.Column:
    return F.floor(F.rand(700) * (rows // 10))


def panel(spark: SparkSession, rows: int) -> DataFrame:
    """Ten Gaussian features, and people as in `customers`."""
    return gaussian(spark, rows).withColumn("person", _person(rows))


def assembled(df: DataFrame) -> DataFrame:
    if "features" in df.columns:
        return df
    assembler = VectorAssembler(inputCols=df.drop("label").columns, outputCol="features")
    return assembler.transform(df).select("features", "label")


def dense_vectors(spark: SparkSession, rows: int) -> DataFrame:
    return assembled(gaussian(spark, rows))


def one_hot(spark: SparkSession, rows: int, level: str = "floor(11 * rand({}))") -> DataFrame:
    """Ten categories of eleven equally likely levels, less a reference level each: 100 features, 9 of them 1."""
    levels = spark.range(0, rows, 1, 4).selectExpr(
        *(f"{level.format(100 * i + 100)} AS c{i}" for i in range(10))
    )
    dummies = (f"double(c{index // 10} = {index % 10}) AS x{index}" for index in range(100))
    return assembled(levels.selectExpr(*dummies, "c0 - c1 + randn(0) AS label"))


def uneven_one_hot(spark: SparkSession, rows: int) -> DataFrame:
    """As `one_hot`, but each level is 0.6 times as likely as the one before, down to 0.4%."""
    return one_hot(spark, rows, "least(floor(log(0.6, 1 - rand({}))), 10)")
