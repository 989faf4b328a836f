"""A sample that a scan keeps before its rate is known (docs/proof.md, section 10). Travels to executors by value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from issp_spark.scan.units import Units


class Reserve:
    """Of the units that it has seen, exactly those whose lots are under `rate`: about `size` of them.

    The rate follows from counts alone, and never from a lot. So whether it is high enough says nothing of the lots.
    """

    def __init__(self, size: float) -> None:
        self.rate, self.seen = 1.0, 0
        self._size, self._held = size, 0
        self._parts: list[tuple[Units, np.ndarray]] = []

    def count(self, units: int, rate: float = 1.0) -> None:
        """Note more units, of which only those with lots under `rate` will be added."""
        self.seen += units
        self.rate = min(self.rate, rate, self._size / max(self.seen, 1))

    def add(self, units: Units, lots: np.ndarray) -> None:
        self._parts += _under([(units, lots)], self.rate)
        self._held += int(np.count_nonzero(lots < self.rate))
        if self._held > 2 * self._size:
            self._parts = self.under(self.rate)
            self._held = sum(len(lots) for _, lots in self._parts)

    def watch(self, blocks: Iterable[Units], coins: np.random.Generator) -> Iterator[Units]:
        """Hands the blocks on, and draws a lot for each unit as it passes."""
        for units in blocks:
            self.count(units.number)
            self.add(units, coins.random(units.number))
            yield units

    def under(self, rate: float) -> list[tuple[Units, np.ndarray]]:
        """Each unit with chance `rate`, in blocks with their lots."""
        if rate > self.rate:
            raise RuntimeError("The reserve would cut this sample short. This is a bug.")
        return _under(self._parts, rate)


def _under(parts: list[tuple[Units, np.ndarray]], rate: float) -> list[tuple[Units, np.ndarray]]:
    places = (np.flatnonzero(lots < rate) for _, lots in parts)
    return [(units.take(at), lots[at]) for (units, lots), at in zip(parts, places, strict=True) if len(at)]
