"""Rows held as their listed entries, and sums over pairs of those. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from issp_spark.scan.splitting import Split, power_above, split
from issp_spark.scan.summary import block_rows, clean
from issp_spark.scan.units import Units

MOST_ENTRIES = 64  # of a row that is kept sparse
PAIRS = 2**18  # of entries, taken at once


class SparseRows(NamedTuple):
    """Rows as their listed entries, one row after another. A row that cannot be used has the label NaN."""

    lengths: np.ndarray
    indices: np.ndarray  # each is the place of a feature
    values: np.ndarray
    label: np.ndarray

    def is_clean(self) -> bool:
        """Whether summary.clean would leave the rows as they are, which the entries alone can tell."""
        return all(clean(cells) is cells for cells in (self.values[:, None], self.label[:, None]))

    def dense(self, features: int) -> np.ndarray:
        block = np.zeros((len(self.label), features + 1))
        places = np.repeat(np.arange(0, block.size, features + 1), self.lengths)
        places += self.indices
        block.ravel()[places] = self.values
        block[:, -1] = self.label
        return block

    def expanded(self, features: int, chosen: np.ndarray | None = None) -> Iterator[Units]:
        """The units of all rows, or of those at the places `chosen`, a block at a time."""
        chosen = np.arange(len(self.label)) if chosen is None else chosen
        starts = np.cumsum(self.lengths) - self.lengths
        for rows in np.array_split(chosen, max(1, -(-len(chosen) // block_rows(features + 1)))):
            lengths = self.lengths[rows]
            at = np.repeat(starts[rows] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
            part = SparseRows(lengths, self.indices[at], self.values[at], self.label[rows])
            yield Units(part.dense(features) if part.is_clean() else clean(part.dense(features)))


class Group(NamedTuple):
    """Rows of one length, one to a column. `values` is None where all are 1."""

    rows: np.ndarray
    indices: np.ndarray
    values: np.ndarray | None

    def kept(self, chosen: np.ndarray) -> Group:
        values = None if self.values is None else self.values.compress(chosen, axis=-1)
        return Group(self.rows[chosen], self.indices.compress(chosen, axis=-1), values)

    def pairs(self, size: int) -> np.ndarray:
        """The place of each pair of a row's entries in the upper triangle of a `size` by `size` matrix.

        Where all values are 1 the diagonal is left out, since its terms are those of the entries alone.
        """
        return paired(np.add, self.indices * size, self.indices, diagonal=self.values is not None)


def paired(operation: np.ufunc, left: np.ndarray, right: np.ndarray, diagonal: bool = True) -> np.ndarray:
    right = right if diagonal else right[1:]
    length, start = len(right), 0
    result = np.empty((length * (length + 1) // 2, left.shape[1]), left.dtype)
    for first in range(length):
        operation(left[first], right[first:], out=result[start : start + length - first])
        start += length - first
    return result


def groups_of(block: SparseRows, features: int) -> Iterator[Group]:
    """The rows that are short, and list their entries in order with none twice."""
    starts, ones = np.cumsum(block.lengths) - block.lengths, (block.values == 1).all()
    indices = block.indices.astype(np.intp)
    longest = min(MOST_ENTRIES, features // (6 if ones else 10))  # beyond this, BLAS is faster
    for length in np.flatnonzero(np.bincount(block.lengths)[: longest + 1]):
        found = np.flatnonzero(block.lengths == length)
        step = 2 * max(PAIRS, features**2) // (length + 1) ** 2
        for first in range(0, len(found), step):
            rows = found[first : first + step]
            at = starts[rows] + np.arange(length)[:, None]
            group = Group(rows, indices.take(at), None if ones else block.values.take(at))
            ordered = np.asarray((group.indices[1:] > group.indices[:-1]).all(axis=0))
            yield group if ordered.all() else group.kept(ordered)


def raw_gram(
    groups: list[Group], residuals: np.ndarray, features: int, counts: np.ndarray
) -> tuple[Split, np.ndarray]:
    """The Gram matrix of (1, x, e) over the rows of `groups`, and the norms of its columns.

    Where all values are 1, `counts` must say how many of those rows have each of Group.pairs.
    """
    indices = np.concatenate([group.indices.ravel() for group in groups])
    given = [group.values.ravel() for group in groups if group.values is not None]
    values = np.concatenate(given) if given else None
    last = residuals[np.concatenate([group.rows for group in groups])]
    squares = np.bincount(indices, None if values is None else values * values, features)
    norms = np.sqrt(np.concatenate([[len(last)], squares, [last @ last]]))
    powers, gram = power_above(norms), np.zeros((2, features + 2, features + 2))
    e = split(last, powers[-1])
    gram[0, 0, 0], gram[:, 0, -1] = len(last), np.sum(e, axis=1)
    gram[:, -1, -1] = e.coarse @ e.coarse, e.rest @ (e.coarse + last)
    inner = np.zeros((2, features**2))
    for group in groups:
        at = group.indices.ravel()
        e = split(residuals[group.rows], powers[-1])
        if group.values is None:
            with_ones = []
            with_e = [np.tile(part, len(group.indices)) for part in e]
        else:
            pairs = group.pairs(features).ravel()
            x = split(group.values, powers[1:].take(group.indices))
            inner[0] += np.bincount(pairs, paired(np.multiply, x.coarse, x.coarse).ravel(), features**2)
            if x.rest.any():
                rest = paired(np.multiply, x.coarse, x.rest) + paired(np.multiply, x.rest, group.values)
                inner[1] += np.bincount(pairs, rest.ravel(), features**2)
            with_ones = list(x)
            with_e = [x.coarse * e.coarse, x.coarse * e.rest + x.rest * residuals[group.rows]]
        for part, terms in enumerate(with_ones):
            gram[part, 0, 1:-1] += np.bincount(at, terms.ravel(), features)
        for part, terms in enumerate(with_e):
            gram[part, 1:-1, -1] += np.bincount(at, terms.ravel(), features)
    if values is None:
        gram[0, 0, 1:-1], inner[0] = squares, counts
        inner[0, :: features + 1] = squares
    gram[:, 1:-1, 1:-1] = inner.reshape(2, features, features)
    return Split(*(upper + np.triu(upper, 1).T for upper in gram)), norms
