"""What a noisy symmetric matrix says of the true one. Post-processing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Spectrum(NamedTuple):
    values: np.ndarray  # rising
    vectors: np.ndarray  # one to a column
    noise: float  # the noise in an entry off the diagonal

    @property
    def norm(self) -> float:
        """The largest eigenvalue of the noise alone."""
        return 2 * math.sqrt(len(self.values)) * self.noise

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return (self.vectors * values) @ self.vectors.T

    def root(self, values: np.ndarray) -> np.ndarray:
        """B with BᵀB = matrix(values)."""
        return np.sqrt(values)[:, None] * self.vectors.T


def denoised(noisy: np.ndarray, sigma: float) -> Spectrum:
    """For a matrix whose noise is (E + Eᵀ)/2, with E full of N(0, sigma²).

    Noise pushes each eigenvalue away from each other one by about blur² over their gap, which this takes back.
    Those that lie within the noise of the middle one are drawn to their mean, as far as noise explains them.
    """
    raw, vectors = np.linalg.eigh(noisy)
    noise = sigma / math.sqrt(2)
    gaps = (raw[:, None] - raw) / noise
    values = raw - 2 * noise * (gaps / (gaps**2 + 1.5)).sum(axis=1)
    crowd = np.abs(gaps[len(raw) // 2]) < 2.4 * math.sqrt(len(raw))
    if (size := crowd.sum()) > 1:
        kept = max(0.0, 1 - (size + 3) * noise**2 / max(raw[crowd].var(), 1e-300))
        values[crowd] = values[crowd].mean() + kept * (raw[crowd] - raw[crowd].mean())
    return Spectrum(np.sort(values), vectors, noise)


def part_for(noise: float, wanted: float, least: float, most: float) -> float:
    """The part of the allowance that brings `noise`, which is what all of it would give, down to `wanted`."""
    return min(max((noise / wanted) ** 2, least), most)
