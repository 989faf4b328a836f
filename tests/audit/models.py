"""Neighbours for whole fits of logit, Poisson and fixed effects.

As in refined.py, the changed unit has an enormous pull, up in one table and down in the other.
"""

from dataclasses import dataclass, replace

import numpy as np

from issp_spark.scan.array_table import ArrayTable
from tests.audit.refined import DefaultFit


@dataclass(frozen=True)
class ModelFit(DefaultFit):
    family: str = "gaussian"

    @property
    def options(self):
        return replace(DefaultFit.options, family=self.family, fixed_effects=self.family == "gaussian")

    def neighbours(self):
        return [self._table(sign) for sign in (1, -1)]

    def _table(self, sign):
        rng, rows = np.random.default_rng(0), self.units * self.rows_each
        x = np.resize([1.0, -1.0], (rows, 1))
        if self.family == "gaussian":
            y = np.append(sign * 1e9 * x[: self.rows_each, 0], rng.uniform(-1, 1, rows - self.rows_each))
            return ArrayTable(x, y, people=np.arange(rows) // self.rows_each, by_person=True, within=True)
        y, offset = 1.0 * (rng.random(rows) < 0.5), np.full(rows, np.log(0.5) * (self.family == "poisson"))
        # An event where the offset rules one out: its slope is nearly 0, so nothing shrinks its pull.
        x[0], y[0], offset[0] = sign * 1e3, 1.0, -1e9
        return ArrayTable(x, y, family=self.family, offset=offset)


MODEL_FITS = [
    ModelFit("logit", 2000, "gradual", family="binomial"),
    ModelFit("Poisson", 2000, "gradual", family="poisson"),
    ModelFit("fixed effects", 2000, "gradual", rows_each=2),
]
