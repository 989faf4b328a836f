"""The columns that a formula compares, which the job must not simply read as doubles."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from issp_spark.formula.expressions import branches, is_column, time_named, uses
from issp_spark.formula.factors import Factor
from issp_spark.formula.operations import COMPARISONS
from issp_spark.formula.typed import STEPS, exact_value


class Compared:
    """It follows from the formula alone.

    A column in `own_type` keeps its stored type, and one in `long` every digit of its text. `times` says of each
    column of dates whether it meets a literal with a zone. `pairs` are only compared with each other, so they may
    hold numbers or dates.
    """

    def __init__(self, factors: Sequence[Factor] = ()) -> None:
        parts: list[Any] = [part for factor in factors for part in branches(factor.value)]
        self.own_type = {name for part in parts if part[0] in STEPS for name, _ in uses(part)}
        self.times: dict[str, bool] = {}
        for _, name, text in (part for part in parts if part[0] == "since"):
            self.times[name] = (
                self.times.get(name, False) or getattr(time_named(text), "offset", None) is not None
            )
        sides = [part[1:][::order] for part in parts if part[0] in COMPARISONS for order in (1, -1)]
        self.long = {a[1] for a, b in sides if is_column(a) and abs(int(exact_value(b) or 0)) >= 2**53}
        pairs = [(a[1], b[1]) for a, b in sides if is_column(a) and is_column(b)]
        for _ in pairs:  # what is compared with a date is one
            self.times |= {a: False for a, b in pairs if b in self.times and a not in self.times}
        others = Counter(name for factor in factors for name, _ in factor.uses()) - Counter(
            a for a, _ in pairs
        )
        self.pairs = [pair for pair in pairs if not {*others, *self.times}.intersection(pair)]
