"""A table's cells before any row is skipped, where they fit in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.diagnosis.findings import ColumnFacts
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.blocks import LARGEST
from issp_spark.scan.table import Table

PERCENTILES = (0.01, 0.5, 0.99)


@dataclass(frozen=True)
class RawTable:
    """What a diagnosis examines. `by_row` has the rows of `as_fitted`, each as a unit of its own."""

    rows: int
    columns: tuple[ColumnFacts, ...]
    as_fitted: Table
    by_row: Table
    in_memory: bool


def raw_arrays(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    people: np.ndarray | None,
    *,
    names: Sequence[str],
    options: FitOptions,
) -> RawTable:
    """`names` are those of the features, the label and any weights."""
    values = [*x.T, y] if weights is None else [*x.T, y, np.where(weights > 0, weights, np.nan)]

    def table(by_person: bool) -> ArrayTable:
        cap = None if people is None else options.cap
        return ArrayTable(x, y, weights=weights, people=people, cap=cap, by_person=by_person)

    columns = tuple(_facts(name, column) for name, column in zip(names, values, strict=True))
    by_row = table(False)
    return RawTable(
        len(y), columns, table(True) if people is not None and options.refined else by_row, by_row, True
    )


def _facts(name: str, column: np.ndarray) -> ColumnFacts:
    values = column.astype(float)
    valid = values[np.abs(values) <= LARGEST]
    if not len(valid):
        return ColumnFacts(name, len(values), None)
    spread = np.quantile(valid, [0, *PERCENTILES, 1], method="inverted_cdf")
    return ColumnFacts(name, len(values) - len(valid), tuple(spread.tolist()))
