"""Guesses for the pilot of a rescan. They are secret and have no certificate, so they may serve nothing else."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from issp_spark.rounds import terms
from issp_spark.rounds.views import Seen, View
from issp_spark.scan import keys
from issp_spark.scan.summary import Summary

LEAST_SLOPE = 0.01  # keeps a guessed step short along the directions that few units reach
LOWER = 0.8  # a floor is put this far from its key's mean towards its peak


def _carried(summary: Summary, view: View) -> np.ndarray:
    """The bulk's Gram matrix under `view`."""
    carry = solve_triangular(summary.pilot.whitener, view.matrix, check_finite=False)
    return carry.T @ summary.gram @ carry


def stepped(summary: Summary, seen: Seen, asked: terms.Gradient) -> View:
    """About where a Newton step without noise would take the view of `seen`, if no bulk unit were clipped."""
    view = seen.view
    with np.errstate(all="ignore"):
        bulk = _carried(summary, view)
        slope = bulk[:-1, :-1] + terms.Gram(asked.limit).total(seen)
        gradient = bulk[:-1, -1] + asked.total(seen)
        if not np.abs(np.append(slope, gradient)).max() < 1e6:  # the view is far from white
            return view
        try:
            step = np.linalg.solve(slope + LEAST_SLOPE * np.eye(len(slope)), gradient)
        except np.linalg.LinAlgError:
            return view
        moved = view._replace(coefficients=view.coefficients + view.scale * view.whitener @ step)
        return moved if np.isfinite(moved.matrix).all() else view


def floors_under(summary: Summary, view: View) -> np.ndarray | None:
    """Floors that leave somewhat more units extreme under `view` than `summary` has.

    Without them each partition fills its room, and on a wide table that is most of its rows.
    """

    def means(gram: np.ndarray) -> np.ndarray:
        leverage, square = np.trace(gram[:-1, :-1]) / summary.bulk_units, gram[-1, -1] / summary.bulk_units
        return np.array([leverage, square, leverage + square, leverage * square])

    with np.errstate(all="ignore"):
        floors = means(_carried(summary, view)) * (1 + LOWER * (summary.bulk_peaks / means(summary.gram) - 1))
        # No round is bounded by the joint key, whose two parts may have changed their scales apart.
        floors[keys.JOINT] = floors[keys.LEVERAGE] + floors[keys.RESIDUAL]
    return floors if np.isfinite(floors).all() else None
