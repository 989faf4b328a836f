"""Tables in the driver's memory: NumPy arrays, and units that were read from elsewhere."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.groups import assign_groups, mean_squared_residuals
from issp_spark.scan.assembly.links import link_of
from issp_spark.scan.assembly.ordering import grouped
from issp_spark.scan.assembly.raw_rows import Labels, RawRows, thinned
from issp_spark.scan.assembly.shape import Shape, scaled, tossed
from issp_spark.scan.blocks import batched, block_rows
from issp_spark.scan.keys import Pilot
from issp_spark.scan.sparse.expansion import Expansion
from issp_spark.scan.sparse.rows import SparseRows
from issp_spark.scan.summary import Summary, summarize, summarize_sample
from issp_spark.scan.summation import Total, Work
from issp_spark.scan.units import Units, joined


def _stride(units: int, wanted: int | None) -> int:
    return 1 if wanted is None else units // wanted | 1  # odd, as alternating rows are common


class _LocalTable(ABC):
    """table.Table, over anything that can list its blocks."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._size = shape, shape.rows_at_once
        self.row_cells = shape.row_cells
        self.features, self.weighted, self.by_person = shape.features, shape.weighted, shape.by_person

    @abstractmethod
    def _blocks(self, wanted: int | None = None) -> Iterator[Units]:
        """All units, or about `wanted` of them, evenly spaced."""

    def sample(self, rows: int, intercept: bool, room: int) -> Summary:
        return summarize_sample(self._blocks(rows), self.features + 1, intercept, room)

    def scan(self, pilot: Pilot) -> Summary:
        return summarize(self._blocks(), pilot)

    def total(self, work: Work) -> np.ndarray:
        return Total(work, self._shape.nothing).over(self._blocks())

    def scan_and_total(self, pilot: Pilot, work: Work) -> tuple[Summary, np.ndarray]:
        total = Total(work, self._shape.nothing)
        return summarize(total.watch(self._blocks()), pilot), total.value

    def blocks(self) -> list[Units]:
        return list(self._blocks())

    def units(self, rate: float = 1.0, secret: int = 0) -> Units:
        return joined([self._shape.nothing, *tossed(self._blocks(), rate, np.random.default_rng(secret))])

    def reserve_sample(self, size: int, secret: int, needed: bool) -> None:  # noqa: B027
        """In memory a sample costs no more later."""

    def keeping(self) -> AbstractContextManager[None]:
        return nullcontext()

    def group_variances(self, groups: int, secret: int, intercept: bool) -> list[float]:
        """Of a table whose units are rows."""
        rows, read = self._design()
        labels = assign_groups(np.random.default_rng(secret), rows, groups)
        return list(mean_squared_residuals(grouped(read, labels, block_rows(self.features + 1)), intercept))

    def _design(self) -> tuple[int, Callable[[np.ndarray], np.ndarray]]:
        """The number of rows, and a way to read any of them with the intercept's column."""
        design = joined([self._shape.nothing, *self._blocks()]).design(True)
        return len(design), design.__getitem__


class HeldTable(_LocalTable):
    """Units that are ready for use."""

    def __init__(self, shape: Shape, blocks: Iterable[Units]) -> None:
        super().__init__(shape)
        self._held = [units for units in blocks if units.number]

    def _blocks(self, wanted: int | None = None) -> Iterator[Units]:
        stride, passed = _stride(sum(units.number for units in self._held), wanted), 0
        for units in self._held:
            yield units if stride == 1 else units.take(np.arange(-passed % stride, units.number, stride))
            passed += units.number


class ArrayTable(_LocalTable):
    """`x` (rows by features) and `y`, which it never changes. Rows are read a block at a time, with no copy.

    `people` numbers each row's person, with −1 for none. Their units are made once, on the first read, and kept.
    `secret` draws the rows that a `cap` leaves, and must be fresh for each fit. `within` demeans each person.
    With an `expansion`, the columns of `x` are a formula's factors.
    """

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        *,
        weights: np.ndarray | None = None,
        people: np.ndarray | None = None,
        cap: int | None = None,
        by_person: bool = False,
        secret: int = 0,
        family: str = "gaussian",
        offset: np.ndarray | None = None,
        within: bool = False,
        expansion: Expansion | None = None,
    ) -> None:
        if by_person and people is None:
            raise ValueError("A table by person needs to know whose each row is. Pass people.")
        link = link_of(family, offset is not None)
        features = x.shape[1] if expansion is None else expansion.features
        shape = Shape(features, weights is not None, people is not None, by_person, cap, link, within)
        super().__init__(shape.expanding(expansion))
        self._offset = offset
        self._x, self._y, self._weights, self._people, self._secret = x, y, weights, people, secret

    def _read(self, places: np.ndarray | slice) -> tuple[np.ndarray | SparseRows, np.ndarray | None]:
        label, shape = self._y[places], self._shape
        stored = np.empty((len(label), self._x.shape[1] + 1), order="C" if shape.expansion is None else "F")
        with np.errstate(all="ignore"):  # a warning would tell of a row that does not fit a float64
            stored[:, :-1], stored[:, -1] = self._x[places], label
            if self._offset is not None and shape.link is None:
                stored[:, -1] -= self._offset[places]
            rows = shape.expanded(stored)
            if self._offset is not None and shape.link is not None:
                rows = np.insert(np.asarray(rows), -1, self._offset[places], axis=1)
            return rows, None if self._weights is None else self._weights[places].astype(float)

    def _scaled(self, places: np.ndarray) -> np.ndarray:
        return scaled(*self._read(places))

    def _grouped(self) -> Iterator[Grouped]:
        assert self._people is not None
        return grouped(self._scaled, self._people, self._size, self._secret)

    @cached_property
    def _sorted(self) -> list[Grouped]:
        """Kept for the working tables, each of which folds its people anew."""
        return list(self._grouped())

    @cached_property
    def _prepared(self) -> HeldTable:
        return HeldTable(
            self._shape, self._shape.people(self._sorted if self._shape.link else self._grouped())
        )

    def linearised(self, coefficients: np.ndarray) -> ArrayTable:
        table = copy.copy(self)
        table._shape = self._shape.linearised(coefficients)
        vars(table).pop("_prepared", None)
        return table

    def raw(self, rate: float, secret: int, most: int) -> RawRows:
        assert self._shape.link is not None
        labels, stored = Labels(self._shape.link), self._shape.stored
        if self.by_person:
            blocks = thinned(labels.of_people(self._sorted), stored.cap, most)
        else:
            parts = (slice(start, start + self._size) for start in range(0, len(self._y), self._size))
            blocks = labels.of_rows(stored.rows(*self._read(part)) for part in parts)
        taken = list(tossed(blocks, rate, np.random.default_rng(secret)))
        return RawRows(self._shape, taken, labels.invalid)

    def _blocks(self, wanted: int | None = None) -> Iterator[Units]:
        if self._people is not None:
            yield from self._prepared._blocks(wanted)
            return
        stride = _stride(len(self._y), wanted)
        step = self._size * stride
        parts = (slice(start, start + step, stride) for start in range(0, len(self._y), step))
        blocks = (self._shape.rows(*self._read(part)) for part in parts)
        yield from batched(blocks) if self._shape.is_coded else blocks

    def _design(self) -> tuple[int, Callable[[np.ndarray], np.ndarray]]:
        as_stored = self._people is None and not self._shape.is_coded
        return (len(self._y), self._scaled) if as_stored else super()._design()
