"""Who is one person in a DataFrame, and the one shuffle that brings each person's rows together."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from issp_spark.errors import ScanFailed, SchemaError
from issp_spark.spark.scan.placement import BUCKETS, PERSON, RANK, SEED, SPLIT, Placement, sort_keys
from issp_spark.spark.sql.columns import column, find_field

SALT = 0x6A09E667F3BCC908  # fixed, so that a seeded fit repeats; no other query has reason to shuffle by it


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


def in_order(rows: DataFrame, by_value: bool = True) -> DataFrame:
    """Each partition sorted by PERSON, if it has that column, and then `by_value`. Spark's sort spills to disk.

    Rows that tie differ at most in the sign of a zero or the bits of a NaN, and neither reaches a unit.
    """
    kinds = dict(rows.dtypes)
    values = [name for name in kinds if name != PERSON] if by_value else []
    hashes = {SEED: F.xxhash64(PERSON)} if PERSON in kinds else {}
    if by_value:
        hashes[RANK] = F.xxhash64(*values)
    keys = sort_keys([*kinds, *hashes], kinds.get(PERSON) == "binary")
    return rows.withColumns(hashes).sortWithinPartitions(*keys, *values)


def shuffled(rows: DataFrame) -> DataFrame:
    """By salted bucket, and not by PERSON itself.

    Spark drops a shuffle whose input is already hashed in the same way, and may later change that input's plan.
    """
    return rows.repartition(F.expr(f"(xxhash64({PERSON}) ^ {SALT}L) & {BUCKETS - 1}"))


def together(rows: DataFrame, by_value: bool = False) -> DataFrame:
    """Each person's rows in one partition, one after another. Whatever reads it must watch its Placement."""
    return in_order(shuffled(rows), by_value)


def require_placed(placement: Placement) -> None:
    if placement.faults:
        fault = "shuffle the rows by person" if placement.faults & SPLIT else "sort the rows"
        raise ScanFailed(
            f"Spark did not {fault} as it was asked to, so one person could have counted as several. The fit "
            "has stopped and released nothing. Write the table out, and fit on what you read back. If that fails "
            "too, turn off the session's optimizer extensions, and report this as a bug."
        )
