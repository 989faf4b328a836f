"""The levels round (docs/proof.md): which levels the categorical columns have, from one pass."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.rounds.marks import Marks

Counter = Callable[[int, int], Marks]  # from k and the most pairs to fetch

PERSON_MARKS = 3  # for each column: more suit levels that change within a person, and fewer those that do not
FETCHED = 50_000  # pairs
LEAST_FLOOR = 2.0
COUNT_PART, LEAST_PART, MOST_PART = 0.002, 0.02, 0.15
RAREST = 0.01  # the round takes the part that finds a level with this share of the units, if it can
POOL_PART = 0.2  # of the round's own part
POOL_SIGMAS = 3.0
ROUNDING = 1 + 1e-4  # covers the division of counts up to 1e11 by √k


class Level(NamedTuple):
    column: int
    level: str
    noisy_sum: float


class Found(NamedTuple):
    """Released values. `pooled` says for each column whether many units have none of its `levels`."""

    levels: list[Level]  # by noisy sum, the largest first
    pooled: list[bool]
    pool_shares: list[float]  # about what part of the units that is
    units: float  # their noisy count


def find_levels(count: Counter, columns: int, ledger: RenyiLedger, *, by_person: bool, sides: int) -> Found:
    marks = columns * (PERSON_MARKS if by_person else 1)
    worth = 1 / math.sqrt(marks)
    most = FETCHED
    counted = count(marks, most)
    units = max(float(ledger.gaussian("count for the levels", counted.units, 1.0, COUNT_PART)), 1.0)

    # All sums together are at most √k a unit, so fewer than FETCHED of them reach this floor.
    floor = max(LEAST_FLOOR, 1.01 * (units + 10 * ledger.sigma(COUNT_PART)) / worth / FETCHED)
    while len(counted.pairs) >= most and (counted.pairs[-1].marks + 1) * worth >= floor:
        most *= 10  # the list may lack a pair that reaches the floor, so fetch more; no noise depends on it
        counted = count(marks, most)

    sensitivity = math.sqrt(sides) * ROUNDING
    part = _part(ledger, units * worth, marks, sensitivity)
    pairs = sorted(counted.pairs)
    counts = np.array([pair.marks for pair in pairs], dtype=np.int64)
    places, sums = ledger.levels(counts, marks=marks, floor=floor, sensitivity=sensitivity, part=part)
    released = [pairs[place] for place in places]

    # Given the released levels, a unit adds 0 or 1 for each column: is its first mark there on none of them?
    others = np.full(columns, float(counted.units))
    for pair in released:
        others[pair.column] -= pair.firsts
    reach = ROUNDING * math.sqrt(columns)
    noisy = ledger.gaussian("pooled levels", others, reach, POOL_PART * part)
    pooled = noisy > POOL_SIGMAS * reach * ledger.sigma(POOL_PART * part)

    levels = [
        Level(pair.column, pair.level, total) for pair, total in zip(released, sums.tolist(), strict=True)
    ]
    levels.sort(key=lambda at: (-at.noisy_sum, at.level, at.column))
    return Found(levels, pooled.tolist(), np.clip(noisy / units, 0.0, 1.0).tolist(), units)


def _part(ledger: RenyiLedger, whole: float, marks: int, sensitivity: float) -> float:
    """`whole` is the noisy sum of a level that every unit has."""
    sigmas = -float(ndtri(ledger.terms.share * ledger.terms.delta_l / marks))
    wanted = (sigmas * sensitivity * ledger.sigma() / (RAREST * whole)) ** 2
    return min(max(wanted, LEAST_PART), MOST_PART)
