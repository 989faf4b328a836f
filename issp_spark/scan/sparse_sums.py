"""Sums over U = X A for sparse rows, without forming U (docs/proof.md, section 10, "Sparse rows").

The few columns of A in which large terms cancel are *direct*: those columns of U are computed for each row, in the
fixed order. The others are reached through sums over a row's entries, and over pairs of them. Their rounding goes
by the row's *gross* size g = Σ |x_i| a_i, where a_i is the norm of row i of A without the direct columns.
Floating-point errors must be off. Travels to executors by value, like summary.py.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError  # by name: cloudpickle would make executors import a module of NumPy 1

from issp_spark.scan.factors import invert
from issp_spark.scan.products import by_column, cached, ordered_slot_product, quick_product
from issp_spark.scan.sparse.rows import Slot
from issp_spark.scan.units import Units

FORM_STRIP = 32  # columns of A that are summed at once into the form
LONGEST_SUM = 2**13  # rows that `total` adds up in one go
CACHED_ROWS = 2**14  # that `gram` takes at once where it can; at most 64 such runs make a block
LEAST_NORM, MOST_NORM = 1e-60, 1e60  # of a row of A, so that no term overflows or is lost
MILD = 8.0  # the cancellation in a column that is not counted
USUAL_SLOTS = 10
DIRECT_CELLS = 2**15  # of A, at most, are in direct columns
PEOPLE_CELLS = 2**18  # of people's sums, taken at once


def form_depth(size: int, slots: int) -> int:
    """Times u g², this bounds the rounding in a leverage: that in the form, and in the two sums over entries."""
    return FORM_STRIP + -(-size // FORM_STRIP) + 2 * slots + 5


def gram_depth(size: int) -> int:
    """Times u Σ (g + ‖U‖)², this bounds the rounding in a Gram matrix of `size` whitened columns."""
    return 2 * size + 80


def most_gross(size: int, slots: int) -> float:
    """The largest g² / ‖U‖² at which both stay within what a round allows a unit."""
    return min(119_000 / form_depth(size, slots), 2e6 / gram_depth(size))


def power_above(sizes: np.ndarray) -> np.ndarray:
    """A power of two over each size and at most twice it, or 1 for a size of 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def binned(places: np.ndarray, terms: np.ndarray | None, bins: int) -> np.ndarray:
    """The sum of the terms in each bin, or their number, with a rounding that does not grow with that number.

    A term is split into a multiple of 2⁻⁵¹ of the terms' total size, and a rest. The first parts add up exactly.
    `terms` may be one row, that stands for each row of `places`.
    """
    if terms is None:
        return np.bincount(places.ravel(), minlength=bins)
    shift = 3 * power_above(np.abs(terms).sum() * (places.size // max(terms.size, 1)))
    coarse = terms + shift
    coarse -= shift
    lines = places if terms.ndim < places.ndim else places.reshape(1, -1)
    exact, rest = (
        sum((np.bincount(line, part.ravel(), bins) for line in lines), np.zeros(bins))
        for part in (coarse, terms - coarse)
    )
    return exact + rest


def _cancelling(whitener: np.ndarray) -> np.ndarray:
    """The columns in which most cancels, if the rows are about white. The choice affects speed alone."""
    try:
        sizes = np.square(invert(whitener)).sum(axis=0)
    except LinAlgError:
        return np.empty(0, dtype=np.intp)
    excess = np.maximum(sizes @ np.square(whitener) - MILD, 0.0)
    order = np.argsort(excess)
    over = ~(np.cumsum(excess[order]) <= 2 * most_gross(len(order), USUAL_SLOTS))
    return order[over][-(DIRECT_CELLS // len(order)) :]


class SparseWhitener:
    """What sparse rows need of an upper triangular A, worked out on first use. Its matrices are `by_column`."""

    def __init__(self, whitener: np.ndarray, intercept: bool) -> None:
        self.whitener, self.intercept = whitener, intercept

    @cached
    def matrix(self) -> np.ndarray:
        return by_column(self.whitener, self.intercept, len(self.whitener) + 1 - self.intercept)

    @cached
    def _parts(self) -> tuple[np.ndarray, np.ndarray, bool]:
        direct, indirect = _cancelling(self.whitener), self.matrix.copy()
        indirect[:, direct] = 0.0
        norms = np.sqrt(np.square(indirect[indirect.any(axis=1)]).sum(axis=1))
        if np.isfinite(self.whitener).all() and ((norms > LEAST_NORM) & (norms < MOST_NORM)).all():
            return direct, indirect, True
        return direct[:0], np.zeros_like(indirect), False

    @property
    def direct(self) -> np.ndarray:
        """The places of the direct columns."""
        return self._parts[0]

    @property
    def indirect(self) -> np.ndarray:
        """A, with zeros in the direct columns."""
        return self._parts[1]

    @property
    def in_range(self) -> bool:
        """If not, the bounds on rounding would not hold: all sums are 0, and rows must go another way."""
        return self._parts[2]

    @cached
    def norms(self) -> np.ndarray:
        """a."""
        return np.sqrt(np.square(self.indirect).sum(axis=1))

    @cached
    def form(self) -> np.ndarray:
        """`indirect` times its transpose, doubled off the diagonal, so that each pair of entries is taken once."""
        form = np.zeros((len(self.matrix), len(self.matrix)))
        for start in range(0, len(self.whitener), FORM_STRIP):
            end = start + FORM_STRIP + 1
            strip = self.indirect[
                : len(form) if self.indirect[end:, start : end - 1].any() else end, start : end - 1
            ]
            form[: len(strip), : len(strip)] += strip @ strip.T
        return form * (2 - np.eye(len(form)))

    @cached
    def powers(self) -> np.ndarray:
        """Scales that round nothing, and under which each entry is about as large as its part of g."""
        return np.where(self.norms > 0, power_above(self.norms), 0.0)

    @cached
    def unscaled(self) -> np.ndarray:
        """`indirect`, for entries that were multiplied by `powers`."""
        return self.indirect / power_above(self.norms)[:, None]


class SparseWhitened:
    """One block of sparse units under a whitener. Arrays have a row to each column."""

    def __init__(self, units: Units, whitener: SparseWhitener) -> None:
        self._units, self._whitener, self._rows = units, whitener, len(units.rows)
        slots = [Slot(0, units.ones)] * whitener.intercept + list(units.rows.slots)
        self._slots = [
            Slot(slot.column.astype(np.intp), slot.value) if slot.varies else slot for slot in slots
        ]
        self._fixed = [slot for slot in self._slots if not slot.varies]
        self._varying = [slot for slot in self._slots if slot.varies]

    @cached
    def direct(self) -> np.ndarray:
        """The direct columns of U."""
        matrix = self._whitener.matrix[:, self._whitener.direct]
        return ordered_slot_product(matrix, self._slots if matrix.size else [], self._rows)

    @cached
    def gross(self) -> np.ndarray:
        """g."""
        slots = [Slot(column, None if value is None else np.abs(value)) for column, value in self._slots]
        return ordered_slot_product(self._whitener.norms[:, None], slots, self._rows)[0]

    def leverages(self) -> np.ndarray:
        """Each row's ‖U‖², to within `form_depth` · u g² and the rounding of a sum of squares."""
        form, slots = self._whitener.form, self._fixed + self._varying
        total = np.einsum("ij,ij->j", self.direct, self.direct)
        for at, slot in enumerate(slots):
            table, offsets = (form, slot.column * len(form)) if slot.varies else (form[slot.column], None)
            inner = np.zeros(self._rows)
            for other in slots[at:]:
                places = other.column if offsets is None else offsets + other.column
                inner += other.times(table.take(places, mode="clip"))
            total += slot.times(inner)
        return total

    def total(self, factors: np.ndarray, skipped: np.ndarray) -> np.ndarray:
        """Σ factor · U over the rows but those at the places `skipped`."""
        factors, size = _without(factors, skipped), len(self._whitener.matrix)
        direct = _without(self.direct, skipped)
        sums, result = np.zeros(size), np.zeros(len(self._whitener.whitener))
        for start in range(0, self._rows, LONGEST_SUM):
            part, more = slice(start, start + LONGEST_SUM), np.zeros(size)
            for slot in self._varying:
                more += np.bincount(slot.column[part], slot.take(part).times(factors[part]), size)
            for column, value in self._fixed:
                more[column] += factors[part].sum() if value is None else factors[part] @ value[part]
            sums += more
            result[self._whitener.direct] += direct[:, part] @ factors[part]
        return result + sums @ self._whitener.indirect

    def person_totals(self, factors: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Σ factor · U over each person's rows: some people at a time, with one to each column."""
        units, size = self._units, len(self._whitener.matrix)
        assert units.starts is not None
        edges, step = np.append(units.starts, self._rows), max(1, PEOPLE_CELLS // size)
        direct = units.totals(self.direct * factors)
        for first in range(0, units.number, step):
            own = edges[first : first + step + 1]
            part, people = slice(own[0], own[-1]), len(own) - 1
            offsets = np.repeat(np.arange(0, people * size, size), np.diff(own))
            slots = [slot.take(part) for slot in self._slots]
            places = np.array([offsets + slot.column for slot in slots], np.intp)
            terms = np.array([slot.times(factors[part]) for slot in slots], float)
            sums = np.bincount(places.ravel(), terms.ravel(), people * size).reshape(people, size)
            vectors = quick_product(self._whitener.indirect, sums.T)
            vectors[self._whitener.direct] = direct[:, first : first + step]
            yield slice(first, first + step), vectors

    def gram(
        self, roots: np.ndarray | None, skipped: np.ndarray, last: np.ndarray | None = None
    ) -> np.ndarray:
        """Σ root² · UᵀU over the rows but those at the places `skipped`. `last` is one more column of U."""
        whitener, width = self._whitener, len(self._whitener.whitener)
        fixed = np.array([slot.column for slot in self._fixed], np.intp)
        full = np.empty((len(fixed) + len(self.direct) + (last is not None), self._rows))
        given = [*(slot.times(whitener.powers[slot.column]) for slot in self._fixed), *self.direct, last]
        for row, values in zip(full, given, strict=False):
            row[:] = values if roots is None else values * roots
        full[:, skipped] = 0.0
        pairs, with_full = self._varying_sums(roots, skipped, full)
        # NumPy adds up one array pairwise, so its rounding does not grow as that of BLAS may.
        among_full = np.zeros((len(full), len(full)))
        for one, other in zip(*np.triu_indices(len(full)), strict=True):
            among_full[one, other] = among_full[other, one] = (full[one] * full[other]).sum()
        pairs[:, fixed] += with_full[:, : len(fixed)]
        pairs[fixed] += with_full[:, : len(fixed)].T
        with_full[fixed] += among_full[: len(fixed)]
        pairs[np.ix_(fixed, fixed)] += among_full[: len(fixed), : len(fixed)]

        gram = np.zeros((width + (last is not None),) * 2)
        places = np.append(whitener.direct, np.arange(width, len(gram)))
        gram[:width, :width] = quick_product(whitener.unscaled, quick_product(whitener.unscaled, pairs).T)
        gram[:width, places] += 2 * whitener.unscaled.T @ with_full[:, len(fixed) :]
        gram[np.ix_(places, places)] += among_full[len(fixed) :, len(fixed) :]
        return (gram + gram.T) / 2

    def _varying_sums(
        self, roots: np.ndarray | None, skipped: np.ndarray, full: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By column, the sums of the varying slots' scaled entries times each other, and times each row of `full`."""
        powers, size = self._whitener.powers, len(self._whitener.powers)
        columns = np.array([slot.column for slot in self._varying], np.intp).reshape(
            len(self._varying), self._rows
        )
        columns[:, skipped] = size - 1
        values = None  # where all are 1 the pairs are counted, and the powers come last
        if roots is not None or any(slot.value is not None for slot in self._varying):
            values = powers.take(columns)
            for row, slot in zip(values, self._varying, strict=True):
                row *= slot.times(1.0)
                row *= 1.0 if roots is None else roots
            values[:, skipped] = 0.0
        upper = np.zeros(size * size)
        for at in range(len(columns) - 1):
            terms = None if values is None else values[at] * values[at + 1 :]
            upper += binned(columns[at] * size + columns[at + 1 :], terms, size * size)
        pairs = upper.reshape(size, size) + upper.reshape(size, size).T
        squares, with_full = np.zeros(size), np.zeros((size, len(full)))
        for start in range(0, self._rows, CACHED_ROWS):
            part = np.s_[:, start : start + CACHED_ROWS]
            places, own = np.ascontiguousarray(columns[part]), None if values is None else values[part]
            squares += binned(places, None if own is None else own * own, size)
            for at, row in enumerate(full[part]):
                with_full[:, at] += binned(places, row if own is None else own * row, size)
        pairs[np.diag_indices(size)] += squares
        if values is None:
            return pairs * powers * powers[:, None], with_full * powers[:, None]
        return pairs, with_full


def _without(values: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    if len(skipped):
        values = values.copy()
        values[..., skipped] = 0.0
    return values
