"""The job's diagnosis, which adds how each column was read from the input. NOT PRIVATE."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from issp_spark.diagnosis import Diagnosis, diagnose
from issp_spark.diagnosis.findings import Reading
from issp_spark.reading.checks import Unclear
from issp_spark.reading.conversion import Conversion
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from issp_spark.reading.table import convert, prepare, reading


def diagnose_source(spark: SparkSession, source: Source, design: Design, **options: Any) -> Diagnosis:
    """Takes the options of `diagnose`. A cell that would stop a fit is reported, and counts as missing."""
    conversions = reading(spark, source, lambda: convert(spark, source, design))
    readings = reading(spark, source, lambda: _readings(conversions))
    faults = []
    for conversion in conversions:
        try:
            conversion.check()
        except Unclear:
            raise
        except ValueError as fault:
            faults.append(f"A fit stops before it starts. {fault}")
    table = reading(spark, source, lambda: prepare(conversions))
    found = diagnose(table.df, **table.arguments, **options)
    lines = [f"{source.name}: {kind}" for kind in dict.fromkeys(c.part.description for c in conversions)]
    if source.where:
        lines.append(f"Only the rows where {source.where}")
    advice = [line for line in found.advice if not (faults and line.startswith("Nothing."))]
    return replace(
        found, source="\n".join(lines), readings=readings, advice=(*dict.fromkeys(faults), *advice)
    )


def _readings(conversions: list[Conversion]) -> tuple[Reading, ...]:
    names = list(conversions[0].stored)
    totals = [Reading(name, _read_as(conversions[0], name), 0, 0, None) for name in names]
    for conversion in conversions:
        cells = conversion.df.selectExpr(f"posexplode(array({', '.join(conversion.states().values())}))")
        counts = cells.groupBy("pos").agg(
            F.count_if(F.col("col.empty")),
            F.count("col.unusable"),
            F.mode(F.substring("col.unusable", 1, 40)),
        )
        for place, empty, unusable, example in counts.collect():
            so_far = totals[place]
            totals[place] = replace(
                so_far,
                empty=so_far.empty + empty,
                unusable=so_far.unusable + unusable,
                example=so_far.example or example,
            )
    return tuple(totals)


def _read_as(conversion: Conversion, name: str) -> str:
    design, stored = conversion.design, conversion.stored[name]
    if name in conversion.compared.times:
        how = "date or time"
    elif levels := design.categories.get(name):
        how = f"category of {len(levels)} levels, reference {levels[0]}"
    elif name in design.texts:
        how = "category"
    elif conversion.packed and name in design.features:
        how = "vector or array"
    else:
        how = "number from text" if stored.is_text else stored.kind.simpleString()
    if name in design.clip:
        low, high = ("" if end is None else f"{end:g}" for end in design.clip[name])
        how += f", clipped to {low}:{high}"
    return how if stored.name == name else f"{how}, from {stored.name!r}"
