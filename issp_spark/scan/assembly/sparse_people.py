"""People whose rows stay sparse. Until they are whole, a row goes as its intercept and then SparseRows.arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from issp_spark.scan.assembly.folding import Grouped, chained, folded, runs
from issp_spark.scan.blocks import expanded
from issp_spark.scan.sparse.rows import Layout, SparseRows
from issp_spark.scan.units import Units


def rows_of(block: Grouped, layout: Layout, width: int, weighted: bool) -> Units:
    rows = SparseRows.of_arrays(layout, block.design.T[1:], width)
    return Units(rows, block.design[:, 0].copy() if weighted else None)


def sparse_people(blocks: Iterable[Grouped], layout: Layout, width: int, weighted: bool) -> Iterator[Units]:
    """The people of `folded`, bit for bit, in another order. Those whom it would leave as they are stay sparse."""

    def read() -> Iterator[Any]:
        for block, is_long in _by_length(blocks, width + 1):
            units = rows_of(block, layout, width, weighted)
            if is_long:
                for span, part in expanded(units):
                    yield Grouped(part.design(True), block.person[span], block.seed[span])
            else:
                starts, sizes = runs(block.person)
                yield units._replace(starts=starts, sizes=sizes)

    for to_fold, some in groupby(read(), lambda block: isinstance(block, Grouped)):
        yield from (folded if to_fold else iter)(some)


def _by_length(blocks: Iterable[Grouped], most: int) -> Iterator[tuple[Grouped, bool]]:
    """Blocks of whole people with at most `most` rows, and blocks of the others, each of whom comes in one run."""
    carried, going_on = (
        None,
        None,
    )  # the last person, as their rows if those are few, and otherwise as a number
    for block in (block for block in blocks if len(block.person)):
        block = block if carried is None else chained([carried, block])
        starts, lengths = runs(block.person)
        long = lengths > most
        long[0] |= block.person[0] == going_on
        whole, last = block.take(slice(starts[-1])), block.take(slice(starts[-1], None))
        rows = np.repeat(long[:-1], lengths[:-1])
        if rows.any():
            yield whole.take(rows), True
        if not rows.all():
            yield whole.take(~rows) if rows.any() else whole, False
        if long[-1]:
            yield last, True
        carried, going_on = (None, block.person[-1]) if long[-1] else (last, None)
    if carried is not None:
        yield carried, False
