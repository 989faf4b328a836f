"""The search for the plan with the least noise. It carries no part of the guarantee: checker.py does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from scipy.optimize import brentq, minimize_scalar

from issp_spark.privacy.accounting import ReleaseCurve, covariance_log_mgf, largest_order
from issp_spark.privacy.checker import check
from issp_spark.privacy.ladder import (
    LEAST_MARGIN,
    ROUNDING_SLACK,
    Rung,
    Sensitivities,
    climb,
    most_removed,
    sensitivities,
)
from issp_spark.privacy.plan import Plan

MARGIN = 1e-6  # keeps plans clear of the checker's own margins
DELTA_PARTS = (0.25, 0.5, 0.8)  # δ_R(ε) / δ: more lowers the noise, and lengthens the test
COVARIANCE_PART = 0.1  # δ_c / δ_R(ε)
MAX_TEST_LEVELS = 50_000
MAX_AVERAGING_LEVELS = 20_000
MIN_DRAWS, MAX_DRAWS = 30, 10_000
SUMMARY_NOISE = 0.01  # the σ_Q and σ_T worth paying for
SUMMARY_PARTS = (0.001, 0.03)  # the least and most of μ² that each may take


@dataclass(frozen=True)
class Request:
    """What a plan is sought for."""

    epsilon: float
    delta: float
    dimension: int
    group: int
    sides: int
    base: Rung
    allowance: int
    with_r2: bool = True
    label_units: bool = False  # under a residual bound, σ_Q is no relative error of the variance
    margin: float = LEAST_MARGIN  # plan for γ, κ and Δ larger by this part, to leave room for rounding


@dataclass(frozen=True)
class _Design:
    bounds: Sensitivities
    averaging_levels: int
    draws: int
    order: float
    curve: ReleaseCurve

    @property
    def noise(self) -> float:
        return self.bounds.coefficients / self.curve.shift


def least_epsilon_c(bounds: Sensitivities, dimension: int, draws: int, delta_c: float) -> tuple[float, float]:
    """The least ε_c that section 5 allows, and the θ that gives it."""
    top = largest_order(bounds)

    def epsilon_c(part: float) -> float:
        return (covariance_log_mgf(part * top, bounds, dimension, draws) - math.log(delta_c)) / (part * top)

    best = minimize_scalar(epsilon_c, bounds=(1e-4, 1 - 1e-6), method="bounded", options={"xatol": 1e-4})
    return float(best.fun), float(best.x) * top


@lru_cache(maxsize=64)
def pass_chances(epsilon: float, delta: float, curve: ReleaseCurve) -> tuple[float, ...] | None:
    """p_0 to p_K, each as small as section 6 allows; None if the test would be endless."""
    delta *= 1 - MARGIN
    growth = math.exp(epsilon) * (1 - 1e-11)
    chances = [1.0]
    while (high := chances[-1]) > delta:
        if len(chances) > MAX_TEST_LEVELS:
            return None
        low = high * math.exp(-_longest_step(epsilon, delta / high, curve))
        fail = growth * (1 - high) + delta
        if 1 - low > fail - delta:  # the condition on refusals may bind
            lowest = high
            for _ in range(3):  # each pass stays feasible and comes closer
                allowed = fail - lowest * curve(epsilon + math.log(high / lowest))
                lowest = max(1 - allowed, low)
                if 1 - lowest > allowed:
                    lowest = math.nextafter(lowest, 1)
            low = lowest
        chances.append(low)
    return (*chances, 0.0)


def _longest_step(epsilon: float, limit: float, curve: ReleaseCurve) -> float:
    """The largest ℓ, up to a bound, with δ_R(ε − ℓ) ≤ limit."""
    longest = epsilon + 30
    if curve(epsilon - longest) <= limit:
        return longest
    return brentq(lambda step: math.log(curve(epsilon - step) / limit), 0, longest, xtol=1e-14)


def _widest_curve(epsilon: float, delta_r: float, epsilon_c: float) -> ReleaseCurve:
    """The curve with the largest μ for which δ_R(ε) is `delta_r`."""

    def curve(log_shift: float) -> ReleaseCurve:
        return ReleaseCurve(math.exp(log_shift), epsilon_c, COVARIANCE_PART * delta_r)

    return curve(brentq(lambda x: math.log(curve(x)(epsilon) / delta_r), -45, 5, xtol=1e-10))


def _bounds(request: Request, ladder: list[Rung], test_levels: int, averaging: int) -> Sensitivities | None:
    bounds = sensitivities(
        ladder[test_levels + averaging - 1],
        most=most_removed(request.allowance, test_levels, request.group),
        averaging_levels=averaging,
        group=request.group,
        sides=request.sides,
    )
    return bounds and bounds.padded(request.margin)


def _ladder(request: Request, test_levels: int, averaging: int) -> list[Rung]:
    return climb(
        request.base,
        allowance=request.allowance,
        test_levels=test_levels,
        group=request.group,
        rungs=test_levels + averaging,
    )


def _best_design(request: Request, delta_r: float, test_levels: int) -> _Design | None:
    """The best M at a given K, then as many draws ν as are nearly free."""
    most = most_removed(request.allowance, test_levels, request.group)
    ladder = _ladder(request, test_levels, min(MAX_AVERAGING_LEVELS, 1 + 40 * most // request.group))

    def design(averaging: int, draws: int) -> _Design | None:
        bounds = _bounds(request, ladder, test_levels, averaging)
        if bounds is None:
            return None
        epsilon_c, order = least_epsilon_c(bounds, request.dimension, draws, COVARIANCE_PART * delta_r)
        if not epsilon_c < 0.99 * request.epsilon:
            return None
        curve = _widest_curve(request.epsilon, delta_r, epsilon_c * (1 + MARGIN))
        return _Design(bounds, averaging, draws, order, curve)

    best = None
    averaging = len(ladder) - test_levels
    while averaging >= 1:  # the noise falls and then rises as M shrinks
        found = design(averaging, max(MIN_DRAWS, request.dimension))
        if best and not (found and found.noise < best.noise):
            break
        best = found
        averaging = int(averaging / 1.2)
    if best is None:
        return None
    tolerated = 1.005 * best.noise
    while 2 * best.draws <= MAX_DRAWS:
        found = design(best.averaging_levels, 2 * best.draws)
        if not (found and found.noise <= tolerated):
            break
        best = found
    return best


def _assemble(request: Request, design: _Design, chances: tuple[float, ...]) -> Plan:
    """Share μ² between the coefficients, ln Q and ln T."""
    shift = design.curve.shift * (1 - MARGIN)
    least, most = SUMMARY_PARTS

    def part(move: float) -> float:
        return min(max((move / SUMMARY_NOISE / shift) ** 2, least), most)

    bounds = design.bounds
    move_q, move_t = math.log1p(bounds.squares), math.log1p(bounds.gram + bounds.squares)
    part_q = most if request.label_units else part(move_q)
    part_t = part(move_t) if request.with_r2 else 0.0
    return Plan(
        epsilon=request.epsilon,
        delta=request.delta,
        dimension=request.dimension,
        group=request.group,
        sides=request.sides,
        filter="joint" if request.base.share is None else "residual",
        leverage=request.base.leverage,
        share=request.base.share,
        allowance=request.allowance,
        test_levels=len(chances) - 1,
        averaging_levels=design.averaging_levels,
        scale=bounds.coefficients / (shift * math.sqrt(1 - part_q - part_t)),
        draws=design.draws,
        sigma_q=move_q / (shift * math.sqrt(part_q)),
        sigma_t=move_t / (shift * math.sqrt(part_t)) if request.with_r2 else None,
        epsilon_c=design.curve.epsilon_c,
        delta_c=design.curve.delta_c,
        order=design.order,
        pass_chances=chances,
        slack=ROUNDING_SLACK,
        margin=request.margin,
    )


def _search(request: Request, delta_r: float) -> Plan | None:
    """K depends on ε_c and ε_c on K, so go back and forth until the test fits the ladder."""
    chances = pass_chances(request.epsilon, request.delta, _widest_curve(request.epsilon, delta_r, 0.0))
    for attempt in range(8):
        if chances is None:
            return None
        test_levels = math.ceil((len(chances) - 1) * (1 + 0.02 * attempt))
        design = _best_design(request, delta_r, test_levels)
        if design is None:
            return None
        chances = pass_chances(request.epsilon, request.delta, design.curve)
        if chances is not None and (needed := len(chances) - 1) <= test_levels:
            ladder = _ladder(request, needed, design.averaging_levels)
            bounds = _bounds(request, ladder, needed, design.averaging_levels)  # no larger than before
            return _assemble(request, replace(design, bounds=bounds or design.bounds), chances)
    return None


@lru_cache(maxsize=256)
def find_plan(request: Request) -> Plan | None:
    """The checked plan with the least noise that the search finds, or None."""
    best = None
    for part in DELTA_PARTS:
        plan = _search(request, part * request.delta)
        if plan is None or (best and plan.scale >= best.scale):
            break
        best = plan
    if best:
        check(best)
    return best
