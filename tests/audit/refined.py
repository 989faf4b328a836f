"""Neighbours for whole default fits, by either start, by person and with weights.

The changed unit has an enormous residual, up in one table and down in the other. So it is clipped in every
round, and moves each gradient by all of its sensitivity.
"""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from typing import ClassVar
from unittest import mock

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.fitting.driver import fit_table
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.array_table import ArrayTable
from tests.audit.bound import epsilon_lower_bound


@dataclass(frozen=True)
class DefaultFit:
    name: str
    units: int
    start: str
    rows_each: int = 1
    weighted: bool = False
    cut: int = 5
    options: ClassVar = FitOptions(1.0, 1e-3, False)

    def neighbours(self):
        rng = np.random.default_rng(0)
        rows = self.units * self.rows_each
        x, y = rng.choice([-1.0, 1.0], (rows, 1)), rng.uniform(-1, 1, rows)
        x[: self.rows_each] = 1
        extra = {"people": np.arange(rows) // self.rows_each, "by_person": True} if self.rows_each > 1 else {}
        if self.weighted:
            extra["weights"] = np.append(1e6, rng.uniform(0.8, 1.2, rows - 1))
        return [
            ArrayTable(x, np.where(np.arange(rows) < self.rows_each, sign * 1e9, y), **extra)
            for sign in (1, -1)
        ]

    def fit(self, table, random):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return fit_table(table, ["x"], self.options, random, by_id=self.rows_each > 1)

    def weakened(self):
        """Every normal draw is `cut` times too small."""
        normal = Randomness.normal
        return mock.patch.object(Randomness, "normal", lambda source, count: normal(source, count) / self.cut)

    def run(self, fits, seed=None, weakened=False):
        """The lower bound on ε."""
        random = Randomness(seed)
        with self.weakened() if weakened else nullcontext():
            samples = [
                np.array([self.fit(table, random).coefficients[0] for _ in range(fits)])
                for table in self.neighbours()
            ]
        return epsilon_lower_bound(*samples, self.options.delta)


DEFAULT_FITS = [
    DefaultFit("default fit, gradual start", 2000, "gradual"),
    DefaultFit("default fit, ISSP's start", 12_000, "issp"),
    DefaultFit("default fit, 3 rows a person", 2000, "gradual", rows_each=3),
    DefaultFit("default fit, weights", 2000, "gradual", weighted=True),
]
