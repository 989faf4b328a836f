"""The noisy values of a release (docs/proof.md, section 5), and their rounding."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.filtering.scanned import Fit
from issp_spark.privacy.plan import Plan
from issp_spark.privacy.randomness import Randomness, to_grid
from issp_spark.privacy.renyi import StartPlan
from issp_spark.scan.factors import invert


@dataclass(frozen=True)
class Noisy:
    """Released values, the intercept first. All that is computed from them is post-processing."""

    coefficients: np.ndarray  # β̃
    root: np.ndarray  # the upper triangular A with AAᵀ = W, so that x @ A is nearly white
    squares: float | None  # Q̃ − F, which noise can make negative if F > 0
    total: float | None  # T̃

    @property
    def spreads(self) -> np.ndarray:
        """The square roots of W's diagonal."""
        return _row_norms(self.root)


def shaped_normal(fit: Fit, scale: float, random: Randomness) -> np.ndarray:
    """A draw from N(β, scale² S⁻¹)."""
    root = fit.factor[:-1, :-1]
    return fit.coefficients + scale * solve_triangular(root, random.normal(len(root)))


def wishart_root(fit: Fit, draws: int, random: Randomness) -> np.ndarray:
    """The upper triangular A with AAᵀ = W, by Bartlett's decomposition. It needs ν ≥ d, and W determines it."""
    root = fit.factor[:-1, :-1]
    size = len(root)
    bartlett = np.diag(np.sqrt(random.chi_square(draws - np.arange(size)[::-1])))
    bartlett[np.triu_indices(size, 1)] = random.normal(size * (size - 1) // 2)
    return solve_triangular(root, bartlett) / math.sqrt(draws)


def _noisy_log(log: float, sigma: float, random: Randomness) -> float:
    return float(to_grid(log + sigma * random.normal(1)[0], sigma))


def _row_norms(matrix: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(np.abs(matrix), axis=1)


def round_to_noise(values: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """To a grid far below `noise`, but never so fine that more than 40 significant bits are left."""
    return to_grid(values, np.maximum(noise, np.abs(values) * 2.0**-24))


def _noisy_squares(fit: Fit, sigma: float, offset: float, random: Randomness) -> float:
    """Q̃ − F."""
    if not offset:
        return math.exp(_noisy_log(2 * math.log(fit.residual_norm), sigma, random))
    # ln Q = ln F + ln(1 + (Q − F)/F), and F is public.
    return offset**2 * math.expm1(_noisy_log(math.log1p((fit.residual_norm / offset) ** 2), sigma, random))


def draw_release(
    fit: Fit, plan: Plan | StartPlan, offset: float, intercept: bool, random: Randomness
) -> Noisy:
    """β̃, W, Q̃ and T̃, with independent noise. `offset` is √F."""
    if plan.draws < plan.dimension or (offset and plan.sigma_t is not None):
        raise ValueError("The release needs a plan with ν ≥ d, and without σ_T where F > 0.")
    with np.errstate(all="ignore"):
        coefficients = shaped_normal(fit, plan.scale * math.hypot(offset, fit.residual_norm), random)
        root = wishart_root(fit, plan.draws, random)
        squares = None if plan.sigma_q is None else _noisy_squares(fit, plan.sigma_q, offset, random)
        total = None
        if plan.sigma_t is not None:
            log_total = 2 * math.log(math.hypot(*fit.factor[int(intercept) :, -1]))
            total = math.exp(_noisy_log(log_total, plan.sigma_t, random))
        # A value's noise given all the others, a multiple of 1 / √(W⁻¹)_jj, is far below its own where columns
        # correlate. A coarser grid would spoil the fit, and the whitening, along those columns.
        finest = 1 / _row_norms(invert(root).T)
        noise = plan.scale * math.sqrt(offset**2 + max(squares or 0.0, 0.0))
        coefficients = round_to_noise(coefficients, noise * finest)
        return Noisy(coefficients, round_to_noise(root, finest[:, None] / plan.draws**0.5), squares, total)
