"""The margin on a round's sensitivity, and the views that keep rounding inside it (docs/proof.md, section 10).

Each of two neighbours may use half of the margin: a quarter for the gap between two ways to compute the terms,
and a quarter for adding them up. All of this follows from public and released values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.privacy.ladder import LEAST_MARGIN
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert
from issp_spark.scan.products import ROUNDOFF
from issp_spark.scan.sparse_sums import SparseWhitener


def norm_bound(matrix: np.ndarray) -> float:
    """At least the spectral norm of |matrix|."""
    sizes = np.abs(matrix)
    return math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())


def margin_part(units: float) -> float:
    """Rounding grows with the units beside a sensitivity, but on such tables noise is cheap."""
    return max(LEAST_MARGIN, units / 1e9)


@dataclass(frozen=True)
class Margin:
    units: float  # at least as many as the table has
    intercept: bool

    @property
    def part(self) -> float:
        return margin_part(self.units)

    @property
    def per_unit(self) -> float:
        """How far two ways to compute one term may differ, as a part of the term's bound."""
        return self.part / (4 * self.units)

    def view(self, factor: np.ndarray, coefficients: np.ndarray, scale: float) -> View:
        """The view with A = factor⁻¹."""
        return self.checked(View(invert(factor), coefficients, scale, self.intercept))

    def checked(self, view: View, last: View | None = None) -> View:
        """A copy of `view` that lets BLAS compute U only if A is conditioned well enough.

        It shares what it can with the `last` one that was checked, so that nothing is worked out twice.
        """
        whitener, coefficients = np.array(view.whitener, float), np.array(view.coefficients, float)
        if np.tril(whitener, -1).any() or view.label not in (0, 1) or not view.scale > 0:
            raise RuntimeError("The proof does not cover this view. This is a bug.")
        view = View(whitener, coefficients, float(view.scale), self.intercept, 0.0, float(view.label))
        if last is not None and np.array_equal(whitener, last.whitener):
            same = np.array_equal(coefficients, last.coefficients)
            if same and (view.scale, view.label) == (last.scale, last.label):
                return last
            return view._replace(whitener=last.whitener, rounding=last.rounding, sparse=last.sparse)
        with np.errstate(over="ignore", invalid="ignore"):
            condition = norm_bound(np.abs(invert(whitener)) @ np.abs(whitener))
        rounding = 4 * (len(whitener) + 1) * ROUNDOFF * (condition + 1)
        # No term is more sensitive to U than the slope's, which moves by up to 32 times as much.
        rounding = rounding if 32 * rounding <= self.per_unit else 0.0
        return view._replace(rounding=rounding, sparse=SparseWhitener(whitener, self.intercept))
