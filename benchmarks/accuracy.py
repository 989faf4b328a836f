"""How far default fits land from OLS, in standard errors."""

from __future__ import annotations

import numpy as np

from benchmarks import markdown, tables
from benchmarks.choices import Choices, default_fit, loaded
from benchmarks.errors import Yardstick
from issp_spark import Release

FITS = 100
REAL_EPSILONS = (1.0, 0.1, 5.0)
COLUMNS = (
    "rows",
    "features",
    "ε",
    "released",
    "with unidentified terms",
    "median",
    "98th percentile",
    "by term",
    "over 5 errors",
)


def _fit(turn: int, table: tables.Table, epsilon: float) -> Release | None:
    return default_fit(table, epsilon, "robust")


def _figures(releases: list[Release], yardstick: Yardstick) -> list[object]:
    """Unidentified terms count in the distance. Up to 50 fits, the 98th percentile is the largest."""
    if not releases:
        return [None] * 5
    distances = yardstick.distances(np.array([release.estimates for release in releases]))
    partial = sum(bool(release.unidentified) for release in releases)
    gaps = np.array([release.estimates - yardstick.ols for release in releases])
    by_term = np.median(np.sqrt(np.mean(np.square(gaps / yardstick.errors), axis=1)))
    wrong = np.sum(np.max(np.abs(gaps) / [release.standard_errors for release in releases], axis=1) > 5)
    return [partial, np.median(distances), np.quantile(distances, 0.98, method="higher"), by_term, int(wrong)]


def run(choices: Choices) -> None:
    for group, members in tables.GROUPS.items():
        if names := choices.among(members):
            markdown.heading(group, *COLUMNS)
        for name, table in loaded(names):
            yardstick, count = Yardstick(table), choices.count(table, FITS)
            simulated = name in tables.SIMULATED or name == "panel"
            for epsilon in choices.epsilons or ([1.0] if simulated else REAL_EPSILONS):
                releases = choices.repeat(_fit, count, table, epsilon)
                case = name, f"{len(table.y):,}", table.x.shape[1], f"{epsilon:g}"
                markdown.row(*case, f"{len(releases)}/{count}", *_figures(releases, yardstick))
