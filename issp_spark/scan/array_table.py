"""Tables in the driver's memory: NumPy arrays, and units that were read from elsewhere."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from issp_spark.scan.assembly import Shape, scaled, tossed
from issp_spark.scan.folding import Grouped
from issp_spark.scan.groups import assign_groups, mean_squared_residuals
from issp_spark.scan.keys import Pilot
from issp_spark.scan.links import link_of
from issp_spark.scan.ordering import grouped
from issp_spark.scan.raw_rows import Labels, RawRows, thinned
from issp_spark.scan.summary import Summary, block_rows, summarize, summarize_sample
from issp_spark.scan.summation import Total, Work
from issp_spark.scan.units import Units, joined


def _stride(units: int, wanted: int | None) -> int:
    return 1 if wanted is None else units // wanted | 1  # odd, as alternating rows are common


class _LocalTable(ABC):
    """table.Table, over anything that can list its blocks."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._size = shape, block_rows(shape.features + 1)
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

    def units(self, rate: float = 1.0, secret: int = 0) -> Units:
        return joined([self._shape.nothing, *tossed(self._blocks(), rate, np.random.default_rng(secret))])

    def group_variances(self, groups: int, secret: int, intercept: bool) -> list[float]:
        """Of a table whose units are rows."""
        rows, read = self._design()
        labels = assign_groups(np.random.default_rng(secret), rows, groups)
        return list(mean_squared_residuals(grouped(read, labels, self._size), intercept))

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
    ) -> None:
        if by_person and people is None:
            raise ValueError("A table by person needs to know whose each row is. Pass people.")
        link = link_of(family, offset is not None)
        super().__init__(
            Shape(x.shape[1], weights is not None, people is not None, by_person, cap, link, within)
        )
        self._offset = offset
        self._x, self._y, self._weights, self._people, self._secret = x, y, weights, people, secret

    def _read(self, places: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | None]:
        label = self._y[places]
        rows = np.empty((len(label), self._shape.stored.features + 1))
        with np.errstate(all="ignore"):  # a warning would tell of a row that does not fit a float64
            rows[:, : self.features], rows[:, -1] = self._x[places], label
            if self._offset is not None and self._shape.link is None:
                rows[:, -1] -= self._offset[places]
            elif self._offset is not None:
                rows[:, -2] = self._offset[places]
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
        for start in range(0, len(self._y), self._size * stride):
            yield self._shape.rows(*self._read(slice(start, start + self._size * stride, stride)))

    def _design(self) -> tuple[int, Callable[[np.ndarray], np.ndarray]]:
        return (len(self._y), self._scaled) if self._people is None else super()._design()
