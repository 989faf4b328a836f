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
    "scan.assembly",
    "scan.blocks",
    "scan.factors",
    "scan.folding",
    "scan.groups",
    "scan.keys",
    "scan.links",
    "scan.ordering",
    "scan.products",
    "scan.raw_rows",
    "scan.reserve",
    "scan.sparse.entries",
    "scan.sparse.expansion",
    "scan.sparse.people",
    "scan.sparse.pilot",
    "scan.sparse.rows",
    "scan.sparse.whitening",
    "scan.summary",
    "scan.summation",
    "scan.units",
    "scan.within",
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
