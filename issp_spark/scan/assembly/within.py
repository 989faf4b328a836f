"""Fixed effects: each person's rows less that person's own mean (docs/proof.md, section 12).

Both steps look at one person alone, and go before and after the folding. Travels to executors by value.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from issp_spark.scan.assembly.folding import Grouped, runs
from issp_spark.scan.blocks import SMALLEST
from issp_spark.scan.units import Units

SAME = 2.0**-50  # scaling by the root of a weight, and back, moves a value by less than this part


def from_first(blocks: Iterable[Grouped], weighted: bool) -> Iterator[Grouped]:
    """Each row less its person's first, so that a column that is constant in a person is exactly 0.

    The rows are yet to be cleaned.
    """
    person, origin = None, np.empty(0)
    for block in blocks:
        if weighted:
            block = block.take(block.design[:, 0] > 0)
        if not len(block.person):
            continue
        ones, (starts, lengths) = block.design[:, :1], runs(block.person)
        with np.errstate(all="ignore"):
            values = block.design / ones if weighted else block.design
            origins = values[starts]
            if block.person[0] == person:
                origins[0] = origin
            person, origin = block.person[-1], origins[-1]
            design = values - np.repeat(origins, lengths, axis=0)
            if weighted:
                design[np.abs(design) <= SAME * np.abs(values)] = 0.0
                design *= ones
        design[:, :1] = ones
        yield block._replace(design=design)


def demeaned(people: Units) -> Units:
    """The people who have two rows or more, with the intercept's column projected out of their others.

    That column stays as it is: nothing fits it, and it tells the gradual start what a person weighs.
    """
    assert people.sizes is not None
    if (people.sizes < 2).any():
        people = people.take(np.flatnonzero(people.sizes > 1))
    if not people.number:
        return people
    assert people.ones is not None
    columns = np.ascontiguousarray(people.rows.T)
    with np.errstate(all="ignore"):
        lengths = np.sqrt(people.totals(people.ones * people.ones))
        direction = people.ones / people.spread(lengths)
        along = np.repeat(people.totals(columns * direction), people.lengths, axis=1)
        columns = columns - along * direction
        columns[~(np.abs(columns) >= SMALLEST)] = 0.0
    return people._replace(rows=np.ascontiguousarray(columns.T))
