"""From Arrow batches of the flat columns (columns.py) to blocks of units. Travels to executors by value.

Nothing here raises on account of a row: a vector of the wrong size is noted, for the driver to report.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from issp_spark.scan.assembly import Shape, scaled, valid
from issp_spark.scan.folding import Grouped
from issp_spark.scan.ordering import few_rows, ordered
from issp_spark.scan.sparse_rows import SparseRows
from issp_spark.scan.sparse_scan import MOST_ROWS
from issp_spark.scan.summary import block_rows
from issp_spark.scan.units import Units

Batches = Iterable[pa.RecordBatch]


def to_numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)  # a null becomes NaN


def lists(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    return to_numpy(array.values), to_numpy(array.offsets)


def _parts(count: int, most: int) -> list[slice]:
    edges = np.linspace(0, count, -(-count // most) + 1).astype(int)
    return [slice(start, end) for start, end in pairwise(edges)]


def _mostly_sparse(batch: pa.RecordBatch) -> bool:
    return 2 * np.count_nonzero(np.diff(to_numpy(batch.column("indices").offsets))) > batch.num_rows


Stored = np.ndarray | SparseRows


class Reader:
    """Reads one partition."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.wrong_size = False

    def units(self, batches: Batches) -> Iterator[Units]:
        if self.shape.by_id:
            return self.shape.people(self.grouped(batches))
        return (self._row_units(*block[1:]) for batch in batches for block in self._blocks(batch))

    def stored(self, batches: Batches) -> Iterator[Units | SparseRows]:
        """`units`, but plain rows stay sparse in a batch that has mostly sparse vectors."""
        if self.shape.by_id or self.shape.weighted or self.shape.link:
            yield from self.units(batches)
            return
        for batch in batches:
            if "indices" in batch.schema.names and _mostly_sparse(batch):
                for block in self._stored(batch, _parts(batch.num_rows, MOST_ROWS)):
                    yield block if isinstance(block, SparseRows) else self.shape.rows(block, None)
            else:
                yield from self.units([batch])

    def _row_units(self, block: Stored, weights: np.ndarray | None) -> Units:
        if isinstance(block, SparseRows) and weights is None and not self.shape.link and block.is_clean():
            return Units(self._dense(block))
        return self.shape.rows(self._dense(block), weights)

    def _dense(self, block: Stored) -> np.ndarray:
        return block.dense(self.shape.features) if isinstance(block, SparseRows) else block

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
                yield valid(Grouped(scaled(self._dense(block), weights), person[part], seeds[part]))

    def _blocks(self, batch: pa.RecordBatch) -> Iterator[tuple[slice, Stored, np.ndarray | None]]:
        """Parts of the batch, each with its rows and their weights."""
        parts = _parts(batch.num_rows, block_rows(self.shape.features + 1))
        weights = to_numpy(batch.column("weight")) if self.shape.weighted else None
        for part, block in zip(parts, self._stored(batch, parts), strict=True):
            if "offset" in batch.schema.names:  # it stands before the label, for the link to take out
                block = np.insert(self._dense(block), -1, to_numpy(batch.column("offset")[part]), axis=1)
            yield part, block, None if weights is None else weights[part]

    def _stored(self, batch: pa.RecordBatch, parts: list[slice]) -> Iterator[Stored]:
        """Each part in the form in which it is stored."""
        features = self.shape.features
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
) -> SparseRows:
    """Rows of any kind as their entries. `lengths` leaves out the label, and is −1 for a row that has not even that."""
    labelled, label = lengths >= 0, np.full(len(lengths), np.nan)
    last = np.cumsum(lengths + 1)[labelled] - 1
    label[labelled], entries = cells[last], np.delete(cells, last)
    sparse = lengths == index_lengths
    if sparse.all() and 0 <= named.min(initial=0) <= named.max(initial=0) < features:
        return SparseRows(lengths, named, entries, label)
    label[~sparse & ((lengths != features) | (index_lengths > 0))] = np.nan
    lengths = np.maximum(lengths, 0)
    owner = np.repeat(np.arange(len(lengths)), lengths)
    place = np.arange(len(entries)) - (np.cumsum(lengths) - lengths)[owner]
    place[sparse[owner]] = named[np.repeat(sparse, index_lengths)]
    label[owner[(place < 0) | (place >= features)]] = np.nan
    kept = ~np.isnan(label[owner])
    return SparseRows(lengths * ~np.isnan(label), place[kept], entries[kept], label)
