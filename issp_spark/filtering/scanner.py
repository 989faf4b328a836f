"""Pilot, scan and rescan. Nothing here affects what a fit releases, only how soon."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from issp_spark.filtering.paths import LeveragePath
from issp_spark.filtering.scanned import Scanned, Uncertified, has_overflowed
from issp_spark.scan.factors import DAMP, invert
from issp_spark.scan.keys import Pilot
from issp_spark.scan.sparse_pilot import GROSS_LEVERAGE
from issp_spark.scan.summary import Summary
from issp_spark.scan.table import Table

Result = TypeVar("Result")

LOOSE_DAMPING = 1e-4  # a scan takes damped keys where the bound on them would be off by a larger part


class Scanner:
    """Holds the latest scan of a table: `summary` is the scan as it came, and `scanned` is ISSP's view of it.

    `depth` is the most units that any step is expected to remove. A scan keeps at least the top `room` units
    by each key, but for ties.
    """

    def __init__(
        self, table: Table, *, intercept: bool, ridge: float = 0.0, depth: int = 0, room: int = 0
    ) -> None:
        self._table, self._intercept, self._ridge = table, intercept, ridge
        self._room = max(self.first_room(table.features, depth), room)
        self._scans = 0
        # The table has at least as many rows over a key as its sample has, so the sample's top can be short.
        sample_room = min(max(depth + 200, room), self._room)
        with np.errstate(all="ignore"):  # a warning would tell of the data
            self.summary = table.sample(self.sample_rows(table.features), intercept, sample_room)
            self._scanned: Scanned | None = None
            self._scan(invert(self.summary.pilot.whitener) if self.summary.is_sparse else self._sample_fit())

    @property
    def scanned(self) -> Scanned:
        """Made on first use, since it expands the extreme units."""
        if self._scanned is None:
            with np.errstate(all="ignore"):
                self._scanned = Scanned(self.summary, self._ridge)
        return self._scanned

    @staticmethod
    def first_room(features: int, depth: int) -> int:
        """Leverages crowd together as columns are added, so it takes more rows to clear the bulk's bound."""
        return 2000 + min(60 * features, 10_000) + 4 * depth

    @staticmethod
    def sample_rows(features: int) -> int:
        """The pilot's error, about 2 √(features / rows), is what loosens that bound."""
        return 30_000 + 1200 * min(features, 200)

    def certified(self, step: Callable[[Scanned], Result]) -> Result:
        """The result of `step` on the first scan that certifies it. A step must draw nothing at random."""
        with np.errstate(all="ignore"):
            while True:
                try:
                    return step(self.scanned)
                except Uncertified as failure:
                    factor = failure.factor
                self._scan(self.scanned.next_pilot(factor))

    def _sample_fit(self) -> np.ndarray:
        sample = self.scanned
        if sample.overflowed:
            return self._wider_pilot()
        gross = GROSS_LEVERAGE + 5 * (sample.dimension + 1) / max(sample.count, 1)
        path = LeveragePath(sample, joint=True, lowest=gross, depth=500)
        return sample.next_pilot(path.fit_after(len(path.order)).undamped)

    def _wider_pilot(self) -> np.ndarray:
        """A pilot under which the rows that overflowed the last Gram matrix do not."""
        return np.diag(np.abs(np.vstack([self.scanned.pilot, self.scanned.rows])).max(axis=0))

    def _scan(self, factor: np.ndarray) -> None:
        """A better pilot settles nearly every case. Ties need more, so later scans keep more units."""
        while True:
            stubborn = self._scans >= 2
            self._room *= 4 if stubborn else 1
            self._scans += 1
            whitener = invert(factor)
            damping = DAMP * np.square(np.linalg.norm(factor, axis=0)[:, None] * whitener).sum()
            # Damped keys expand every row, so a sparse table takes them only when ISSP asks for a rescan.
            damped = damping > LOOSE_DAMPING and (self._scans > 1 or not self.summary.is_sparse)
            pilot = Pilot(whitener, self._intercept, self._room, None, stubborn, bool(damped))
            self.summary, self._scanned = self._table.scan(self._with_floors(pilot)), None
            if not has_overflowed(self.summary, factor):
                return
            factor = self._wider_pilot()

    def _with_floors(self, pilot: Pilot) -> Pilot:
        """The units in hand show how large a key must be to make the top, which spares tasks the others."""
        last, top = self.summary, pilot.room if self._scans > 1 else self.summary.room
        sparse = last.is_sparse and self._scans == 1
        blocks = [each.units for each in last.extreme_blocks()] if sparse else [self.scanned.units]
        keys = np.hstack(list(map(Summary(pilot).keys, blocks)))
        if keys.shape[1] < top:
            return pilot
        return pilot._replace(floors=np.sort(np.fmin(keys, np.inf), axis=1)[:, -top] * (1 - 1e-6))
