"""Guesses for the pilot of a rescan. They are secret and have no certificate, so they may serve nothing else."""

from __future__ import annotations

import numpy as np

from issp_spark.rounds import terms
from issp_spark.rounds.bulk import Bulk
from issp_spark.rounds.held import Held
from issp_spark.rounds.views import View
from issp_spark.scan import keys
from issp_spark.scan.summary import Summary

LEAST_SLOPE = 0.01  # keeps a guessed step short along the directions that few units reach
LOWER = 0.8  # a floor is put this far from its key's mean towards its peak
SPARSE_LOWER = 0.3  # or this far for sparse units, which cost little to keep


def stepped(bulk: Bulk, extremes: Held, view: View, asked: terms.Gradient) -> View:
    """About where a Newton step without noise would take `view`, if no bulk unit were clipped."""
    with np.errstate(all="ignore"):
        seen, (slope, gradient) = bulk.under(view), extremes.sums(view, [terms.Gram(asked.limit), asked])
        slope, gradient = slope + seen.gram, gradient + seen.gradient
        if not np.abs(np.append(slope, gradient)).max() < 1e6:  # the view is far from white
            return view
        try:
            step = np.linalg.solve(slope + LEAST_SLOPE * np.eye(len(slope)), gradient)
        except np.linalg.LinAlgError:
            return view
        moved = view._replace(coefficients=view.coefficients + view.scale * view.whitener @ step)
        return moved if np.isfinite(moved.matrix).all() else view


def floors_under(summary: Summary, bulk: Bulk, view: View) -> np.ndarray | None:
    """Floors that leave somewhat more units extreme under `view` than `summary` has.

    Without them each partition fills its room, and on a wide table that is most of its rows.
    """

    def means(leverages: float, squares: float) -> np.ndarray:
        leverage, square = np.array([leverages, squares]) / summary.bulk_units
        return np.array([leverage, square, leverage + square, leverage * square])

    lower = SPARSE_LOWER if summary.is_sparse else LOWER
    with np.errstate(all="ignore"):
        seen, before = bulk.under(view), means(np.trace(summary.gram[:-1, :-1]), summary.gram[-1, -1])
        floors = means(np.trace(seen.gram), float(seen.squares)) * (
            1 + lower * (summary.bulk_peaks / before - 1)
        )
        # No round is bounded by the joint key, whose two parts may have changed their scales apart.
        floors[keys.JOINT] = floors[keys.LEVERAGE] + floors[keys.RESIDUAL]
    return floors if np.isfinite(floors).all() else None
