"""The commands. Each checks its settings, and only then imports PySpark and starts Java."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from issp_spark.common.names import did_you_mean
from issp_spark.common.progress import progress_bar
from issp_spark.job import budgets
from issp_spark.job.arranging import (
    Settings,
    design_of,
    forecast_options,
    options_of,
    planned_features,
    require,
    source_of,
)
from issp_spark.job.console import log, show, tell
from issp_spark.job.failures import JobFailed, NotSaved
from issp_spark.job.output import saved
from issp_spark.job.output.folder import Output
from issp_spark.job.session import spark_session
from issp_spark.privacy.budget import amounts, require_room
from issp_spark.spark.quiet import error_kind
from issp_spark.spark.storage.filesystems import FileError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


OUTPUT_FORMATS = ("parquet", "csv", "orc", "json")


def fit(settings: Settings) -> None:
    payer = budgets.payer(settings)
    require(settings, "input", "label", "features", "epsilon", "delta")
    epsilon, delta = amounts(payer, settings.get("epsilon"), settings.get("delta"))
    source, design = source_of(settings), design_of(settings)
    options = options_of({**settings, "epsilon": epsilon, "delta": delta})
    if payer is not None:  # spares the start of Spark; the fit itself charges
        require_room(payer, [options], by_id=design.privacy_id is not None, id_column=design.privacy_id)
    with spark_session("fit", settings) as spark:
        from issp_spark.job.scoring import with_aliases
        from issp_spark.reading.table import load
        from issp_spark.spark.dataframes import fit_dataframe

        output = _output(spark, "fit", settings)
        with progress_bar(settings.get("progress", True) and not settings.get("quiet")):
            log.info("Reading the table and checking its columns")
            table = load(spark, source, design)
            release = fit_dataframe(table.df, options, **table.arguments, budget=payer)
        release, design = with_aliases(release, table)
        # The budget is gone, so the release goes to both places whatever happens to either.
        try:
            show(as_json(release.to_dict()) if settings.get("json") else str(release))
        except OSError as error:
            unprinted = f"Cannot print the release: {error.strerror}."
            if output is None:
                raise NotSaved(f"{unprinted} Its budget is spent.") from None
            tell(f"warning: {unprinted}")
        if output is not None:
            log.info("Writing %s", output.name)
            try:
                with output.staged() as folder:
                    saved.write_fit(folder, release, design, isinstance(table.features, str))
            except (Exception, KeyboardInterrupt) as error:
                cause = error if isinstance(error, FileError) else f"Writing stopped ({error_kind(error)})."
                raise NotSaved(
                    f"{cause}\nThe release was not saved to {output.name}. Keep what was printed, or this "
                    f"copy: fitting again spends more budget.\n{json.dumps(release.to_dict())}"
                ) from error


def predict(settings: Settings) -> None:
    require(settings, "input", "model", "output")
    source, form = source_of(settings), settings.get("output_format", "parquet")
    if form not in OUTPUT_FORMATS:
        hint = did_you_mean(form, OUTPUT_FORMATS)
        raise ValueError(
            f"--output-format must be one of {', '.join(OUTPUT_FORMATS)}, but is {form!r}.{hint}"
        )
    name = settings.get("prediction_column", "prediction")
    if not name.strip():
        raise ValueError("--prediction-column must be a name that is not empty.")
    with spark_session("predict", settings) as spark:
        from issp_spark.job.scoring import score, write_table

        release, design = saved.open_fit(spark, settings["model"])
        output = Output(spark, settings["output"], "predict", settings.get("overwrite", False))
        log.info("Reading the table and checking its columns")
        scored = score(spark, source, design, release, name)
        log.info("Scoring the table and writing %s", output.name)
        try:
            with output.staged() as folder:
                write_table(scored, folder, form)
        except FileError as error:
            raise JobFailed(str(error)) from error


def plan(settings: Settings) -> None:
    require(settings, "rows", "features", "epsilon", "delta")
    count = planned_features(settings)

    from issp_spark.fitting import forecast

    result = forecast.plan(settings["rows"], count, **forecast_options(settings))
    show(as_json(result.to_dict()) if settings.get("json") else str(result))


def diagnose(settings: Settings) -> None:
    require(settings, "input", "label", "features")
    if "epsilon" in settings or "delta" in settings:
        require(settings, "epsilon", "delta")
    source, design = source_of(settings), design_of(settings)
    options_of({"epsilon": 1, "delta": 1e-6, **settings})  # checks the other options where no budget is given
    with spark_session("diagnose", settings) as spark:
        from issp_spark.reading.inspection import diagnose_source

        output = _output(spark, "diagnose", settings)
        log.info("Examining the table")
        found = diagnose_source(spark, source, design, **forecast_options(settings))
        show(as_json(found.to_dict()) if settings.get("json") else str(found))
        if output is not None:
            log.info("Writing %s", output.name)
            try:
                with output.staged() as folder:
                    (folder / "diagnosis.html").write(found.to_html())
                    (folder / "diagnosis.json").write(as_json(found.to_dict()) + "\n")
            except FileError as error:
                raise JobFailed(str(error)) from error


def budget(settings: Settings) -> None:
    if "budget" not in settings:
        raise ValueError("Missing FILE. To make a budget: issp-spark budget FILE --epsilon E --delta X.")
    if "epsilon" in settings or "delta" in settings:
        require(settings, "epsilon", "delta")
    statement = budgets.keep(settings).to_dict()
    show(as_json(statement) if settings.get("json") else budgets.describe(statement))


def as_json(document: Any) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def _output(spark: SparkSession, command: str, settings: Settings) -> Output | None:
    if "output" not in settings:
        return None
    return Output(spark, settings["output"], command, settings.get("overwrite", False))
