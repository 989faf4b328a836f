"""From Arrow batches of the flat columns (columns.py) to blocks of units. Travels to executors by value.

Nothing here raises on account of a row: a vector of the wrong size is noted, for the driver to report.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.ordering import few_rows, ordered
from issp_spark.scan.assembly.shape import Shape, scaled, valid
from issp_spark.scan.blocks import batched
from issp_spark.scan.sparse.entries import Entries
from issp_spark.scan.sparse.rows import SparseRows, most_slots
from issp_spark.scan.units import Units

Batches = Iterable[pa.RecordBatch]


def to_numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)  # a null becomes NaN


def lists(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    return to_numpy(array.values), to_numpy(array.offsets)


def _parts(count: int, most: int) -> list[slice]:
    edges = np.linspace(0, count, -(-count // most) + 1).astype(int)
    return [slice(start, end) for start, end in pairwise(edges)]


class Reader:
    """Reads one partition."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.wrong_size = False
        self._columns = (
            shape.features if shape.expansion is None else shape.expansion.factors
        )  # beside the label

    def units(self, batches: Batches) -> Iterator[Units]:
        if self.shape.by_id:
            return self.shape.people(self.grouped(batches))
        blocks = (units for batch in batches for units in self._row_units(batch))
        return batched(blocks) if self.shape.sparse else blocks

    def _row_units(self, batch: pa.RecordBatch) -> Iterator[Units]:
        shape, listed = self.shape, "indices" in batch.schema.names and len(batch.column("indices").flatten())
        if not (listed and shape.sparse and most_slots(shape.features)):
            yield from (shape.rows(rows, weights) for _, rows, weights in self._blocks(batch))
            return
        weights = to_numpy(batch.column("weight")) if shape.weighted else None
        (entries,), others = (
            self._stored(batch, [slice(0, batch.num_rows)]),
            np.ones(batch.num_rows, dtype=bool),
        )
        assert isinstance(entries, Entries)
        for places, rows in entries.in_slots(shape.features):
            others[places] = False
            yield shape.rows(rows, None if weights is None else weights[places])
        rest = np.flatnonzero(others)
        for places in (rest[part] for part in _parts(len(rest), shape.rows_at_once)):
            yield shape.rows(
                entries.take(places).dense(shape.features), None if weights is None else weights[places]
            )

    def grouped(self, batches: Batches) -> Iterator[Grouped]:
        """The valid rows of batches that are sorted by person, and by value too where a person has many."""
        return ordered(self._as_they_come(batches), few_rows(self.shape.features))

    def _as_they_come(self, batches: Batches) -> Iterator[Grouped]:
        previous, number = None, 0
        for batch in batches:
            if not batch.num_rows:
                continue
            ids, seeds = batch.column("person"), to_numpy(batch.column("seed")).view(np.uint64)
            changes = np.append(ids[0].as_py() != previous, to_numpy(pc.not_equal(ids[1:], ids[:-1])))
            person = number + np.cumsum(changes)
            previous, number = ids[-1].as_py(), person[-1]
            for part, block, weights in self._blocks(batch):
                yield valid(Grouped(scaled(block, weights), person[part], seeds[part]))

    def _blocks(
        self, batch: pa.RecordBatch
    ) -> Iterator[tuple[slice, np.ndarray | SparseRows, np.ndarray | None]]:
        """Parts of the batch, each with its rows and their weights. Only those of a formula stay sparse."""
        parts = _parts(batch.num_rows, self.shape.rows_at_once)
        weights = to_numpy(batch.column("weight")) if self.shape.weighted else None
        for part, stored in zip(parts, self._stored(batch, parts), strict=True):
            rows = self.shape.expanded(stored.dense(self._columns) if isinstance(stored, Entries) else stored)
            if "offset" in batch.schema.names:  # it stands before the label, for the link to take out
                rows = np.insert(np.asarray(rows), -1, to_numpy(batch.column("offset")[part]), axis=1)
            yield part, rows, None if weights is None else weights[part]

    def _stored(self, batch: pa.RecordBatch, parts: list[slice]) -> Iterator[np.ndarray | Entries]:
        """Each part in the form in which it is stored."""
        features = self._columns
        values, offsets = lists(batch.column("values"))
        indices, index_offsets = np.empty(0, dtype=np.int32), np.zeros_like(offsets)
        if "indices" in batch.schema.names:
            listed = batch.column("indices")
            indices, index_offsets = to_numpy(listed.values.fill_null(-1)), to_numpy(listed.offsets)
        for part in parts:
            edges, index_edges = (each[part.start : part.stop + 1] for each in (offsets, index_offsets))
            cells, named = values[edges[0] : edges[-1]], indices[index_edges[0] : index_edges[-1]]
            lengths, index_lengths = np.diff(edges) - 1, np.diff(index_edges)
            if not len(named) and (lengths == features).all():
                yield cells.reshape(-1, features + 1)
            else:
                self.wrong_size |= bool((lengths < 0).any())
                yield _listed(cells, lengths, named, index_lengths, features)


def _listed(
    cells: np.ndarray, lengths: np.ndarray, named: np.ndarray, index_lengths: np.ndarray, features: int
) -> Entries:
    """Rows of any kind as their entries. `lengths` leaves out the label, and is −1 for a row that has not even that."""
    labelled, label = lengths >= 0, np.full(len(lengths), np.nan)
    last = np.cumsum(lengths + 1)[labelled] - 1
    label[labelled], entries = cells[last], np.delete(cells, last)
    sparse = lengths == index_lengths
    if sparse.all() and 0 <= named.min(initial=0) <= named.max(initial=0) < features:
        return Entries(lengths, named, entries, label)
    label[~sparse & ((lengths != features) | (index_lengths > 0))] = np.nan
    lengths = np.maximum(lengths, 0)
    owner = np.repeat(np.arange(len(lengths)), lengths)
    place = np.arange(len(entries)) - (np.cumsum(lengths) - lengths)[owner]
    place[sparse[owner]] = named[np.repeat(sparse, index_lengths)]
    label[owner[(place < 0) | (place >= features)]] = np.nan
    kept = ~np.isnan(label[owner])
    return Entries(lengths * ~np.isnan(label), place[kept], entries[kept], label)
