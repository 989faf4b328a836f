"""Score a table with a saved fit, and write it."""

from __future__ import annotations

import re

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from issp_spark.formula.coding import Coding
from issp_spark.job.failures import JobFailed
from issp_spark.reading.design import Design, named_values
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load_for_scoring
from issp_spark.release import Release
from issp_spark.spark.sql.prediction import with_prediction
from issp_spark.spark.sql.quoting import literal, quoted
from issp_spark.spark.storage.filesystems import Place

# Spark's defaults would trim cells, and escape quotes in a way that other programs do not read.
_CSV = {
    "header": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
}
# Text that a spreadsheet would run: it starts with a formula's sign, and is neither a number nor a lone dash.
_FORMULA = r"^(?![\s\xa0]*(?:-+|[-+][0-9.,' \xa0\u202f]+(?:[eE][-+]?[0-9]+)?%?)\s*$)(?=[\t\r]|[\s\xa0]*[-+=@－＋＝＠])"


def score(spark: SparkSession, source: Source, design: Design, release: Release, name: str) -> DataFrame:
    """Every row and column of `source`, and the prediction after the fit's own encoding and clipping."""
    levels = None if release.formula is None else named_values(Coding.from_dict(release.formula).factors)
    table = load_for_scoring(spark, source, design, levels)
    features = table.features if release.formula is None else table.helpers
    return with_prediction(table.df, release, features, name).drop(*table.helpers.values())


def write_table(df: DataFrame, folder: Place, form: str) -> None:
    if form == "csv":
        df = _without_formulas(df)
    try:
        df.write.format(form).options(**(_CSV if form == "csv" else {})).save(folder.uri)
    except AnalysisException as error:
        if "UNSUPPORTED_DATA_TYPE_FOR_DATASOURCE" not in str(error):
            raise
        raise ValueError(
            f"The table has a column, such as a vector or an array, that {form} cannot hold. "
            "Use --output-format parquet."
        ) from None
    if not any(name.startswith("part-") for name in folder.entries() or []):
        raise JobFailed(
            "The executors wrote the predictions where the driver cannot see them. "
            "Give an --output on a file system that they share."
        )


def _without_formulas(df: DataFrame) -> DataFrame:
    """An apostrophe in front keeps a cell, or a column's name, text in a spreadsheet."""
    columns = []
    for field in df.schema.fields:
        value, name = quoted(field.name), quoted(re.sub(_FORMULA, "'", field.name))
        if isinstance(field.dataType, StringType):
            value = f"regexp_replace({value}, {literal(_FORMULA)}, char(39))"
        columns.append(f"{value} AS {name}")
    return df.selectExpr(*columns)
