"""The one way in which a refined fit learns of the table: a round, paid for from the ledger and made noisy.

Whatever calls this sees released values alone, so it can affect accuracy and not privacy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from issp_spark.filtering import rounds
from issp_spark.filtering.rounding import Margin
from issp_spark.filtering.rounds import Round, Tally
from issp_spark.filtering.views import View
from issp_spark.privacy.renyi_ledger import RenyiLedger

STEP = 2 ** (1 / 4)  # between the points of a threshold's grid
LEAST, MOST = 1e-60, 1e30  # a bound outside these would take a term near the ends of floating point


class Source(Protocol):
    def sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        """The exact sum of each round."""


@dataclass(frozen=True)
class Asker:
    """`units` is the noisy count of what `source` holds. A `part` is a fraction of the fit's allowance."""

    source: Source
    ledger: RenyiLedger
    margin: Margin
    sides: int
    units: float
    wide: bool = False  # many terms, and by that count too large for the driver: rounds often need a pass

    def on_sample(self, source: Source, rate: float) -> Asker:
        return replace(self, source=source, units=rate * self.units)

    def noise(self, asked: Round, part: float = 1.0) -> float:
        """The σ that the round would get."""
        return self._sensitivity(asked) * self.ledger.sigma(part)

    def _sensitivity(self, asked: Round) -> float:
        return asked.sensitivity(self.sides) * (1 + self.margin.part)

    def ask(self, view: View, name: str, asked: Round, part: float) -> np.ndarray:
        return self.ask_all(view, [(name, asked, part)])[0]

    def ask_all(self, view: View, steps: Sequence[tuple[str, Round, float]]) -> list[np.ndarray]:
        """Rounds that do not depend on each other, and so can share a pass."""
        if not all(LEAST**2 <= self._sensitivity(asked) <= MOST**2 for _, asked, _ in steps):
            raise RuntimeError("A round's bound is out of range. This is a bug.")
        released = []
        for (name, asked, part), total in zip(
            steps, self.source.sums(view, [s[1] for s in steps]), strict=True
        ):
            symmetric = isinstance(asked, rounds.Gram | rounds.JointGram | rounds.Spread)
            add = self.ledger.symmetric if symmetric else self.ledger.gaussian
            released.append(add(name, total, self._sensitivity(asked), part))
        return released

    def threshold(
        self,
        view: View,
        key: str,
        target: float,
        guess: float,
        span: tuple[float, float],
        part: float,
        limit: float = 1.0,
        steepness: float = 1.5,
    ) -> float:
        """About the value that `target` units' keys exceed, sought from span[0] to span[1] times `guess`."""
        guess = min(max(guess, LEAST / span[0]), MOST / span[1])
        low, high = (round(math.log(end, STEP)) for end in span)
        ratios = STEP ** np.arange(low, high + 1)
        grid, target = guess * ratios, max(1, round(target))
        cap = target + math.ceil((10 if span[0] > 1 / 16 else 12.5) * self.ledger.sigma(part))
        (over,) = self.source.sums(view, [Tally(key, grid, limit, cap)])
        held = np.minimum(np.rint(over), cap).astype(int)  # f_i
        misses = np.maximum(0, np.maximum(held - target, target - np.append(cap, held[:-1])))
        prior = np.minimum(
            ratios**0.3, ratios**-steepness
        )  # a threshold above all units is the worse mistake
        return float(grid[self.ledger.draw(f"threshold on {key}", misses.tolist(), cap, prior, part)])

    def count_over(self, view: View, key: str, bound: float, cap: float, part: float, limit: float) -> float:
        """The units whose key is over `bound`, held to `cap`."""
        (over,) = self.source.sums(view, [Tally(key, np.array([bound]), limit, cap)])
        return float(self.ledger.gaussian(f"count of large {key}s", min(over[0], cap), 1.0, part))

    def histogram(self, view: View, key: str, grid: np.ndarray, part: float, limit: float) -> np.ndarray:
        """The units whose key lies between each point of `grid` and the next."""
        (over,) = self.source.sums(view, [Tally(key, grid, limit)])
        return self.ledger.gaussian(f"histogram of {key}s", -np.diff(over), math.sqrt(self.sides), part)
