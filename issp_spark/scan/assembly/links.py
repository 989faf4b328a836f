"""Logit and Poisson rows as those of a weighted linear table (docs/proof.md, section 12).

What becomes of a row follows from that row alone, bit for bit, since it takes only operations that IEEE 754 rounds
in one way. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

LARGEST_PREDICTOR = {"binomial": 36.0, "poisson": 100.0}  # the cap on |η|
LN2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)  # its whole multiples are exact
LN2_LOW = 1.9082149292705877e-10  # ln 2 less that
TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
ARTANH = tuple(2 / power for power in range(21, 0, -2))


def _polynomial(coefficients: tuple[float, ...], values: np.ndarray) -> np.ndarray:
    """Horner's rule, from the highest power."""
    total = np.full(len(values), coefficients[0])
    for coefficient in coefficients[1:]:
        total *= values
        total += coefficient
    return total


def exponential(values: np.ndarray) -> np.ndarray:
    """e to values of at most 700 in size. NumPy's own may round by an array's layout, or by the processor."""
    twos = np.rint(values * (1 / math.log(2)))
    rest = (values - twos * LN2_HIGH) - twos * LN2_LOW
    return np.ldexp(_polynomial(TAYLOR, rest), twos.astype(np.int32))


def logarithm(values: np.ndarray) -> np.ndarray:
    """Of positive values, and with the same bits anywhere, like `exponential`."""
    twos = np.frexp(values * math.sqrt(2))[1] - 1
    near_one = np.ldexp(values, -twos)
    ratio = (near_one - 1) / (near_one + 1)
    return twos * math.log(2) + ratio * _polynomial(ARTANH, ratio * ratio)


class Fitted(NamedTuple):
    """For each row. `linear` is scaled by the root of the weight, as the row is, and the others are not."""

    linear: np.ndarray  # x · β, without the offset
    mean: np.ndarray  # μ
    rest: np.ndarray | float  # μ′ / μ, which is 1 − μ or 1
    root: np.ndarray  # √μ′


class Link(NamedTuple):
    """`rows` has the features, the offset if there is one, and the label. `ones` is the root of each row's weight,
    by which it is scaled. Floating-point errors must be off.
    """

    family: str  # "binomial" or "poisson"
    offset: bool = False
    coefficients: np.ndarray | None = None  # β, with an intercept first; None leaves the label as it is

    def allows(self, ones: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        """Which rows have a label that the family can have."""
        if self.family == "poisson":
            return rows[:, -1] >= 0
        return (rows[:, -1] >= 0) & (rows[:, -1] <= (1.0 if ones is None else ones))

    def fitted(self, ones: np.ndarray | None, rows: np.ndarray) -> Fitted:
        assert self.coefficients is not None
        linear = self.coefficients[0] * (np.ones(len(rows)) if ones is None else ones)
        for at in np.flatnonzero(self.coefficients[1:]):
            linear += self.coefficients[at + 1] * rows[:, at]
        predictor = linear + rows[:, -2] if self.offset else linear
        predictor = predictor if ones is None else predictor / ones
        cap = LARGEST_PREDICTOR[self.family]
        half = exponential(0.5 * np.fmax(np.fmin(predictor, cap), -cap))  # NaN becomes the cap
        odds = half * half
        if self.family == "poisson":
            return Fitted(linear, odds, 1.0, half)
        rest = 1 / (1 + odds)
        return Fitted(linear, odds * rest, rest, half * rest)

    def applied(self, ones: np.ndarray | None, rows: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """The rows without the offset: at β, with the weight w μ′ and the label x β + (y − μ) / μ′.

        They are yet to be cleaned.
        """
        if self.coefficients is None:
            return ones, np.delete(rows, -2, axis=1) if self.offset else rows
        fitted, label = self.fitted(ones, rows), rows[:, -1]
        scale = 1.0 if ones is None else ones
        if self.family == "poisson":
            residual = label - scale * fitted.mean
        else:  # this keeps its digits where μ is near 1
            residual = label * fitted.rest - (scale - label) * fitted.mean
        working = rows[:, : rows.shape[1] - self.offset] * fitted.root[:, None]
        working[:, -1] = fitted.root * fitted.linear + residual / fitted.root
        return scale * fitted.root, working


def link_of(family: str, offset: bool) -> Link | None:
    """None for least squares, whose offset is taken from the label."""
    return None if family == "gaussian" else Link(family, offset)
