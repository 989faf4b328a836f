"""The modules that travel to executors by value, since those may not have this package.

Each may import only NumPy, pyarrow, Spark's worker and others of this list.
"""

from importlib import import_module

from pyspark import cloudpickle

SHIPPED = (
    "cells.times",
    "cells.levels",
    "rounds.histograms",
    "rounds.marks",
    "rounds.sparse_views",
    "rounds.terms",
    "rounds.views",
    "scan.assembly.folding",
    "scan.assembly.groups",
    "scan.assembly.links",
    "scan.assembly.ordering",
    "scan.assembly.raw_rows",
    "scan.assembly.shape",
    "scan.assembly.sparse_people",
    "scan.assembly.within",
    "scan.blocks",
    "scan.factors",
    "scan.keys",
    "scan.products",
    "scan.reserve",
    "scan.sparse.entries",
    "scan.sparse.expansion",
    "scan.sparse.rows",
    "scan.sparse_pilot",
    "scan.sparse_sums",
    "scan.summary",
    "scan.summation",
    "scan.units",
    "spark.scan.batches",
    "spark.scan.marking",
    "spark.scan.placement",
    "spark.scan.records",
    "spark.scan.reserving",
    "spark.scan.results",
    "spark.scan.stored",
    "spark.scan.tasks",
)


def ship_task_code() -> None:
    for name in SHIPPED:
        cloudpickle.register_pickle_by_value(import_module(f"issp_spark.{name}"))
