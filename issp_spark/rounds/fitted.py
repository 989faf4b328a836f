"""Rounds on the fitted values of a logit or Poisson model, for its summary (docs/proof.md, section 12).

They read the raw rows that the driver holds. Every value comes from operations in a fixed order.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from issp_spark.rounds.views import TINY
from issp_spark.scan.assembly.links import Fitted, Link, logarithm
from issp_spark.scan.assembly.raw_rows import RawRows
from issp_spark.scan.products import columns_of, ordered_product, ordered_squares
from issp_spark.scan.units import Units

EXPONENTS = np.arange(-200, 201)  # bin k holds the sizes from 2^(k − 1) up to 2^k
SIZE, WEIGHT, MEAN, SLOPE = "size", "weight", "mean", "slope"
NULL_MEAN, DEVIANCE, EXPLAINED, VARIANCE = "null mean", "deviance", "explained deviance", "variance"


class Statistic(NamedTuple):
    """For a unit of total weight ω, Σ w (q − centre) / max(ω, heaviest) over its rows. SIZE is ω itself."""

    name: str  # says what q is
    heaviest: float = 1.0  # W
    null: float = 0.0  # the intercept of the model that has no other term
    centre: float = 0.0


class FittedBlock:
    """Raw units under the model of `link`, whose covariance is root · rootᵀ. Floating-point errors must be off."""

    def __init__(self, units: Units, link: Link, root: np.ndarray) -> None:
        self._units, self._link, self._root = units, link, root
        self._ones = np.ones(len(units.rows)) if units.ones is None else units.ones
        self._weights = self._ones * self._ones
        self._sizes = units.totals(self._weights)
        self._fitted = link.fitted(units.ones, units.rows)

    def _null(self, intercept: float) -> Fitted:
        return self._link._replace(coefficients=np.array([intercept])).fitted(
            self._units.ones, self._units.rows
        )

    @cached_property
    def _errors(self) -> np.ndarray:
        """x · root, scaled as the rows are."""
        return ordered_product(self._root, columns_of(self._units, True)[: len(self._root)])

    def _deviance(self, label: np.ndarray, model: Fitted) -> np.ndarray:
        def gain(share: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
            return share * logarithm(np.maximum(share, TINY) / expected)

        if self._link.family == "poisson":
            return 2 * (gain(label, model.mean) - (label - model.mean))
        return 2 * (gain(label, model.mean) + gain(1 - label, model.rest))

    def _of_rows(self, statistic: Statistic) -> np.ndarray | float:
        """q."""
        name, fitted = statistic.name, self._fitted
        if name == WEIGHT:
            return 1.0
        if name in (MEAN, SLOPE):
            return fitted.mean if name == MEAN else fitted.mean * fitted.rest
        if name == VARIANCE:  # what the errors of β add to EXPLAINED
            return fitted.mean * fitted.rest * ordered_squares(self._errors) / self._weights
        if name == DEVIANCE:
            return self._deviance(self._units.rows[:, -1] / self._ones, fitted)
        null = self._null(statistic.null)
        return null.mean if name == NULL_MEAN else self._deviance(fitted.mean, null)

    def _of_units(self, terms: np.ndarray, heaviest: float) -> np.ndarray:
        values = self._units.totals(terms) / np.maximum(self._sizes, heaviest)
        return np.where(np.isfinite(values), values, 0.0)

    def values(self, statistic: Statistic) -> np.ndarray:
        if statistic.name == SIZE:
            return self._sizes
        return self._of_units(
            self._weights * (self._of_rows(statistic) - statistic.centre), statistic.heaviest
        )

    def slope_changes(self, heaviest: float) -> np.ndarray:
        """The same for q = μ″ x · root, one unit to a column."""
        mean, rest = self._fitted.mean, self._fitted.rest
        second = mean if self._link.family == "poisson" else mean * rest * (rest - mean)
        return self._of_units(self._errors * (self._ones * second), heaviest)


class Magnitudes(NamedTuple):
    """A histogram of the statistic's size. A unit where it is 0 is in no bin."""

    statistic: Statistic

    def total(self, block: FittedBlock) -> np.ndarray:
        values = block.values(self.statistic)
        bins = np.clip(np.frexp(values[values != 0])[1], EXPONENTS[0], EXPONENTS[-1]) - EXPONENTS[0]
        return np.bincount(bins, minlength=len(EXPONENTS)).astype(float)

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides)


class Clamped(NamedTuple):
    """The statistic, held to the range from −below to above."""

    statistic: Statistic
    below: float
    above: float

    def total(self, block: FittedBlock) -> np.ndarray:
        return np.array(np.clip(block.values(self.statistic), -self.below, self.above).sum())

    def sensitivity(self, sides: int) -> float:
        ends = np.abs([self.below, self.above])
        return float(ends.sum() if sides == 2 else ends.max())


class SlopeChange(NamedTuple):
    """How the sum of slopes moves with the errors of β, shortened to `clip`."""

    heaviest: float
    clip: float

    def total(self, block: FittedBlock) -> np.ndarray:
        vectors = block.slope_changes(self.heaviest)
        return vectors @ (self.clip / np.maximum(np.sqrt(ordered_squares(vectors) + TINY), self.clip))

    def sensitivity(self, sides: int) -> float:
        return sides * self.clip


FittedRound = Magnitudes | Clamped | SlopeChange


class FittedSample:
    """The blocks of a sample under the last model that was asked about."""

    def __init__(self) -> None:
        self._model, self._blocks = b"", list[FittedBlock]()

    def total(
        self, raw: RawRows, coefficients: np.ndarray, root: np.ndarray, asked: FittedRound
    ) -> np.ndarray:
        """Exact, and so secret. The model has an intercept first."""
        link = raw.shape.linearised(coefficients).link
        assert link is not None
        with np.errstate(all="ignore"):
            if (model := coefficients.tobytes() + root.tobytes()) != self._model:
                blocks = raw.blocks or [raw.shape.stored.nothing]
                self._model, self._blocks = model, [FittedBlock(units, link, root) for units in blocks]
            return np.asarray(sum(asked.total(block) for block in self._blocks))
