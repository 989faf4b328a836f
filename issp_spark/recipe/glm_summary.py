"""The rounds around a logit or Poisson fit: a check of the labels before it, and its summary after it.

An average marginal effect is β times the mean of μ′. The pseudo R² is the share of the null model's deviance that
the fit explains. Both come from the sample that the driver holds, so they cost no pass.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit, xlogy

from issp_spark.mechanism import refusals
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.privacy.ledger import refusal
from issp_spark.rounds import fitted
from issp_spark.rounds.fitted import EXPONENTS, Clamped, FittedRound, Magnitudes, SlopeChange, Statistic
from issp_spark.scan.factors import triangular

LABEL_PARTS = (0.001, 0.004, 0.016)  # each count of invalid labels is taken only if the last left a doubt
MANY_INVALID = 0.01  # of the units
SUMMARY_PART = 0.04
HISTOGRAM, ROUGH, FINE = 1.0, 0.7, 2.0  # shares of that part
FREE_NOISE = 0.003  # a bound is raised for as long as its noise stays under this part of the mean
NULL_STEPS = 3  # towards the intercept of a null logit that has an offset


def require_valid_labels(gate: Gate) -> None:
    """Refuse if many units have a label that the family cannot have: without them the fit would mislead."""
    many, total, spent = MANY_INVALID * max(gate.units, 0), 0.0, 0.0
    for part in LABEL_PARTS:
        total, spent = total + part * gate.count_invalid(part), spent + part
        count, sigma = total / spent, gate.sigma(spent)
        if count > max(many, 4.5 * sigma):
            reason = refusals.invalid_labels(gate.family, count, gate.by_person)
            raise refusal(reason, gate.terms.epsilon, gate.terms.delta, share=gate.terms.share)
        if count < max(many, 1.3 * sigma):
            return


class Sizes(NamedTuple):
    """What a noisy histogram shows of a statistic's size. The sums are over the units."""

    edge: float  # few units lie beyond it
    total: float
    squares: float
    hidden: float  # about how many units the noise could hide in a bin


class Mean(NamedTuple):
    value: float
    error: float


class _Averages:
    """Weighted means over the rows. `share` is the part of the allowance that a share of 1 stands for."""

    def __init__(self, gate: Gate, coefficients: np.ndarray, root: np.ndarray, share: float) -> None:
        self._gate, self._model, self._share = gate, (coefficients, root), share
        self._units = max(gate.sample().units, 1.0)
        self.heaviest, self.weight, self._weight_error = 1.0, 1.0, 0.0
        if gate.by_person or gate.weighted:  # if their weights cannot be seen, all units count alike
            sizes = self.sizes(Statistic(fitted.SIZE), 8.0 if gate.by_person else 1.0)
            self.heaviest = sizes.edge if sizes.total else 1e-100
        total, sigma = self.ask("weight", Clamped(self.statistic(fitted.WEIGHT), 0.0, 1.0), FINE)
        self.weight = max(float(total), sigma)
        self._weight_error = sigma / self.weight

    def statistic(self, name: str, null: float = 0.0) -> Statistic:
        return Statistic(name, self.heaviest, null)

    def ask(self, name: str, asked: FittedRound, share: float) -> tuple[np.ndarray, float]:
        """A noisy sum and its σ."""
        part = share * self._share
        sigma = asked.sensitivity(self._gate.sides) * self._gate.sigma(part)
        return self._gate.ask_fitted(*self._model, name, asked, part), sigma

    def sizes(self, statistic: Statistic, guess: float) -> Sizes:
        """If nothing stands out of the noise, the edge is `guess` and the sums are 0."""
        counts, sigma = self.ask(f"histogram of {statistic.name}", Magnitudes(statistic), HISTOGRAM)
        distances = np.abs(EXPONENTS - math.log2(guess))
        scores = np.convolve(counts, np.ones(5), "same") / (sigma * math.sqrt(5)) - 0.3 * np.sqrt(distances)
        if scores.max() < 2.5:
            return Sizes(guess, 0.0, 0.0, sigma)
        peak = int(scores.argmax())
        first = max(peak - 2, 0)
        top = max([first + int(counts[first : peak + 3].argmax()), *np.flatnonzero(counts > 4.8 * sigma)])
        while counts[top + 1 : top + 3].sum() > 2 * sigma:
            top += 1
        near = slice(max(first - 4, 0), top + 1)
        seen, middles = np.maximum(counts[near], 0.0), 0.72 * 2.0 ** EXPONENTS[near]
        return Sizes(2.0 ** EXPONENTS[top], float(seen @ middles), float(seen @ middles**2), sigma)

    def _bound(self, sizes: Sizes, total: float, share: float) -> float:
        return max(sizes.edge, FREE_NOISE * total / self._gate.sigma(share * self._share))

    def mean(self, statistic: Statistic, share: float, guess: float, most: float = math.inf) -> Mean:
        """Of a statistic from 0 to `most`. Without such a bound, a histogram finds one."""
        if most == math.inf:
            sizes = self.sizes(statistic, guess)
            most = self._bound(sizes, sizes.total, share)
        total, sigma = self.ask(statistic.name, Clamped(statistic, 0.0, most), share)
        value = min(max(float(total), sigma / 2) / self.weight, most)
        return Mean(value, math.hypot(sigma / self.weight, value * self._weight_error))

    def fine_mean(self, statistic: Statistic, most: float) -> Mean:
        """A rough mean, and then that of the differences from it, which have a shorter range.

        The error allows for the noise, for the sampling of the rows, and for a tail beyond the bound.
        """
        rough = self.mean(statistic, ROUGH, 16.0, most).value
        centred = statistic._replace(centre=rough)
        sizes = self.sizes(centred, rough)
        bound = max(2 * sizes.edge, self._bound(sizes, rough * self.weight, FINE))
        asked = Clamped(centred, min(bound, rough), min(bound, most - rough))
        total, sigma = self.ask(statistic.name, asked, FINE)
        tail = sizes.hidden * bound * (2 * sizes.edge / bound) ** 1.6 * (bound < most - rough)
        change = float(total) / self.weight
        error = math.hypot(
            math.hypot(sigma, tail, math.sqrt(sizes.squares)) / self.weight, change * self._weight_error
        )
        value = min(max(rough + change, min(error / 2, rough)), most)
        missed = bound < most - rough and change > 0.8 * bound  # most units lie beyond the bound
        return Mean(value, math.inf if missed else error)


def _null_intercept(gate: Gate, averages: _Averages, mean: float) -> float:
    binomial = gate.family == "binomial"

    def link(value: float) -> float:
        return float(logit(min(value, 1 - 1e-6))) if binomial else math.log(value)

    if not gate.has_offset:
        return link(mean)
    null = 0.0
    for _ in range(NULL_STEPS if binomial else 1):
        statistic = averages.statistic(fitted.NULL_MEAN, null)
        if binomial:
            found = averages.mean(statistic, ROUGH, 1.0, 1.0)
            null += link(mean) - link(min(found.value, max(1 - found.error / 2, 1 / 2)))
        else:
            null += link(mean) - link(averages.mean(statistic, FINE, 16.0).value)
    return null


def _null_shares(gate: Gate) -> float:
    """Those of the weights, and of the null model."""
    null = gate.has_offset * (NULL_STEPS * ROUGH if gate.family == "binomial" else HISTOGRAM + FINE)
    return HISTOGRAM * (gate.by_person or gate.weighted) + FINE + null


def null_intercept(gate: Gate, mean: float, part: float) -> float:
    """The intercept at which a model with no other term, but with its offset, has this mean. It spends `part`."""
    nothing = np.zeros(gate.dimension)
    return _null_intercept(gate, _Averages(gate, nothing, np.diag(nothing), part / _null_shares(gate)), mean)


def _shares(gate: Gate) -> float:
    """The most that the rounds of `with_summary` add up to."""
    binomial, fine_mean = gate.family == "binomial", ROUGH + HISTOGRAM + FINE
    means = 2 * fine_mean if binomial else fine_mean + HISTOGRAM
    deviance = (HISTOGRAM + ROUGH) * (gate.has_offset or not binomial)
    return _null_shares(gate) + means + deviance + (HISTOGRAM + ROUGH) + (HISTOGRAM + FINE)


def with_summary(gate: Gate, outcome: Outcome, part: float) -> Outcome:
    """The outcome with its marginal effects and its pseudo R², for `part` of the allowance."""
    coefficients, root = outcome.coefficients, outcome.covariance_root
    root = np.zeros((len(coefficients),) * 2) if root is None else triangular(root.T).T
    averages = _Averages(gate, coefficients, root, part / _shares(gate) * (1 - 1e-9))
    slope = averages.fine_mean(
        averages.statistic(fitted.SLOPE), 0.25 if gate.family == "binomial" else math.inf
    )
    variances = averages.sizes(averages.statistic(fitted.VARIANCE), 8 * len(root) / gate.units)
    asked = SlopeChange(averages.heaviest, 1.5 * math.sqrt(slope.value * variances.edge))
    change = averages.ask("change of slope", asked, ROUGH)[0] / averages.weight
    # The delta method, with the error of the mean slope beside that of β.
    own = np.linalg.norm(slope.value * root + np.outer(coefficients, change), axis=1)
    errors = np.hypot(own, slope.error * np.hypot(coefficients, np.linalg.norm(root, axis=1)))
    r2 = _pseudo_r2(gate, averages, slope, variances.total / averages.weight)
    if outcome.standard_errors is None:
        return replace(outcome, plan=gate.plan(), rmse=None, r2=None, mean_slope=float(slope.value))
    errors = np.where(np.isinf(outcome.standard_errors), np.inf, errors)
    return replace(
        outcome, plan=gate.plan(), rmse=None, r2=r2, mean_slope=float(slope.value), effect_errors=errors
    )


def _pseudo_r2(gate: Gate, averages: _Averages, slope: Mean, from_errors: float) -> float:
    """At the likelihood's maximum, the deviance explained is that of the fitted values from the null model's.

    Errors in β add `from_errors` to it, and an error in the null model adds more. Both are taken off.
    """
    binomial = gate.family == "binomial"
    mean = averages.fine_mean(averages.statistic(fitted.MEAN), 1.0) if binomial else slope

    null = _null_intercept(gate, averages, mean.value)
    variance = (mean.value * max(1 - mean.value, 1e-6)) if binomial else mean.value
    from_null = min(mean.error, mean.value) ** 2 / (2 * variance)
    explained = averages.mean(averages.statistic(fitted.EXPLAINED, null), FINE, variance)
    gain = max(math.sqrt(max(explained.value**2 - explained.error**2, 0.0)) - from_errors - from_null, 0.0)
    if binomial and not gate.has_offset:
        deviance = -2 * float(xlogy(mean.value, mean.value) + xlogy(1 - mean.value, 1 - mean.value))
    else:
        left = averages.mean(averages.statistic(fitted.DEVIANCE), ROUGH, 8.0)
        deviance = gain + max(left.value, left.error)
    return float(min(gain / max(deviance, 1e-300), 1.0))
