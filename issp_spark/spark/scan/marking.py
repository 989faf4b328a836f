"""The task of the levels round. It runs in Python, since Spark cannot normalise Unicode. Travels by value."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from issp_spark.cells.levels import OTHERS, level_key
from issp_spark.rounds.marks import is_candidate

COUNTS = "place int, level binary, marks long, firsts long"
UNITS = -1  # the place at which the units are counted, with a null level


def count(batches: Iterator[pa.RecordBatch], columns: int) -> Iterator[pa.RecordBatch]:
    """Each row is one unit: at most k cells, each the bytes "COLUMN:TEXT", led by one of each column."""
    for batch in batches:
        units = batch.column(0)
        cells = units.flatten().dictionary_encode()
        names: dict[tuple[int, str], int] = {}
        places = [names.setdefault(_pair(cell), len(names)) for cell in cells.dictionary.to_pylist()]
        pairs = np.array(places, dtype=np.int64)[cells.indices.to_numpy()]
        lengths = units.value_lengths().to_numpy().astype(np.int64)
        owners, size = np.repeat(np.arange(len(units), dtype=np.int64), lengths), max(len(names), 1)
        marked = pairs
        if len(pairs) > columns * len(units):  # two spellings of one level are one mark
            marked = np.unique(owners * size + pairs) % size
        first = pairs[np.arange(len(pairs)) - (np.cumsum(lengths) - lengths)[owners] < columns]
        marks, firsts = (np.bincount(chosen, minlength=len(names)).tolist() for chosen in (marked, first))
        rows: list[tuple[int, bytes | None, int, int]] = [(UNITS, None, len(units), 0)]
        rows += [
            (at, key.encode(), marks[i], firsts[i]) for (at, key), i in names.items() if is_candidate(key)
        ]
        kinds = pa.int32(), pa.binary(), pa.int64(), pa.int64()
        arrays = [pa.array(values, kind) for values, kind in zip(zip(*rows, strict=True), kinds, strict=True)]
        yield pa.RecordBatch.from_arrays(arrays, ["place", "level", "marks", "firsts"])


def _pair(cell: bytes) -> tuple[int, str]:
    at, _, text = cell.decode("utf-8", "replace").partition(":")
    return int(at), level_key(text) or OTHERS
