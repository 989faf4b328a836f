"""Collinear columns, extreme rows and least squares, from one scan. Columns are the scan's: intercept first."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from issp_spark.common.options import FitOptions
from issp_spark.diagnosis.dependencies import dependent_columns
from issp_spark.diagnosis.findings import Culprit, Dependency, ExtremeRow
from issp_spark.filtering.scanned import Scanned, Uncertified
from issp_spark.filtering.scanner import Scanner
from issp_spark.release.formats import INTERCEPT
from issp_spark.scan.factors import damped, invert, triangular

HIGH = 3.0  # times the threshold that light tails would give
RESCANS, TRIMS = 3, 40
PLOTTED = 1200


def down_weighted(options: FitOptions) -> int:
    """About how many rows a fit clips."""
    return max(20, math.ceil(100 * options.group / options.epsilon))


def _whitened(rows: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(rows @ inverse), -1e100, 1e100)


class Geometry:
    """The table less its worst rows, at most as many as a fit clips, so that they cannot mask anything."""

    def __init__(self, scanner: Scanner, options: FitOptions, names: Sequence[str]) -> None:
        """`names` are the features, then the label. The scanner's units must be rows."""
        self._first, self._clipped = int(options.fit_intercept), down_weighted(options)
        self._names = [INTERCEPT] * self._first + list(names)
        self._rescans = 0
        self._scanned, self._kept, self._factor = scanner.certified(self._trim)
        self._free, weights = dependent_columns(self._factor)
        self.dependencies = tuple(self._dependency(place, each) for place, each in weights.items())
        self.culprits, self.extreme_rows = self._extremes()
        self._whole = self._scanned.factor(self._scanned.copies)
        self._whole_free = dependent_columns(self._whole)[0]

    def distance(self, coefficients: np.ndarray) -> float | None:
        """‖β − β_ols‖_S / (σ̂ √rank), against least squares on all rows. None if that fits exactly."""
        *free, label = self._whole_free or [-1]
        if label != len(self._names) - 1 or not free:
            return None
        exact = np.linalg.qr(self._whole[:, self._whole_free])
        with np.errstate(all="ignore"):
            gap = np.linalg.norm(exact[0][:, :-1].T @ (self._whole @ np.append(coefficients, -1)))
            distance = gap / abs(exact[1][-1, -1]) * math.sqrt((self._scanned.count - len(free)) / len(free))
        return float(distance) if np.isfinite(distance) else None

    def _light_tailed(self, size: int, rows: int) -> float:
        """The leverage among `size` normal columns that as many rows exceed as a fit clips."""
        return float(chdtri(size, min(0.05, self._clipped / rows))) / rows

    def _trim(self, scanned: Scanned) -> tuple[Scanned, np.ndarray, np.ndarray]:
        size, kept = scanned.dimension + 1, scanned.copies.copy()
        high, room = HIGH * self._light_tailed(size, scanned.count), min(self._clipped, scanned.count // 20)
        factor = scanned.factor(kept)
        for _ in range(TRIMS):
            leverage = np.square(_whitened(scanned.rows, invert(damped(factor)))).sum(axis=1) * (kept > 0)
            order = np.argsort(-leverage)
            worst = order[(leverage[order] > high) & (np.cumsum(kept[order]) <= room)]
            if not len(worst):
                break
            room -= kept[worst].sum()
            kept[worst] = 0
            factor = scanned.factor(kept)
        if self._rescans < RESCANS and not scanned.fit(kept).is_accurate(size):
            self._rescans += 1
            raise Uncertified(factor)
        return scanned, kept, factor

    def _dependency(self, place: int, weights: np.ndarray) -> Dependency:
        scanned = self._scanned
        terms = scanned.rows * weights
        typical = np.linalg.norm(self._factor[:, place]) / math.sqrt(scanned.count)
        off = np.abs(scanned.rows[:, place] - terms.sum(axis=1)) > 1e-6 * (
            np.abs(terms).sum(axis=1) + typical
        )
        others = tuple(self._names[other] for other in np.flatnonzero(weights) if other >= self._first)
        return Dependency(self._names[place], others, int(scanned.copies[off].sum()))

    def _extremes(self) -> tuple[tuple[Culprit, ...], tuple[ExtremeRow, ...]]:
        scanned, label, used = self._scanned, len(self._names) - 1, self._free
        free = [place for place in used if place != label]
        if len(free) <= self._first:
            return (), ()
        inverse = invert(triangular(self._factor[:, used]))
        inside = inverse[: len(free), : len(free)]
        whitened = _whitened(scanned.rows[:, used], inverse)
        leverage = np.square(whitened[:, : len(free)]).sum(axis=1)
        share = np.square(whitened[:, len(free) :]).sum(axis=1)
        # By how much a row's leverage would fall without each column.
        falls = np.abs(whitened[:, : len(free)] @ (inside / np.linalg.norm(inside, axis=1)[:, None]).T)
        by_leverage = leverage / self._light_tailed(len(free), scanned.count)
        by_residual = share / self._light_tailed(len(used), scanned.count)
        feature = np.array(free[self._first :])[falls[:, self._first :].argmax(axis=1)]
        blamed = np.where(by_leverage > HIGH, feature, np.where(by_residual > HIGH, label, -1))
        points = [
            ExtremeRow(
                float(leverage[row] * scanned.count / len(free)),
                float(np.sqrt(share[row] * scanned.count)),
                self._names[blamed[row]] if blamed[row] >= 0 else None,
            )
            for row in np.argsort(-(leverage + share))[:PLOTTED]
        ]
        return self._culprits(blamed, np.where(blamed == label, by_residual, by_leverage)), tuple(points)

    def _culprits(self, blamed: np.ndarray, sizes: np.ndarray) -> tuple[Culprit, ...]:
        scanned, culprits = self._scanned, []
        too_many = scanned.copies[blamed >= 0].sum() > self._clipped
        for place in np.unique(blamed[blamed >= 0]):
            rows = np.flatnonzero(blamed == place)
            values = scanned.rows[rows, place]
            if scanned.units.ones is not None:
                values = values / scanned.units.ones[rows]  # undoes the weights
            count = int(scanned.copies[rows].sum())
            shared = count > 1 and np.allclose(values, values[0], rtol=1e-12, atol=0)
            harmful = bool(too_many and (self._kept[rows].any() or count > self._clipped / 4))
            value = float(f"{values[0]:.12g}") if shared else None
            culprits.append(Culprit(self._names[place], count, float(sizes[rows].max()), value, harmful))
        return tuple(sorted(culprits, key=lambda culprit: -culprit.rows))
