"""Logit, Poisson and fixed effects on real tables: how near they land, and whether their intervals cover."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from benchmarks import markdown, tables
from benchmarks.choices import DELTA, Choices
from benchmarks.corpus import plain_fit
from benchmarks.coverage import resample
from issp_spark import fit_arrays

FITS = 50
COLUMNS = ("model", "table", "rows", "fits", "median", "largest", "covered", "worst term", "unidentified")


def _plain(table: tables.Table, model: str) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and their robust errors; with fixed effects, the within fit and its clustered ones."""
    if model == "fixed effects":
        frame = pd.DataFrame(np.column_stack([table.x, table.y]))
        within = (frame - frame.groupby(table.people).transform("mean")).to_numpy()
        fit = plain_fit(within[:, :-1], within[:, -1], "gaussian")
        influences = np.column_stack([np.bincount(table.people, each) for each in fit.influences.T])
        return fit.coefficients, np.linalg.norm(influences, axis=0)
    fit = plain_fit(np.column_stack([table.x, np.ones(len(table.y))]), table.y, model)
    return fit.coefficients, np.linalg.norm(fit.influences, axis=0)


def _fit(turn: int, whole: tables.Table, model: str, epsilon: float) -> np.ndarray:
    """Of one resample: the gaps from its own plain fit, and the intervals' ends."""
    warnings.simplefilter("ignore")
    table = resample(whole, seed=turn + 1)
    kind = (
        {"fixed_effects": True, "privacy_ids": table.people}
        if model == "fixed effects"
        else {"family": model}
    )
    release = fit_arrays(table.x, table.y, epsilon=epsilon, delta=DELTA, progress=False, **kind)
    return np.array([release.estimates - _plain(table, model)[0], *release.confidence_intervals().T])


def run(choices: Choices) -> None:
    markdown.heading(*COLUMNS)
    for model, makers in tables.MODELS.items():
        for name in choices.among(makers):
            table = tables.Table(*makers[name]())
            (truth, errors), count = _plain(table, model), choices.count(table, FITS)
            for epsilon in choices.epsilons or [1.0]:
                gaps, lower, upper = np.moveaxis(choices.repeat(_fit, count, table, model, epsilon), 1, 0)
                distances = np.sqrt(np.mean(np.square(gaps / errors), axis=1))
                rates = np.mean((lower <= truth) & (truth <= upper), axis=0)
                shares = (f"{share:.1%}" for share in (rates.mean(), rates.min(), np.isinf(upper).mean()))
                markdown.row(
                    model, name, f"{len(table.y):,}", count, np.median(distances), distances.max(), *shares
                )
