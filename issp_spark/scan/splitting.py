"""Sums of products with next to no rounding. Travels to executors by value, like summary.py.

A value is split into a whole number of steps of a grid, and a small rest. The grids are so coarse that the
products of the first parts add up exactly, in any order. Only the terms with a rest are rounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Split(NamedTuple):
    coarse: np.ndarray
    rest: np.ndarray


def power_above(sizes: np.ndarray) -> np.ndarray:
    """A power of two over each size and at most twice it, or 1 for a size of 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def split(values: np.ndarray, powers: np.ndarray | float) -> Split:
    """The steps are 2⁻²⁶ of `powers`. Sums are exact while under twice the product of two such powers."""
    shift = powers * (1.5 * 2.0**26)
    coarse = (values + shift) - shift
    return Split(coarse, values - coarse)


def carried(matrix: Split, right: np.ndarray) -> np.ndarray:
    """`matrix` times `right`, where `matrix` has entries of at most about 1, and was split with the power 1."""
    parts = split(right, power_above(np.abs(right).sum(axis=0)))
    return matrix.coarse @ parts.coarse + (matrix.coarse @ parts.rest + matrix.rest @ right)


def whitened_gram(gram: Split, powers: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """whitenerᵀ · gram · whitener, where `powers` are over the columns' norms."""
    scales, whitener = powers[:, None] * powers, powers[:, None] * whitener
    coarse, rest = split(gram.coarse / scales, 1.0)
    half = carried(Split(coarse, rest + gram.rest / scales), whitener)
    tops = power_above(np.abs(half).max(axis=0))
    whole = carried(split((half / tops).T, 1.0), whitener) * tops[:, None]
    return (whole + whole.T) / 2
