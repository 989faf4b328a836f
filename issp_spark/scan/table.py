"""What a fit needs of a table, whatever holds it."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from issp_spark.scan.keys import Pilot
from issp_spark.scan.summary import Summary
from issp_spark.scan.summation import Work
from issp_spark.scan.units import Units


class Table(Protocol):
    """Something that scans: an array or a DataFrame. Every method sees the same units."""

    features: int
    by_person: bool  # a unit is all the rows of one person
    weighted: bool
    row_cells: float  # the most doubles that a row takes in a block

    def sample(self, rows: int, intercept: bool, room: int) -> Summary:
        """summary.summarize_sample of about `rows` rows, whichever are cheap to read."""

    def scan(self, pilot: Pilot) -> Summary:
        """summary.summarize of all units."""

    def total(self, work: Work) -> np.ndarray:
        """In one pass, the sum of `work` over blocks of whole units."""

    def scan_and_total(self, pilot: Pilot, work: Work) -> tuple[Summary, np.ndarray]:
        """`scan` and `total`, in one pass."""

    def blocks(self) -> list[Units]:
        """All units, each block as sparse as it came."""

    def units(self, rate: float = 1.0, secret: int = 0) -> Units:
        """All units, or each with chance `rate` by a coin of its own that `secret` seeds. Never cut short."""

    def reserve_sample(self, size: int, secret: int, needed: bool) -> None:
        """Lets the next scan keep enough to answer `units` once, at a rate of up to `size` over all units.

        It affects speed alone. `secret` seeds the coins, and `needed` says that they are worth keeping at any cost.
        """

    def keeping(self) -> AbstractContextManager[None]:
        """While this is open, the table may store its units wherever that spares a later pass its work."""

    def group_variances(self, groups: int, secret: int, intercept: bool) -> list[float]:
        """groups.mean_squared_residuals, with each row put in a group at random."""
