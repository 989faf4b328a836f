"""The rows of a logit or Poisson table that the driver holds, and the working tables made of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np

from issp_spark.rounds.answers import HELD_CELLS, cells_a_unit, held_rate
from issp_spark.rounds.held import Held
from issp_spark.rounds.rounding import Margin
from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.raw_rows import LinkedTable, RawRows
from issp_spark.scan.blocks import block_rows
from issp_spark.scan.table import Table
from issp_spark.scan.units import Units, joined

RAW_CELLS = 2 * HELD_CELLS  # a bound that is met only if everyone has as many rows as may be held of a person
RAW_ROWS = 400_000  # about as many as the sample of a large table of rows has


def raw_size(table: Table) -> int:
    return min(RAW_ROWS, HELD_CELLS // cells_a_unit(table))


class RawSample:
    """One sample, read on first use. Its rate, and the most rows that it has of a person, follow from ñ."""

    def __init__(self, table: Table, margin: Margin, secret: int) -> None:
        self._table, self._secret = cast(LinkedTable, table), secret
        self.rate = held_rate(table, margin)
        if self.rate < 1 and not table.by_person:
            self.rate = min(self.rate, raw_size(table) / margin.units)
        self._most = max(2, int(RAW_CELLS / (self.rate * margin.units * (table.features + 3))))

    @cached_property
    def rows(self) -> RawRows:
        raw = self._table.raw(self.rate, self._secret, self._most)
        return raw._replace(blocks=list(_by_column(raw.blocks)))

    @cached_property
    def is_whole(self) -> bool:
        """Secret, in a table by person. It decides where a sum comes from, and nothing else."""
        if self.rate < 1:
            return False
        return all(units.sizes is None or units.sizes.max() <= self._most for units in self.rows.blocks)

    def table(self, coefficients: np.ndarray | None) -> Table:
        """The whole working table, or for None the table of the labels as they are."""
        return cast(Table, self._table if coefficients is None else self._table.linearised(coefficients))

    def held(self, coefficients: np.ndarray | None) -> Held:
        """The same of the sample. Its units come from the code of a pass, so they are the same bit for bit."""
        shape = self.rows.shape.linearised(coefficients)._replace(cap=None)
        blocks = []
        for units in self.rows.blocks:
            if shape.by_person:
                person = units.spread(np.arange(units.number))
                blocks.append(
                    joined([shape.nothing, *shape.people([Grouped(units.design(True), person, person)])])
                )
            else:
                blocks.append(shape.linked(units))
        return Held(blocks or [shape.nothing])


def _by_column(blocks: list[Units]) -> Iterator[Units]:
    """Blocks of about one size, with each column's values side by side. It empties the list as it goes."""
    blocks[:] = [units for units in reversed(blocks) if units.number]
    while blocks:
        parts, room = [], 2 * block_rows(blocks[-1].rows.shape[1])
        while blocks and room > 0:
            parts.append(blocks.pop())
            room -= len(parts[-1].rows)
        units = joined(parts)
        yield units._replace(rows=np.asfortranarray(units.rows))
