"""What to expect of a fit, before any data is read or budget spent."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, softmax

from issp_spark.common.options import (
    Family,
    FitOptions,
    Method,
    Neighbors,
    check_feature_count,
    check_number,
    check_whole,
)
from issp_spark.common.parameters import documented
from issp_spark.mechanism.count import COUNT_PART
from issp_spark.privacy.ladder import Rung
from issp_spark.privacy.renyi import Terms
from issp_spark.privacy.renyi_ledger import noise_for, terms_for
from issp_spark.recipe.alone.tuning import Tuning
from issp_spark.recipe.clipping import units_to_clip
from issp_spark.recipe.refined import least_units

MAX_ROWS = 10**15
GRADIENTS, SMALLER = (
    0.72,
    0.3,
)  # the last gradients' part of the budget, and how much less it is on the smallest table
LEEWAY = 1.25  # a fit counts as possible only if a threshold this much higher would have a plan too


@dataclass(frozen=True)
class Forecast:
    """For light-tailed data. Heavy tails and rare categories raise the noise."""

    rows: int
    features: int
    epsilon: float
    delta: float
    possible: bool
    noise_ratio: float | None  # privacy noise over sampling error, as standard deviations
    minimum_rows: int | None  # the fewest rows for a fit
    rows_for_equal_noise: int | None  # where the ratio is 1
    family: str = "gaussian"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        plain = "OLS" if self.family == "gaussian" else "maximum likelihood"
        lines = [
            f"{self.rows:,} rows and {self.features:,} features at epsilon = {self.epsilon:g}, delta = {self.delta:g}:"
        ]
        if self.noise_ratio is None:
            lines.append("  A fit is not possible. Use more rows, fewer features or a larger epsilon.")
        else:
            lines.append(
                f"  A fit is possible. Its privacy noise is about {self.noise_ratio:.2g} times the sampling error,"
            )
            lines.append(
                f"  so intervals are about {math.hypot(1, self.noise_ratio):.2f} times as wide as those of {plain}."
            )
        if self.minimum_rows and self.rows_for_equal_noise:
            lines.append(f"  A fit needs about {self.minimum_rows:,} rows.")
            lines.append(
                f"  The noise equals the sampling error at about {self.rows_for_equal_noise:,} rows."
            )
        if self.family != "gaussian":
            lines.append("A rare outcome, or a count with a long tail, needs more rows than this.")
        lines.append(
            "This assumes light tails; heavy tails and rare categories raise the noise. No data was read."
        )
        return "\n".join(lines)


def _noise_alone(options: FitOptions, dimension: int, rows: float) -> float:
    """c √n for the joint filter, at the threshold that a selection tends to give on Gaussian data."""
    tuning = Tuning(options, dimension, rows)
    selection = tuning.selection("joint")
    leverage = tuning.light_tailed(dimension + 1)
    if selection is None or LEEWAY * leverage > selection.grid[-1]:
        return math.inf
    left = options.epsilon * (1 - COUNT_PART) - selection.epsilon
    if tuning.plan(Rung(LEEWAY * leverage, None), left) is None:
        return math.inf
    return tuning.noise(Rung(leverage, None), left)


def _noise_refined(options: FitOptions, terms: Terms, dimension: int, rows: float) -> float:
    """The noise of the last gradients, at the C that Gaussian data tends to give."""
    units = rows / (options.max_rows_per_id or 1)
    least, sigma = least_units(terms, dimension, options.sides), noise_for(terms)
    if units < least:
        return math.inf
    clipped = units_to_clip(sigma, dimension, units, options.family) / units
    errors = np.linspace(0.005, 12, 1200)
    density = softmax(-(errors**2) / 2)
    clip = brentq(
        lambda c: density @ chdtrc(dimension, (c / errors) ** 2) - clipped, 0.01, 1000
    )  # of ‖x‖ |e|
    # The start and the Gram rounds take more of a small table's budget, and whiten it less well.
    small = least / units
    left = GRADIENTS - SMALLER * min(3 * small, 1.0)
    return options.sides * clip * sigma / math.sqrt(left * rows) * (1 + small) / (1 - 1.2 * clipped)


def _least_rows(enough: Callable[[float], bool], start: float) -> int | None:
    """The least count from `start` up that is enough, to two significant digits."""
    low = high = start
    while not enough(high):
        low, high = high, 4 * high
        if high > MAX_ROWS:
            return None
    while high > 1.04 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    unit = 10 ** (math.floor(math.log10(high)) - 1)
    return math.ceil(high / unit) * unit


@documented(
    rows="How many valid rows the table has. For a fit by person with no cap, how many people; with fixed effects, "
    "those who have two rows or more.",
    features="How many terms the model has beside its intercept. A category has one for each level but the first.",
    share="For a part of a split budget, its share of epsilon and delta.",
)
def plan(
    rows: float,
    features: int,
    epsilon: float,
    delta: float,
    *,
    fit_intercept: bool = True,
    neighbors: Neighbors = "replace",
    max_rows_per_id: int | None = None,
    method: Method = "auto",
    share: float = 1.0,
    family: Family = "gaussian",
    fixed_effects: bool = False,
) -> Forecast:
    """Say whether a default fit is possible and how noisy it will be. It reads no data and spends nothing.

        print(plan(rows=1_000_000, features=10, epsilon=1.0, delta=1e-6))

    Returns a Forecast, which is for data with light tails.
    """
    options = FitOptions(
        epsilon,
        delta,
        fit_intercept,
        neighbors=neighbors,
        max_rows_per_id=max_rows_per_id,
        method=method,
        family=family,
        fixed_effects=fixed_effects,
    )
    share = check_number("share", share, 1e-6, 1, closed=True)
    if share < 1 and not options.refined:
        raise ValueError("ISSP alone cannot be paid for with a part of a budget. Leave share or method out.")
    if isinstance(rows, float) and rows.is_integer():
        rows = int(rows)
    rows, features = check_whole("rows", rows, 1), check_whole("features", features, 0)
    check_feature_count(features or options.fit_intercept)
    dimension = features + options.fit_intercept
    terms = replace(terms_for(options.epsilon, options.delta, levels=share < 1), share=share)
    at = partial(_noise_refined, options, terms) if options.refined else partial(_noise_alone, options)
    noise = at(dimension, min(rows, MAX_ROWS))
    minimum = _least_rows(lambda count: at(dimension, count) < math.inf, 10)
    equal = minimum and _least_rows(lambda count: at(dimension, count) <= 1, minimum)
    possible = noise < math.inf
    return Forecast(
        rows,
        features,
        options.epsilon,
        options.delta,
        possible,
        noise if possible else None,
        minimum,
        equal,
        family,
    )
