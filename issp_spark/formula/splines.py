"""Splines on public knots: the B-splines of patsy's `bs`, and the natural cubic splines of its `cr`.

A basis function is the tree [KIND, TREE, {"knots": [...], "degree": 3, "place": 0}]. The knots include the two
bounds, and `place` says which function of the whole basis it is. A whole basis sums to 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from issp_spark.formula.operations import Operation

KINDS = ("bs", "cr")
MOST_KNOTS, HIGHEST_DEGREE = 100, 10


def basis_size(kind: str, spec: Mapping[str, Any]) -> int:
    return len(spec["knots"]) + (spec["degree"] - 1 if kind == "bs" else 0)


def is_basis_function(kind: str, spec: Any) -> bool:
    if not (isinstance(spec, dict) and spec.keys() == {"knots", "degree", "place"}):
        return False
    knots, degree, place = spec["knots"], spec["degree"], spec["place"]
    return (
        isinstance(knots, list)
        and 2 <= len(knots) <= MOST_KNOTS + 2
        and all(type(knot) in (int, float) and abs(knot) < 1e100 for knot in knots)
        and all(a < b or (a == b and kind == "bs" and knots[0] < a < knots[-1]) for a, b in pairwise(knots))
        and type(degree) is type(place) is int
        and (0 <= degree <= HIGHEST_DEGREE if kind == "bs" else degree == 3)
        and 0 <= place < basis_size(kind, spec)
    )


def basis_function(kind: str, spec: Mapping[str, Any]) -> Operation:
    """A polynomial between each two knots. Beyond the bounds, `cr` is a straight line."""
    from scipy.interpolate import BSpline, CubicSpline  # slow to import

    knots, degree = np.array(spec["knots"], float), spec["degree"]
    own = np.eye(basis_size(kind, spec))[spec["place"]]
    if kind == "bs":
        spline, starts = BSpline(np.pad(knots, degree, "edge"), own, degree), np.unique(knots)[:-1]
    else:
        spline, starts = CubicSpline(knots, own, bc_type="natural"), np.append(knots[0], knots)
    powers = np.zeros((len(starts), max(degree, 1) + 1))
    for order in range(degree + 1):
        powers[:, order] = spline(starts, order) / math.factorial(order)
    if kind == "cr":
        powers[[0, -1], 2:] = 0
    return _piecewise(starts, powers)


def _piecewise(starts: np.ndarray, powers: np.ndarray) -> Operation:
    """Row i of `powers` multiplies 1, (x − starts[i]), its square and so on. The first piece has no lower end."""

    def in_numpy(x: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(starts[1:], x, side="right")
        offset, total = x - starts[piece], powers[piece, -1]
        for column in powers.T[-2::-1]:
            total = column[piece] + offset * total
        return total

    def in_sql(start: float, row: list[float]) -> str:
        while len(row) > 2 and row[-1] == 0:  # two stay, so that a missing x gives a missing value
            row.pop()
        total = f"{row[-1]!r}D"
        for coefficient in row[-2::-1]:
            total = f"({coefficient!r}D + ({{0}} - ({start!r}D)) * {total})"
        return total

    *pieces, last = map(in_sql, starts.tolist(), powers.tolist())
    cases = [
        f"WHEN {{0}} < {end!r}D THEN {sql}" for end, sql in zip(starts[1:].tolist(), pieces, strict=True)
    ]
    return Operation(1, in_numpy, f"CASE {' '.join(cases)} ELSE {last} END" if cases else last)
