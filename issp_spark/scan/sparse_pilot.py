"""The pilot of a sparse table, from the Gram matrix of a sample. It affects the speed of a fit and nothing else."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.linalg import LinAlgError, cholesky  # by name, as in factors.py

from issp_spark.scan.factors import invert
from issp_spark.scan.keys import JOINT, Pilot, SparseBlock
from issp_spark.scan.products import design_product
from issp_spark.scan.sparse_sums import SparseWhitener
from issp_spark.scan.units import Units

GROSS_LEVERAGE = 0.02  # a sampled unit above this is left out of the pilot
RIDGES = (1e-11, 1e-7)  # of a first factoring, and of a second for columns that are nearly collinear
MOST_REFITS = 8


def sample_whitener(blocks: Sequence[Units], intercept: bool) -> np.ndarray | None:
    """The whitener of the sample less its gross outliers, or None if its values are too wild for this way.

    A unit may have 1 / m of leverage for each of its columns that only m rows reach. So a rare level stays in.
    """
    size = blocks[0].rows.width + intercept
    skipped = [np.empty(0, dtype=np.intp) for _ in blocks]
    reach = sum(_column_sums(units, none, 0) for units, none in zip(blocks, skipped, strict=True))
    allowance = (2 / np.maximum(reach, 1))[1 - intercept : -1, None]
    least = GROSS_LEVERAGE + 5 * size / sum(units.number for units in blocks)
    limits = [
        least + units.totals(design_product(allowance, _pattern(units), intercept)[0]) for units in blocks
    ]
    for _ in range(MOST_REFITS):
        if (whitener := _whitener(blocks, skipped, intercept)) is None:
            return None
        pilot, sparse = Pilot(whitener, intercept, 0), SparseWhitener(whitener[:-1, :-1], intercept)
        removed = 0.0
        for at, (units, limit) in enumerate(zip(blocks, limits, strict=True)):
            leverages = SparseBlock(units, pilot, sparse).keys()[JOINT]
            gross = np.setdiff1d(np.flatnonzero(~(leverages <= limit)), skipped[at])
            removed, skipped[at] = removed + leverages[gross].sum(), np.union1d(skipped[at], gross)
        if removed < 0.5:
            break
    return whitener


def _pattern(units: Units) -> Units:
    """With 1 for each entry that is not 0."""
    rows = units.rows
    slots = [slot if slot.value is None else slot._replace(value=slot.value != 0) for slot in rows.slots]
    return Units(type(rows)(slots, np.zeros(len(rows)), rows.width))


def _column_sums(units: Units, skipped: np.ndarray, power: int) -> np.ndarray:
    """Of a power of the entries that are not 0, by a Slot's column."""
    rows, kept = units.rows, np.ones(len(units.rows))
    kept[units.places(skipped)] = 0.0
    sums = np.zeros(rows.width + 2)
    for column, value in [(0, units.ones), *rows.slots, (rows.width, rows.label)]:
        terms = kept if value is None else kept * (value != 0) * value**power
        sums += np.bincount(np.broadcast_to(column, len(rows)), terms, len(sums))
    return sums


def _whitener(blocks: Sequence[Units], skipped: Sequence[np.ndarray], intercept: bool) -> np.ndarray | None:
    """A column that the sample lacks counts as if one row had a 1 in it."""
    pairs = list(zip(blocks, skipped, strict=True))
    squares = np.sum([_column_sums(*pair, 2) for pair in pairs], axis=0)[1 - intercept : -1]
    whitener = np.diag(np.where(squares > 0, squares, 1.0) ** -0.5)
    for ridge in RIDGES:
        pilot, sparse = Pilot(whitener, intercept, 0), SparseWhitener(whitener[:-1, :-1], intercept)
        gram = sum(SparseBlock(units, pilot, sparse).sums(others)[0] for units, others in pairs)
        try:
            factor = cholesky(gram + np.diag(np.where(squares > 0, ridge, 1.0))).T
        except LinAlgError:
            return None
        if not (sparse.in_range and np.isfinite(factor).all()):
            return None
        whitener = whitener @ invert(factor)
        if np.diag(factor).min() ** 2 > 100 * ridge:
            break
    return whitener
