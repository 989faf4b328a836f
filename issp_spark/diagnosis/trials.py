"""Rehearsals of the real mechanism, so that the verdict is measured and not guessed."""

from __future__ import annotations

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from issp_spark.common.muting import muted
from issp_spark.common.options import FitOptions
from issp_spark.diagnosis.findings import Trials
from issp_spark.diagnosis.geometry import Geometry
from issp_spark.diagnosis.raw_table import RawTable
from issp_spark.errors import ReleaseRefused, UnidentifiedWarning
from issp_spark.fitting.driver import fit_table
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.release import Release

IN_MEMORY, ON_SPARK = 5, 3  # how many are run


@contextmanager
def rehearsing() -> Iterator[list[warnings.WarningMessage]]:
    """Silences a fit, whose log would say that something is being released, and yields its warnings."""
    with warnings.catch_warnings(record=True) as caught, muted(logging.getLogger("issp_spark")):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UnidentifiedWarning)
        yield caught


def run_trials(
    cells: RawTable, names: Sequence[str], options: FitOptions, opening: RenyiLedger | None, *, by_id: bool
) -> list[Release | ReleaseRefused]:
    """How each ended. Each first pays what `opening` has paid, for any levels."""
    ends: list[Release | ReleaseRefused] = []
    for seed in range(1, (IN_MEMORY if cells.in_memory else ON_SPARK) + 1):
        with rehearsing():
            random, ledger = Randomness(seed), None
            if opening is not None:
                ledger = RenyiLedger(opening.terms, random)
                ledger.steps.extend(opening.steps)
            try:
                ends.append(fit_table(cells.as_fitted, names, options, random, by_id=by_id, ledger=ledger))
            except ReleaseRefused as refused:
                ends.append(refused)
    return ends


def summed_up(ends: list[Release | ReleaseRefused], shape: Geometry | None, expected: float | None) -> Trials:
    """`shape` measures the distance from least squares, if that is the model."""
    run, releases = len(ends), [each for each in ends if isinstance(each, Release)]
    reason = next(
        (str(each).splitlines()[0] for each in reversed(ends) if isinstance(each, ReleaseRefused)), None
    )
    if not releases:
        return Trials(run, 0, None, expected, refusal=reason)
    distances = [shape.distance(np.roll(each.estimates, each.fit_intercept)) for each in releases if shape]
    votes = Counter(term for each in releases for term in each.unidentified)
    return Trials(
        run,
        len(releases),
        _median([_noise_ratio(each) for each in releases]),
        expected,
        _median(distances),
        tuple(term for term in releases[0].terms if 2 * votes[term] >= len(releases)),
        2 * sum(each.clipping_mattered for each in releases) >= len(releases),
        reason,
    )


def _noise_ratio(release: Release) -> float | None:
    share = _median(release.noise_shares[np.isfinite(release.standard_errors)].tolist())
    return None if share is None else (share / max(1 - share, 1e-12)) ** 0.5


def _median(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None and np.isfinite(value)]
    return float(np.median(known)) if known else None
