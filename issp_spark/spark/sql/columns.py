"""From a DataFrame's schema to the flat columns that a scan reads. Nothing here reads a row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, BooleanType, DataType, NumericType, StructField

from issp_spark.common.names import did_you_mean
from issp_spark.common.options import check_feature_count
from issp_spark.errors import SchemaError
from issp_spark.scan.sparse.expansion import Expansion
from issp_spark.spark.sql.quoting import quoted


def column(name: str) -> Column:
    """The top-level column of that name, whatever dots, spaces or backticks it holds."""
    return F.col(quoted(name))


def find_field(df: DataFrame, name: str, role: str) -> StructField:
    """The column `name`, in any letter case as in Spark SQL, though an exact match comes first."""
    fields = df.schema.fields
    matches = [f for f in fields if f.name == name] or [
        f for f in fields if f.name.lower() == str(name).lower()
    ]
    if len(matches) > 1:
        raise SchemaError(f"The table has several columns named {name!r}. Rename or drop all but one.")
    if not matches:
        names = [field.name for field in fields]
        close = did_you_mean(str(name), names)
        hint = close or f" Its columns are {', '.join(names[:30])}."
        if name == "features" and not close:
            hint += " To use plain columns, list them in featuresCols."
        raise SchemaError(f"The table has no {role} column {name!r}.{hint}")
    return matches[0]


def _is_number(kind: DataType) -> bool:
    return isinstance(kind, (NumericType, BooleanType))


def _is_vector(kind: DataType) -> bool:
    return type(kind).__name__ == "VectorUDT"  # that of pyspark.ml or of pyspark.mllib


def numeric_column(df: DataFrame, name: str, role: str) -> str:
    field = find_field(df, name, role)
    if not _is_number(field.dataType):
        packed = role == "feature" and (_is_vector(field.dataType) or isinstance(field.dataType, ArrayType))
        fix = (
            "Give it alone, as featuresCol"
            if packed
            else "Cast it to double, or encode it with CategoryEncoder"
        )
        raise SchemaError(
            f"The {role} column {field.name!r} has type {field.dataType.simpleString()}, "
            f"but must be numeric or boolean. {fix}."
        )
    return field.name


@dataclass(frozen=True)
class Features:
    """`kind` is "columns", "array" or "vector". `names` is None where only the rows can tell the size.

    With an `expansion`, the columns are a formula's factors, and the names are those of its features.
    """

    kind: str
    columns: tuple[str, ...]
    names: tuple[str, ...] | None
    expansion: Expansion | None = None

    def named(self, size: int) -> tuple[str, ...]:
        return self.names or tuple(f"{self.columns[0]}[{index}]" for index in range(size))


def _metadata_names(field: StructField) -> tuple[str, ...] | None:
    attributes = field.metadata.get("ml_attr", {})
    size = attributes.get("num_attrs")
    if size is None or size < 0:
        return None
    check_feature_count(size)
    given = {
        item.get("idx"): item.get("name") for kind in attributes.get("attrs", {}).values() for item in kind
    }
    return tuple(given.get(index) or f"{field.name}[{index}]" for index in range(size))


def resolve_features(df: DataFrame, features: str | Sequence[str]) -> Features:
    """`features` is the name of a vector or array column, or a list of numeric or boolean columns."""
    if not isinstance(features, str):
        check_feature_count(len(features))
        names = tuple(numeric_column(df, name, "feature") for name in features)
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise SchemaError(f"The feature column {twice!r} is listed twice. List each feature once.")
        return Features("columns", names, names)
    field = find_field(df, features, "features")
    if _is_vector(field.dataType):
        return Features("vector", (field.name,), _metadata_names(field))
    if isinstance(field.dataType, ArrayType) and _is_number(field.dataType.elementType):
        return Features("array", (field.name,), _metadata_names(field))
    raise SchemaError(
        f"The features column {field.name!r} has type {field.dataType.simpleString()}, but must be a vector or "
        "an array of numbers. To use plain columns, list them in featuresCols."
    )


def _packed(names: Sequence[str]) -> Column:
    """The columns as one array of doubles.

    A call on a Column costs several round trips to the JVM, and one SQL text costs as many in all. But SQL can
    read a name as a variable or a pattern, so only plain names go that way.
    """
    if all(re.fullmatch(r"[\w =:-]+", name) for name in names):
        return F.expr(f"array({', '.join(f'CAST({quoted(name)} AS DOUBLE)' for name in names)})")
    return F.array(*(column(name).cast("double") for name in names))


def _unpacked(features: Features) -> tuple[Column, Column]:
    """The values that a vector or an array lists, and its size. The size is null where the values are."""
    packed = column(features.columns[0])
    if features.kind == "array":
        values = packed.cast("array<double>")
        return values, F.when(packed.isNotNull(), F.size(packed))
    vector = F.unwrap_udt(packed)
    values = vector["values"]
    return values, F.when(values.isNotNull(), F.coalesce(vector["size"], F.size(values)))


def size_column(features: Features) -> Column:
    """The size of each row's vector or array, or null."""
    return _unpacked(features)[1]


def flat_columns(features: Features, label: str, size: int) -> list[Column]:
    """The columns that batches.py reads, for `size` features.

    `values` has the label last, and is empty where a vector or array has another size. A vector adds `indices`,
    which is empty in a dense row. Spark measures every field of its Arrow batch again after each row, so that
    fewer fields are much faster, and a null list is slower still.
    """
    if features.kind == "columns":
        return [_packed([*features.columns, label]).alias("values")]
    listed, own_size = _unpacked(features)
    values = (
        F.when(own_size == size, F.concat(listed, F.array(column(label).cast("double"))))
        .when(own_size.isNull(), F.expr("array(double('NaN'))"))
        .otherwise(F.expr("CAST(array() AS ARRAY<DOUBLE>)"))
        .alias("values")
    )
    if features.kind == "array":
        return [values]
    indices = F.unwrap_udt(column(features.columns[0]))["indices"]
    return [values, F.coalesce(indices, F.expr("CAST(array() AS ARRAY<INT>)")).alias("indices")]
