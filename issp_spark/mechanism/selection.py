"""One private choice of a threshold, by the exponential mechanism (docs/proof.md, section 7)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from issp_spark.filtering.levels import Levels
from issp_spark.filtering.scanned import Scanned
from issp_spark.filtering.scanner import Scanner
from issp_spark.privacy.ladder import Rung, climb
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.randomness import Randomness

MOST_IMBALANCE = 400.0  # of L_0 / ρ in a selection; the rounding in a residual grows with its root
WEIGHT_MARGIN = 1e-9  # of ε_s; covers the rounding of the weights


@dataclass(frozen=True)
class Selection:
    """The public terms of a selection. `kind` is "joint", "leverage" or "residual"."""

    kind: str
    epsilon: float  # ε_s
    grid: tuple[float, ...]  # x_1 < x_2 < ...
    target: int
    cap: int
    group: int
    leverage: float = 0.0  # L_0, where the grid is one of ρ

    @cached_property
    def ladders(self) -> list[list[Rung]]:
        bases = (Rung(self.leverage, x) if self.kind == "residual" else Rung(x, None) for x in self.grid)
        return [
            climb(base, allowance=0, test_levels=self.cap, group=self.group, rungs=self.cap) for base in bases
        ]

    def scores(self, scanned: Scanned) -> list[int]:
        """f_1, f_2, ..., each of sensitivity 1."""
        depth = self.group * (self.cap - 1)
        levels = Levels(scanned, joint=self.kind == "joint", lowest=self.ladders[0][0], depth=depth)
        return [levels.score(ladder, 0, self.group) for ladder in self.ladders]

    def misses(self, scores: Sequence[int]) -> list[int]:
        below = [self.cap, *scores]
        return [max(0, score - self.target, self.target - below[i]) for i, score in enumerate(scores)]

    def weights(self, scores: Sequence[int]) -> list[float]:
        rate = self.epsilon * (1 - WEIGHT_MARGIN) / 2
        if rate * self.cap > 600:
            raise RuntimeError("A selection weight could underflow. This is a bug.")
        return [math.exp(-rate * miss) / x for miss, x in zip(self.misses(scores), self.grid, strict=True)]


def select(selection: Selection, scanner: Scanner, ledger: Ledger, random: Randomness) -> list[Rung]:
    """The ladder drawn, at a cost of ε_s."""
    ledger.spend(f"select {selection.kind} threshold", selection.epsilon)
    return selection.ladders[random.choice(selection.weights(scanner.certified(selection.scores)))]
