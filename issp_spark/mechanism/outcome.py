"""What a mechanism hands on. All of it is covered by the guarantee."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Outcome:
    """Arrays have the intercept first. A figure that is not valid for the fit is None."""

    coefficients: np.ndarray
    plan: dict[str, Any]
    rows: int | None = None
    standard_errors: np.ndarray | None = None
    noise_share: np.ndarray | float | None = None  # for each term, or for all
    degrees_of_freedom: int | None = None
    rmse: float | None = None
    r2: float | None = None
    covariance_root: np.ndarray | None = None  # M, with covariance M Mᵀ
    people: int | None = None
    start: str | None = None
    clipping_mattered: bool = False
    mean_slope: float | None = None  # of logit and Poisson: times β, it gives the average marginal effects
    effect_errors: np.ndarray | None = None  # their standard errors

    @property
    def is_finite(self) -> bool:
        """A refined fit's standard errors are infinite where a term is unidentified, but its root is not."""
        spread = self.standard_errors if self.start is None else self.covariance_root
        figures = self.coefficients, spread, self.rmse, self.r2
        return all(np.isfinite(figure).all() for figure in figures if figure is not None)
