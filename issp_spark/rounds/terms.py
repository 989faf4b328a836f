"""The rounds of a refined fit: sums of bounded terms, one a unit (docs/proof.md, section 10).

Each states its sensitivity under `sides` = 1 (add_remove) or 2 (replace), before the margin for rounding.
A round reads a block through the keys and the sums of `Seen` alone, so that it serves sparse rows too. The weights
that it gives to a sum lie in [0, 1]. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from issp_spark.rounds.sparse_views import see
from issp_spark.rounds.views import Seen, View
from issp_spark.scan.units import Units

LEVERAGE, PULL, SQUARES, ROWS = "leverage", "pull", "squares", "rows"  # the keys of a threshold


class Round(Protocol):
    def total(self, seen: Seen) -> np.ndarray:
        """The sum of the terms of a block's units."""

    def sensitivity(self, sides: int) -> float:
        """The most that one unit moves the sum, in Euclidean norm."""


def _kept(lengths: np.ndarray, clip: float) -> np.ndarray:
    return clip / np.maximum(lengths, clip)


class Count(NamedTuple):
    """The units, or with `most` above 1 their rows, up to that many each."""

    most: int = 1

    def total(self, seen: Seen) -> np.ndarray:
        return seen.sum(np.minimum(seen.sizes, self.most))

    def sensitivity(self, sides: int) -> float:
        return self.most


class Gram(NamedTuple):
    """shrink · UᵀU. With `clip`, a unit fades as its pull passes that, which gives the gradient's slope."""

    limit: float  # L
    clip: float | None = None
    pull_limit: float | None = None  # the L of that pull, if it is another

    def total(self, seen: Seen) -> np.ndarray:
        weights = seen.shrink(self.limit)
        if self.clip is not None:  # a shortened pull can still turn, if the unit has several rows
            weights *= _kept(seen.pulls(self.pull_limit or self.limit), self.clip) ** (
                2 if seen.by_person else 8
            )
        return seen.gram(weights)

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides) * self.limit


class JointGram(NamedTuple):
    """The same with e as one more column of U."""

    limit: float

    def total(self, seen: Seen) -> np.ndarray:
        return seen.gram(_kept(seen.leverages + seen.squares, self.limit), joint=True)

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides) * self.limit


class Gradient(NamedTuple):
    """The pull, shortened to `clip`."""

    limit: float
    clip: float  # C

    def total(self, seen: Seen) -> np.ndarray:
        return seen.pull_sum(self.limit, _kept(seen.pulls(self.limit), self.clip))

    def sensitivity(self, sides: int) -> float:
        return sides * self.clip


class Spread(NamedTuple):
    """pull · pullᵀ, of the shortened pull."""

    limit: float
    clip: float

    def total(self, seen: Seen) -> np.ndarray:
        return seen.pull_gram(self.limit, _kept(seen.pulls(self.limit), self.clip))

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(sides) * self.clip**2


class Squares(NamedTuple):
    bound: float  # B

    def total(self, seen: Seen) -> np.ndarray:
        return seen.sum(np.minimum(seen.squares, self.bound))

    def sensitivity(self, sides: int) -> float:
        return self.bound


class Tally(NamedTuple):
    """f_1, f_2, ...: the units whose key is over each point of `grid`. They are whole numbers, and exact.

    Whoever asks holds them to `cap`.
    """

    key: str
    grid: np.ndarray
    limit: float = 1.0
    cap: float = math.inf

    def _keys(self, seen: Seen) -> np.ndarray:
        if self.key == ROWS:
            return seen.sizes.astype(float)
        if self.key == PULL:
            return seen.pulls(self.limit)
        return seen.leverages if self.key == LEVERAGE else seen.squares

    def total(self, seen: Seen) -> np.ndarray:
        return seen.counts_over(self._keys, self.grid)

    def sensitivity(self, sides: int) -> float:
        return math.sqrt(len(self.grid))


@dataclass(frozen=True)
class RoundSums:
    """What a pass does to each block: the sums of several rounds, laid end to end."""

    view: View
    rounds: Sequence[Round]

    def __call__(self, units: Units) -> np.ndarray:
        seen = see(units, self.view)
        with np.errstate(all="ignore"):
            return np.concatenate([each.total(seen).ravel() for each in self.rounds])
