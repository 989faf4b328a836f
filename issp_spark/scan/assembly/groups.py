"""Residual variances of random groups of rows, for the paper's σ² estimator. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.linalg import lstsq  # by name: cloudpickle would make executors import a module of NumPy 1

from issp_spark.scan.assembly.folding import Grouped, folded


def assign_groups(generator: np.random.Generator, rows: int, groups: int) -> np.ndarray:
    return (generator.random(rows) * groups).astype(np.int32)


def mean_squared_residuals(blocks: Iterable[Grouped], intercept: bool) -> Iterator[float]:
    """At most one figure for each group. A group is folded as a person is, so it follows from its own rows."""
    for groups in folded(blocks):
        assert groups.starts is not None and groups.sizes is not None
        designs = np.split(groups.design(intercept), groups.starts[1:])
        for design, size in zip(designs, groups.sizes, strict=True):
            if (variance := _variance(design, size)) is not None:
                yield variance


def _variance(design: np.ndarray, rows: int) -> float | None:
    """It divides by the degrees of freedom, not the rows, or small groups would understate σ²."""
    with np.errstate(all="ignore"):
        sizes = np.abs(design[:, :-1]).max(axis=0)
        features, label = design[:, :-1] / np.where(sizes > 0, sizes, 1.0), design[:, -1].copy()
        solution, _, rank, _ = lstsq(features, label, rcond=1e-12)  # a group can be singular
        return float(np.square(label - features @ solution).sum() / (rows - rank)) if rows > rank else None
