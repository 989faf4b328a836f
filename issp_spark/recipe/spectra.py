"""What a noisy symmetric matrix says of the true one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

CROWD = 2.4  # times √d noise: how far from the middle noise alone spreads equal eigenvalues


class Spectrum(NamedTuple):
    values: np.ndarray  # rising
    vectors: np.ndarray  # one to a column
    noise: float  # in an entry off the diagonal

    @property
    def error(self) -> float:
        """The noise in one eigenvalue."""
        return math.sqrt(2) * self.noise

    @property
    def leak(self) -> float:
        """An eigenvector is off by noise in every other direction, so about this much shows along a flat one."""
        return len(self.values) * self.noise**2

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return (self.vectors * values) @ self.vectors.T

    def root(self, values: np.ndarray) -> np.ndarray:
        """B with BᵀB = matrix(values)."""
        return np.sqrt(values)[:, None] * self.vectors.T


def denoised(noisy: np.ndarray, sigma: float) -> Spectrum:
    """For a matrix whose noise is (E + Eᵀ)/2, with E full of N(0, sigma²).

    Noise pushes each eigenvalue away from each other one by about noise² over their gap, which this takes back.
    Those that lie within the noise of the middle one are drawn to their mean, as far as noise explains them.
    """
    raw, vectors = np.linalg.eigh(noisy)
    noise = sigma / math.sqrt(2)
    gaps = (raw[:, None] - raw) / noise
    values = raw - 2 * noise * (gaps / (gaps**2 + 2)).sum(axis=1)
    crowd = np.abs(gaps[len(raw) // 2]) < CROWD * math.sqrt(len(raw))
    if (size := crowd.sum()) > 1:
        mean = raw[crowd].mean()
        values[crowd] = values[crowd].mean() + shrunk(raw[crowd] - mean, size * (size + 3) * noise**2)
    return Spectrum(np.sort(values), vectors, noise)


def shrunk(noisy: np.ndarray, squares: float) -> np.ndarray:
    """James and Stein's shrinkage towards 0, where noise alone would give this sum of squares."""
    return noisy * (1 - squares / max(float(np.square(noisy).sum()), squares))


def part_for(noise: float, wanted: float, least: float, most: float) -> float:
    """The part of the allowance that brings `noise`, which is what all of it would give, down to `wanted`."""
    return min(max((noise / wanted) ** 2, least), most)
