"""What a formula, and the levels round, say of the terms. All of it is public or released."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from issp_spark.formula.coding import Coding


class Category(NamedTuple):
    """Indicators of which a row has at most one."""

    features: np.ndarray  # their places
    shares: np.ndarray  # about what part of the table has each


class Design(NamedTuple):
    categories: tuple[Category, ...] = ()
    constant: np.ndarray | None = None  # without an intercept, the β under which every row is fitted as 1

    @classmethod
    def of(cls, coding: Coding, shares: Mapping[str, Mapping[str, float]]) -> Design:
        """`shares` has those of each level, for the columns whose levels were found."""
        found: dict[int, dict[int, float]] = {}
        for place, ((at, level), *others) in enumerate(coding.products):
            factor = coding.factors[at]
            if not others and level is not None and factor.by_key and factor.column in shares:
                found.setdefault(at, {})[place] = shares[factor.column][factor.levels[level]]
        categories = (
            Category(np.array(list(each)), np.array(list(each.values()))) for each in found.values()
        )
        constant = coding.constant()
        return cls(tuple(categories), None if constant is None else np.array(constant))
