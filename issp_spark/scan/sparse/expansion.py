"""From a formula's factors, one number or code each, to the entries of its features."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from issp_spark.scan.sparse.rows import COLUMN_TYPE, VARIES, Layout, Slot, SparseRows, most_slots

Products = Sequence[Sequence[tuple[int, int | None]]]  # as in formula.coding.Coding


class Crossing(NamedTuple):
    """Features that multiply the same factors. They differ in their levels, so a row has at most one of them."""

    categories: tuple[int, ...]
    numbers: tuple[int, ...]
    columns: np.ndarray  # by the categories' codes; the last place on an axis is for all higher codes

    def slot(self, factors: np.ndarray, absent: int) -> Slot:
        value = reduce(np.multiply, (factors[at] for at in self.numbers)) if self.numbers else None
        if not self.categories:
            return Slot(int(self.columns), value)
        places = 0.0
        for at, size in zip(self.categories, self.columns.shape, strict=True):
            places = places * size + np.fmin(factors[at], size - 1)  # NaN takes the last place
        column = self.columns.take(np.asarray(places).astype(np.intp))
        return Slot(column, None if value is None else np.where(column == absent, 0.0, value))


class Expansion(NamedTuple):
    """It is public. It gives the rows of formula.model_matrix, and a row that lacks a factor is invalid."""

    crossings: tuple[Crossing, ...]
    features: int
    factors: int

    @classmethod
    def of(cls, products: Products, factors: int) -> Expansion:
        def multiplied(numbered: tuple[int, Sequence[tuple[int, int | None]]]) -> tuple[tuple[int, ...], ...]:
            return tuple(tuple(at for at, level in numbered[1] if (level is None) == kind) for kind in (0, 1))

        crossings = []
        for (categories, numbers), group in groupby(enumerate(products, start=1), multiplied):
            members = [(tuple(level for _, level in parts if level is not None), at) for at, parts in group]
            alone = len(dict(members)) < len(members)  # a feature that is there twice needs two slots
            for some in [[member] for member in members] if alone else [members]:
                shape = [max(levels) + 2 for levels in zip(*dict(some), strict=True)]
                columns = np.full(shape, len(products) + 2, COLUMN_TYPE)
                for levels, column in some:
                    columns[levels] = column
                crossings.append(Crossing(categories, numbers, columns))
        return cls(tuple(crossings), len(products), factors)

    @property
    def is_sparse(self) -> bool:
        return len(self.crossings) <= most_slots(self.features)

    def layout(self, weighted: bool) -> Layout:
        return tuple(
            (VARIES if each.categories else int(each.columns), weighted or bool(each.numbers))
            for each in self.crossings
        )

    def rows(self, stored: np.ndarray) -> SparseRows:
        """`stored` has a column for each factor, then the label. The rows are yet to be cleaned."""
        factors = np.ascontiguousarray(stored.T)
        used = sorted(
            {at for each in self.crossings if each.categories for at in (*each.categories, *each.numbers)}
        )
        with np.errstate(all="ignore"):
            slots = [each.slot(factors, self.features + 2) for each in self.crossings]
        label = np.where(np.isfinite(factors[used]).all(axis=0), factors[-1], np.nan)
        slots = [slot if slot.varies else Slot(slot.column, np.array(slot.value)) for slot in slots]
        return SparseRows(slots, label, self.features + 1)
