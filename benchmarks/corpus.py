"""Accuracy and honesty on the studies of studies.py.

Each fit sees a resample of its study, so the truth is the whole table's plain fit. Its distance is from the plain fit
of that resample, as a root mean square over terms, in robust standard errors.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks import markdown, studies
from benchmarks.choices import DELTA, Choices
from issp_spark import ReleaseRefused, fit_arrays
from issp_spark.privacy.renyi_ledger import noise_for, terms_for

FITS = 8
GROSS = 5.0  # a term this many of its own errors from the truth is wrong
COLUMNS = (
    *("family", "ε", "studies", "fits", "refused", "distance", "over the ideal", "its 90th percentile"),
    *("width", "its 90th percentile", "covered", "over 5 errors", "and no warning", "warned", "unidentified"),
)


class Plain(NamedTuple):
    """A fit that is not private, as the least squares problem that it solves last."""

    coefficients: np.ndarray
    whitened: np.ndarray  # the design, times the roots of the weights
    residuals: np.ndarray  # Pearson's
    axes: np.ndarray  # from whitened coordinates to β

    @property
    def influences(self) -> np.ndarray:
        return (self.whitened * self.residuals[:, None]) @ self.axes.T


def plain_fit(x: np.ndarray, y: np.ndarray, family: str) -> Plain | None:
    """None if the likelihood has no maximum."""
    eta = np.zeros(len(y)) if family != "poisson" else np.log((y + y.mean()) / 2)
    for _ in range(25):
        mean = {"gaussian": np.positive, "binomial": expit, "poisson": np.exp}[family](eta)
        roots = np.sqrt({"gaussian": 1 + 0 * mean, "binomial": mean * (1 - mean), "poisson": mean}[family])
        whitened, factor = np.linalg.qr(x * roots[:, None])
        working, axes = eta * roots + (y - mean) / roots, np.linalg.inv(factor)
        coefficients = axes @ (whitened.T @ working)
        last, eta = eta, x @ coefficients
        if family == "gaussian" or np.abs(eta - last).max() < 1e-5:
            return Plain(coefficients, whitened, working - eta * roots, axes)
        if not np.abs(eta).max() < 30:
            break
    return None


def _size(gaps: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(gaps))))


def is_sturdy(fit: Plain, errors: np.ndarray) -> bool:
    """Whether leaving out the ten most influential rows moves the fit by under one standard error."""
    kept = np.argsort(np.square(fit.influences / errors).sum(axis=1))[:-10]
    change = np.linalg.lstsq(fit.whitened[kept], fit.residuals[kept], rcond=None)[0]
    return _size(fit.axes @ change / errors) < 1


def ideal_distances(fit: Plain, errors: np.ndarray, epsilons: Sequence[float]) -> np.ndarray:
    """Of one clipped gradient that has the whole budget, the true whitening and Hessian, and the best bound."""
    u, lengths, found = fit.whitened, np.linalg.norm(fit.whitened, axis=1), []
    sigmas, change = np.array([noise_for(terms_for(each, DELTA)) for each in epsilons]), np.zeros(u.shape[1])
    for bound in np.quantile(lengths * np.abs(fit.residuals), 1 - np.geomspace(3, len(u) / 3, 12) / len(u)):
        for _ in range(8):
            weights = bound / np.maximum(lengths * np.abs(fit.residuals - u @ change), bound + 1e-300)
            change = np.linalg.solve((u.T * weights) @ u, u.T @ (weights * fit.residuals))
        hessian = (u.T * (weights > 1 - 1e-12)) @ u + 1e-9 * np.eye(len(change))
        noise = 2 * bound * _size(np.linalg.norm(fit.axes @ np.linalg.inv(hessian), axis=1) / errors)
        found.append(np.hypot(_size(fit.axes @ change / errors), noise * sigmas))
    return np.min(found, axis=0)


def _fits(
    source: tuple[str, str], draw: int, family: str, epsilons: Sequence[float], fits: int
) -> list[dict]:
    """A record of each fit of one study; none if it has no study, or none that is sturdy."""
    warnings.simplefilter("ignore")
    made = studies.study(*source, draw, family)
    truth = made and plain_fit(*made, family)
    if not truth or not is_sturdy(truth, errors := np.linalg.norm(truth.influences, axis=0)):
        return []
    records, ideals = [], ideal_distances(truth, errors, epsilons)
    for turn in range(fits):
        rows = np.random.default_rng([draw, turn]).integers(len(made.y), size=len(made.y))
        x, y = made.x[rows], made.y[rows]
        own = plain_fit(x, y, family) or truth
        for epsilon, ideal in zip(epsilons, ideals, strict=True):
            records.append(record := {"study": source, "epsilon": epsilon, "refused": False})
            try:
                release = fit_arrays(
                    x[:, :-1],
                    y,
                    epsilon=epsilon,
                    delta=DELTA,
                    family=family,
                    covariance_type="robust",
                    progress=False,
                )
            except ReleaseRefused:
                record["refused"] = True
                continue
            said = np.diff(release.confidence_intervals())[:, 0] / 3.92
            gaps, distance = (
                np.abs(release.estimates - truth.coefficients) / said,
                _size((release.estimates - own.coefficients) / errors),
            )
            record |= {
                "distance": distance,
                "ratio": distance / ideal,
                "width": min(np.median(said / errors), 1e6),
            }
            record |= {
                "covered": np.mean(gaps < 1.96),
                "gross": gaps.max() > GROSS,
                "unidentified": np.isinf(said).mean(),
            }
            record |= {
                "warned": release.clipping_mattered,
                "silent": record["gross"] and not release.clipping_mattered,
            }
    return records


def _figures(fits: pd.DataFrame) -> list[object]:
    released = fits[~fits.refused]
    each = released.groupby("study")[["distance", "ratio", "width"]].median()
    shares = released[["covered", "gross", "silent", "warned", "unidentified"]].astype(float).mean()
    return [
        *(fits.study.nunique(), len(fits), f"{fits.refused.mean():.0%}", each.distance.median()),
        *each.ratio.quantile([0.5, 0.9]),
        *each.width.quantile([0.5, 0.9]),
        *(f"{share:.1%}" for share in shares),
    ]


def run(choices: Choices) -> None:
    markdown.heading(*COLUMNS)
    for family in choices.families or studies.SUITS:
        arguments = choices.draw, family, choices.epsilons or [1.0], choices.fits or FITS
        found = Parallel(choices.processes)(
            delayed(_fits)(source, *arguments) for source in studies.sources()
        )
        for epsilon, fits in pd.DataFrame([record for each in found for record in each]).groupby("epsilon"):
            markdown.row(family, f"{epsilon:g}", *_figures(fits))
