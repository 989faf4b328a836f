"""Long sums whose rounding does not grow with their length. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from issp_spark.scan.units import Units

Work = Callable[[Units], np.ndarray]  # travels by value; gives a flat array of one length, on no units too


class Sum:
    """A sum of arrays that keeps what each addition rounds away (Knuth's TwoSum), and adds it at the end."""

    def __init__(self, length: int) -> None:
        self._sum, self._lost = np.zeros(length), np.zeros(length)

    def add(self, terms: np.ndarray, start: int = 0) -> None:
        """`terms` may be a piece of the array, which begins at `start`."""
        piece = slice(start, start + len(terms))
        with np.errstate(all="ignore"):
            before = self._sum[piece]
            after = before + terms
            taken = after - before
            self._lost[piece] += (before - (after - taken)) + (terms - taken)
        self._sum[piece] = after

    @property
    def value(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(self._lost), self._sum + self._lost, self._sum)


class Total(Sum):
    """The sum of `work` over blocks of units. `nothing` is an empty block of the same table."""

    def __init__(self, work: Work, nothing: Units) -> None:
        self._work = work
        super().__init__(len(self._terms(nothing)))

    def _terms(self, units: Units) -> np.ndarray:
        with np.errstate(all="ignore"):  # a warning would tell of a row
            return self._work(units)

    def watch(self, blocks: Iterable[Units]) -> Iterator[Units]:
        """Hands the blocks on, and adds each as it passes."""
        for units in blocks:
            self.add(self._terms(units))
            yield units

    def over(self, blocks: Iterable[Units]) -> np.ndarray:
        for _ in self.watch(blocks):
            pass
        return self.value
