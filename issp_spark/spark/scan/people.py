"""Who is one person in a DataFrame, and the one shuffle that brings each person's rows together."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from issp_spark.errors import SchemaError
from issp_spark.spark.sql.columns import column, find_field

PERSON = "person"


def id_column(df: DataFrame, name: str) -> str:
    field = find_field(df, name, "privacy id")
    kind = field.dataType
    if not isinstance(kind, T.AtomicType) or kind.typeName() in ("variant", "geometry", "geography"):
        raise SchemaError(
            f"The privacy id column {field.name!r} has type {kind.simpleString()}. "
            "Use a string or a number that names one person."
        )
    return field.name


def person_key(df: DataFrame, name: str) -> Column:
    """A column that is equal, to Spark and to Arrow alike, exactly where the ids are. Null for a missing id.

    Text goes by its bytes: under a collation, different spellings would tie in a sort and yet hash apart.
    """
    kind, ids = find_field(df, name, "privacy id").dataType, column(name)
    if isinstance(kind, T.IntegralType):
        return ids.cast("long")
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        return F.when(~F.isnan(ids), ids.cast("double") + 0.0)  # adding zero turns −0 into 0
    if isinstance(kind, T.TimestampType):
        return F.unix_micros(ids)  # as text, two instants can read alike when the clocks go back
    return ids if isinstance(kind, T.BinaryType) else ids.cast("string").cast("binary")


def in_order(rows: DataFrame) -> DataFrame:
    """Each partition sorted by PERSON, if it has that column, and then by value. Spark's sort spills to disk.

    Rows that tie differ at most in the sign of a zero or the bits of a NaN, and neither reaches a unit.
    """
    names = rows.columns
    ordered = rows.sortWithinPartitions(*sorted(names, key=lambda name: name != PERSON))
    return ordered.selectExpr("*", f"xxhash64({PERSON}) AS seed") if PERSON in names else ordered


def together(rows: DataFrame) -> DataFrame:
    """The stream that folding.py takes, in each partition."""
    return in_order(rows.repartition(PERSON))
