"""Score a table with a saved fit, and write it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from issp_spark.cells.labels import Aliases
from issp_spark.cells.levels import OTHERS
from issp_spark.formula.coding import Coding
from issp_spark.formula.factors import LISTED, Factor
from issp_spark.formula.unmatched import warn_if_unmatched, with_levels
from issp_spark.job.failures import JobFailed
from issp_spark.reading.design import Design, named_values
from issp_spark.reading.spec import Source
from issp_spark.reading.table import Prepared, load_for_scoring
from issp_spark.release import Release
from issp_spark.spark.sql.matching import level_position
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
    coding = None if release.formula is None else Coding.from_dict(release.formula)
    table = load_for_scoring(spark, source, design, coding.factors if coding else ())
    offset = None if design.offset is None else table.helpers[design.offset]
    scored = with_prediction(table.df, release, table.helpers if coding else table.features, name, offset)
    listed = [
        Factor(own, ["column", own], LISTED, tuple(levels)) for own, levels in design.categories.items()
    ]
    factors = [*(coding.factors if coding else ()), *(listed if design.formula is None else ())]
    _check_matches(table.texts, factors, design.aliases or (coding.aliases if coding else {}))
    return scored.drop(*table.helpers.values())


def _check_matches(texts: DataFrame, factors: Sequence[Factor], aliases: Aliases) -> None:
    """One pass over the categories alone."""
    categories = [
        (factor, levels) for factor, levels in with_levels(factors) if factor.column in texts.columns
    ]
    places = [
        level_position(
            f.column, quoted(f.column), StringType(), [OTHERS, *levels], aliases=aliases.get(f.column)
        )
        for f, levels in categories
    ]
    if places:
        rows = texts.selectExpr(*(f"{sql} AS place{at}" for at, sql in enumerate(places)))
        counts = rows.selectExpr(*(f"array(count({own}), count_if({own} = 0))" for own in rows.columns))
        for (factor, _), (filled, unmatched) in zip(categories, counts.collect()[0], strict=True):
            warn_if_unmatched(factor, filled, unmatched)


def with_aliases(release: Release, table: Prepared) -> tuple[Release, Design]:
    """What to save of a fit, so that it scores labelled codes from a table that has no labels."""
    coding = None if release.formula is None else Coding.from_dict(release.formula)
    design = replace(table.design, aliases=table.aliases(named_values(coding.factors) if coding else {}))
    if coding and design.aliases:
        formula = replace(coding, aliases=design.aliases).to_dict()
        release = Release.from_dict(release.to_dict() | {"formula": formula})
    return release, design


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
