"""The files that `fit --output` writes, and that `predict` opens."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from issp_spark.formula.coding import Coding
from issp_spark.job.output.folder import restore
from issp_spark.job.output.places import locate
from issp_spark.reading.design import Design
from issp_spark.reading.design_text import column_notes
from issp_spark.spark.storage.filesystems import Place

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from issp_spark.release import Release

FORMAT = 3  # of design.json; release.json and the model carry their own
RELEASE, DESIGN, REPORT, MODEL = "release.json", "design.json", "report.html", "model"


def write_fit(folder: Place, release: Release, design: Design, packed: bool) -> None:
    """`packed` says that the features came as one vector or array column."""
    from issp_spark.release.report import report
    from issp_spark.spark.ml.model import ISSPRegressionModel

    published = release.to_dict()  # its format is 2 unless the model needs more
    for name, document in (
        (RELEASE, published),
        (DESIGN, {"format": published["format"]} | design.to_dict()),
    ):
        (folder / name).write(json.dumps(document, indent=2, allow_nan=False) + "\n")
    (folder / REPORT).write(report(release, design.label, column_notes(design)))
    model = ISSPRegressionModel(release).setLabelCol(design.label)
    if packed:
        model.setFeaturesCol(design.features[0])
    elif release.formula is None:
        model.setFeaturesCols(list(release.features))
    # Written by the driver: Spark's writer would leave a local path on the disk of some executor.
    (folder / MODEL / "metadata" / "part-00000").write(model.write().document() + "\n")  # type: ignore[attr-defined]


def open_fit(spark: SparkSession, path: str) -> tuple[Release, Design]:
    """`path` is the output of a fit, the model folder in one, or a model saved from Python."""
    from issp_spark.release import Release
    from issp_spark.spark.ml.model import ISSPRegressionModel

    folder = locate(spark, path)
    restore(folder)
    if folder.name in (MODEL, RELEASE) and (folder.parent / DESIGN).exists():
        folder = folder.parent  # the model alone would score without the categories and clipping
    entries = folder.entries() or []
    if RELEASE in entries or DESIGN in entries:
        release, design = Release.from_dict(_document(folder / RELEASE)), _design(folder / DESIGN)
        if not _belong_together(release, design):
            raise ValueError(f"The features of {DESIGN} and {RELEASE} in {path} do not match. Restore both.")
        return release, design
    if "metadata" not in entries:
        raise ValueError(
            f"There is no model at {path}. Give the folder that `issp-spark fit --output` wrote."
        )
    model = ISSPRegressionModel.load(folder.uri)
    if model.release.formula is not None:
        coding = Coding.from_dict(model.release.formula)
        if not coding.factors:
            return model.release, Design(formula=coding.text, offset=model.getOffsetCol())
        texts = [name for name in coding.text_columns if name not in coding.numeric_columns]
        return model.release, Design(
            coding.label, coding.feature_columns, dict.fromkeys(texts, ()), offset=model.getOffsetCol()
        )
    return model.release, Design(
        model.getLabelCol(), model.getFeaturesCols() or [model.getFeaturesCol()], offset=model.getOffsetCol()
    )


def _belong_together(release: Release, design: Design) -> bool:
    if release.offset != design.offset:
        return False
    if release.formula is not None:
        made = design.feature_names if design.formula is None else design.feature_columns
        return set(Coding.from_dict(release.formula).feature_columns) <= set(made)
    one_column = len(design.features) == 1 and not design.categories  # it may be a vector
    return one_column or (not design.found and design.feature_names == list(release.features))


def _document(file: Place) -> dict[str, Any]:
    raw = file.read()
    try:
        document = json.loads(raw)
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise ValueError(f"{file} is damaged: it is not a JSON object. Restore it from a copy.")
    return document


def _design(file: Place) -> Design:
    document = _document(file)
    version = document.pop("format", None)
    if type(version) is not int or version < 1:
        raise ValueError(f"{file} is damaged: it has no format number. Restore it from a copy.")
    if version > FORMAT:
        raise ValueError(f"{file} has format {version}, from a newer issp-spark. Upgrade issp-spark.")
    return Design.from_dict(document)
