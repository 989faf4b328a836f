"""A scan of sparse rows that keeps them sparse (docs/proof.md, section 8). Travels to executors by value.

Rows that a bound shows to be under the summary's floors join its bulk through their entries alone. All others, and
any block on which this would round too much, are expanded and go the plain way.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from issp_spark.scan.sparse_rows import Group, SparseRows, groups_of, paired, raw_gram
from issp_spark.scan.splitting import power_above, whitened_gram
from issp_spark.scan.summary import Summary
from issp_spark.scan.units import Units

FEWEST_FEATURES = 32  # narrower rows are as fast to expand
MOST_ROWS = 2**14  # of a block; MOST_GROSS counts on it
SLACK = 1e-10  # this part of a leverage's diagonal terms is more than its rounding, up to MOST_ENTRIES
MOST_GROSS = 64.0  # how many times larger than a whitened column the terms that cancel in it may be


class SparseScan:
    """Adds blocks to `summary`. Its columns here are the intercept, used or not, the features and the residual."""

    def __init__(self, summary: Summary) -> None:
        self._summary, pilot = summary, summary.pilot
        self._whitener = np.vstack([np.zeros((1 - pilot.intercept, len(pilot.whitener))), pilot.whitener])
        self._features = len(self._whitener) - 2
        with np.errstate(all="ignore"):
            form = self._whitener[:-1, :-1] @ self._whitener[:-1, :-1].T
            squares = np.diag(form)[1 - pilot.intercept :]
            in_range = (
                (squares > 1e-80) & (squares < 1e80)
            ).all()  # so that no term of a leverage underflows
            form *= 2 - (1 - SLACK) * np.eye(len(form))
            self._constant, self._form = form[0, 0], form[1:, 1:].copy()
            self._linear, self._of_ones = form[0, 1:].copy(), form[0, 1:] + np.diag(self._form)
        self._slopes = self._whitener[1:-1, -1].copy()
        self._suits = in_range and not pilot.damped and self._features >= FEWEST_FEATURES

    def add(self, block: SparseRows) -> None:
        others = np.ones(len(block.label), dtype=bool)
        if self._suits and 8 * self._features <= len(others) <= MOST_ROWS and block.is_clean():
            with np.errstate(all="ignore"):
                others = ~self._absorb(block)
        for units in block.expanded(self._features, np.flatnonzero(others)):
            self._summary.add(units)

    def _measure(self, group: Group, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bound on each row's leverage, and its features' part of its residual. `places` are its pairs."""
        pairs, slopes = self._form.take(places), self._slopes.take(group.indices)
        linear = (self._of_ones if group.values is None else self._linear).take(group.indices)
        if group.values is not None:
            pairs *= paired(np.multiply, group.values, group.values)
            linear *= group.values
            slopes *= group.values
        return self._constant + linear.sum(axis=0) + pairs.sum(axis=0), slopes.sum(axis=0)

    def _absorb(self, block: SparseRows) -> np.ndarray:
        """Add the rows that are under every floor to the bulk, if that is accurate. Says which were added."""
        summary, features = self._summary, self._features
        residuals = block.label * self._whitener[-1, -1] + self._whitener[0, -1]
        tame, peaks = np.zeros(len(block.label), dtype=bool), np.zeros(summary.pilot.kinds)
        kept, counts = [], np.zeros(features**2 + 1, dtype=np.intp)
        for group in groups_of(block, features):
            places = group.pairs(features)
            leverages, fitted = self._measure(group, places)
            residuals[group.rows] += fitted
            squares = np.square(residuals[group.rows])
            keys = np.array([leverages, squares, leverages + squares, leverages * squares])
            tame[group.rows] = under = summary.tame(keys)
            peaks = np.maximum(peaks, keys.max(axis=1, where=under, initial=0.0))
            kept.append(group.kept(under))
            if group.values is None:
                places[:, np.flatnonzero(~under)] = features**2  # a bin that is not used
                counts += np.bincount(places.ravel(), minlength=len(counts))
        if not tame.any():
            return tame
        gram, norms = raw_gram(kept, residuals, features, counts[:-1])
        whitener = self._whitener.copy()
        whitener[:-1, -1], whitener[-1, -1] = 0.0, 1.0
        whitener[norms == 0] = 0.0
        whitened = whitened_gram(gram, power_above(norms), whitener)
        accurate = np.square(norms @ np.abs(whitener)) <= MOST_GROSS**2 * np.diag(whitened)
        if not (accurate.all() and 1e-40 < norms[-1] < 1e40):
            return np.zeros_like(tame)
        occupied = np.append(norms[:-1] > 0, block.label[tame].any())[1 - summary.pilot.intercept :]
        summary.gram += whitened
        summary.add_bulk(int(tame.sum()), peaks, occupied)
        return tame


def extend(summary: Summary, blocks: Iterable[Units | SparseRows]) -> Summary:
    """`summary`, with the blocks added."""
    scan = None
    for block in blocks:
        if isinstance(block, SparseRows):
            scan = scan or SparseScan(summary)
            scan.add(block)
        else:
            summary.add(block)
    return summary
