"""The paper's private σ² estimator: a stability histogram over the residual variances of random groups."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from issp_spark.mechanism import refusals
from issp_spark.privacy.ledger import Ledger
from issp_spark.privacy.paper import histogram_threshold, variance_groups
from issp_spark.privacy.randomness import Randomness
from issp_spark.scan.table import Table


def _bin(variance: float) -> float:
    """The lower edge of the bin [2^(i/4), 2^((i+1)/4)). Zero has a bin to itself."""
    return 2 ** (math.floor(4 * math.log2(variance)) / 4) if variance > 0 else 0.0


def most_common_bin(
    variances: Iterable[float], epsilon: float, delta: float, random: Randomness
) -> float | None:
    """(ε, δ)-private where neighbours differ in one of the `variances` (Karwa and Vadhan's histogram)."""
    counts = sorted(Counter(map(_bin, variances)).items())
    noisy = [(count + random.laplace(2 / Fraction(epsilon)), edge) for edge, count in counts]
    standing = [pair for pair in noisy if pair[0] >= histogram_threshold(epsilon, delta)]
    return max(standing)[1] if standing else None


def private_variance(
    table: Table, intercept: bool, epsilon: float, delta: float, ledger: Ledger, random: Randomness
) -> float:
    """One row is in one group, so it changes one of the variances."""
    ledger.spend("error variance", epsilon, delta)
    variances = table.group_variances(variance_groups(epsilon, delta), random.secret(), intercept)
    variance = most_common_bin(variances, epsilon, delta, random)
    if variance is None:
        raise ledger.refusal(refusals.NO_VARIANCE)
    return variance
