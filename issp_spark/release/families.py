"""What a family is called, and the mean that it gives to a linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit


class Family(NamedTuple):
    model: str
    mean: Callable[[np.ndarray], np.ndarray]
    ratio: str | None = None  # what e to a coefficient is called
    scale: str | None = None  # what the linear predictor is the logarithm of


FAMILIES = {
    "gaussian": Family("least squares", np.asarray),
    "binomial": Family("logit", expit, "odds ratio", "odds"),
    "poisson": Family("Poisson regression", np.exp, "rate ratio", "expected count"),
}
