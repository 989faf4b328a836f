"""A Spark DataFrame, checked by its schema and ready to fit. Nothing here reads a row before `open`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from issp_spark.common.names import apart_from_twins
from issp_spark.common.options import FitOptions
from issp_spark.errors import SchemaError
from issp_spark.fitting.driver import require_id_for_cap
from issp_spark.fitting.layout import Layout, require_numeric_label, require_one_model
from issp_spark.fitting.prepared import Input, Opened
from issp_spark.formula.coding import Coding
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.rounds.answers import can_hold
from issp_spark.rounds.rounding import Margin
from issp_spark.scan.sparse.expansion import Expansion
from issp_spark.spark.scan.marks import count_marks
from issp_spark.spark.scan.people import id_column
from issp_spark.spark.scan.table import SparkTable
from issp_spark.spark.sql.columns import Features, find_field, numeric_column, resolve_features
from issp_spark.spark.sql.model_matrix import SparkColumns, products, require_spark_frame


def spark_input(
    df: DataFrame,
    options: FitOptions,
    *,
    features: str | Sequence[str] | None = None,
    label: str | None = None,
    formula: str | None = None,
    found: Sequence[str] = (),
    categories: Mapping[str, Sequence[Any]] | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
) -> Input:
    """The arguments of fit_dataframe."""
    require_one_model(formula, features, label)
    require_id_for_cap(options, privacy_id is not None, "privacyIdCol")
    require_spark_frame(df, "Fit it with issp_spark.ols or fit_arrays, or pass spark.createDataFrame(data).")
    if df.isStreaming:
        raise SchemaError(
            "A streaming DataFrame cannot be fitted. Fit on a table; the model can score a stream."
        )
    by_id = privacy_id is not None
    protected = None if privacy_id is None else apart_from_twins(privacy_id, df.columns)
    person = None if privacy_id is None else id_column(df, privacy_id)
    weight = None if weights is None else numeric_column(df, weights, "weight")
    offset = None if options.offset is None else numeric_column(df, options.offset, "offset")

    def opened(rows: DataFrame, x: Features, y: str, coding: Coding | None) -> Opened:
        cap, by_person = options.cap if by_id else None, by_id and options.refined
        model: dict[str, Any] = {"family": options.family, "offset": offset, "within": options.fixed_effects}
        table = SparkTable(rows, x, y, person, cap, weight=weight, by_person=by_person, **model)
        if coding is None:
            return Opened(table, table.names, None, lambda: (rows, x, y, person, weight))
        return Opened(
            table, table.names, coding.to_dict(), lambda: (*_spelt_out(rows, x, coding), y, person, weight)
        )

    if formula is None and not found and not categories:
        resolved = resolve_features(df, [] if features is None else features)
        require_numeric_label(SparkColumns(df), find_field(df, str(label), "label").name, options.family)
        label = numeric_column(df, str(label), "label")
        if label in resolved.columns:
            raise SchemaError(f"The label column {label!r} is also a feature. Take it out of the features.")

        return Input(options, lambda *_: opened(df, resolved, label, None), by_id, protected)

    columns = SparkColumns(df)
    layout = Layout(
        columns,
        options,
        formula=formula,
        features=features,
        label=label,
        found=found,
        categories=categories,
        privacy_id=privacy_id,
        reserved=[weights, options.offset],
    )
    options = layout.options

    def open_formula(random: Randomness, ledger: RenyiLedger | None) -> Opened:
        secret = random.secret() if layout.found_columns else 0
        count = partial(count_marks, columns, layout, person, weight, secret)
        coding, names = layout.settle(count, ledger, by_id=by_id)
        wide, values = columns.with_factors([*coding.factors, layout.response])
        x = Features(
            "columns", tuple(values[:-1]), tuple(names), Expansion.of(coding.products, len(coding.factors))
        )
        result = opened(wide, x, values[-1], coding)
        # If the levels round's count shows that the driver can hold the rows, one read serves for all the others.
        plain = not by_id and options.family == "gaussian"
        if plain and layout.units and can_hold(result.table, Margin(layout.units, options.fit_intercept)):
            result.table.blocks()
        return result

    return Input(layout.options, open_formula, by_id, protected, layout)


def _spelt_out(rows: DataFrame, factors: Features, coding: Coding) -> tuple[DataFrame, Features]:
    """With a column for each feature."""
    features = products(coding, factors.columns)
    made = {f"{factors.columns[0]}_x{at}": F.expr(sql) for at, sql in enumerate(features)}
    return rows.withColumns(made), Features("columns", tuple(made), factors.names)
