"""From a stream of rows, sorted by person and then by value, to people. Travels to executors by value.

What becomes of a person follows from that person's rows and seed alone, bit for bit, wherever the stream is cut
into blocks. Memory does not grow with a person's rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import qr  # by name: cloudpickle would make executors import a module of NumPy 1

from issp_spark.scan.units import Units


class Grouped(NamedTuple):
    """Rows with each person's together. The last person may go on in the next block."""

    design: np.ndarray  # the intercept's column, the features, then the label
    person: np.ndarray  # a number that changes where the person does
    seed: np.ndarray  # 64 random-looking bits of the row's person

    def take(self, chosen: np.ndarray | slice) -> Grouped:
        if isinstance(chosen, np.ndarray) and chosen.dtype != bool:
            return Grouped(*(part.take(chosen, axis=0) for part in self))  # faster than indexing
        return Grouped(self.design[chosen], self.person[chosen], self.seed[chosen])


def mixed(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's finalizer, a one-to-one scrambling of 64-bit words."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run of equal values."""
    starts = np.flatnonzero(np.concatenate([[len(values) > 0], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


def _places(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each row's place within its run."""
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


def chained(blocks: Sequence[Grouped]) -> Grouped:
    return Grouped(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def capped(blocks: Iterable[Grouped], cap: int) -> Iterator[Grouped]:
    """At most `cap` rows of each person, in their order: those whose lots are lowest.

    A lot comes from the seed and the row's place among that person's rows. A hash of the values would not do:
    equal rows would share it, so a common value would be kept no more often than a rare one.
    """
    waiting: list[Grouped] = []
    person, seen, carried, arrived = None, 0, 0, 0
    for block in blocks:
        if not len(block.person):
            continue
        starts, lengths = runs(block.person)
        places = _places(starts, lengths)
        if block.person[0] == person:
            places[: lengths[0]] += seen
        person, seen = block.person[-1], places[-1] + 1
        waiting.append(block._replace(seed=mixed(mixed(block.seed) + places.astype(np.uint64))))
        arrived += len(places)
        if arrived >= carried:  # under a large cap, sorting the carried rows with each block would stall
            kept = _lowest(chained(waiting), cap)
            last = runs(kept.person)[0][-1]
            yield kept.take(slice(last))
            waiting, carried, arrived = [kept.take(slice(last, None))], len(kept.person) - last, 0
    if waiting:
        yield _lowest(chained(waiting), cap)


def _lowest(block: Grouped, cap: int) -> Grouped:
    starts, lengths = runs(block.person)
    if lengths.max() <= cap:
        return block
    order = np.lexsort((block.seed, np.repeat(starts, lengths)))
    return block.take(np.sort(order[_places(starts, lengths) < cap]))


def folded(blocks: Iterable[Grouped]) -> Iterator[Units]:
    """Whole people. One with more rows than columns becomes a triangular factor."""
    carried, absorbed = None, 0  # the last person so far, and the rows by which folding has shortened them
    for block in blocks:
        if not len(block.person):
            continue
        if carried is not None:
            block = chained([carried, block])
        starts, sizes = runs(block.person)
        sizes[0] += absorbed
        last = starts[-1]
        if last:
            yield _people(block.design[:last], starts[:-1], sizes[:-1])
        design = _shortened(block.design[last:])
        carried = block.take(slice(last, last + len(design)))._replace(design=design)
        absorbed = sizes[-1] - len(design)
    if carried is not None:
        yield _people(carried.design, np.array([0]), np.array([len(carried.design) + absorbed]))


def _chunk(columns: int) -> int:
    """The most rows that are factored at once."""
    return max(1024, 4 * columns)


def _shortened(design: np.ndarray) -> np.ndarray:
    """While one person has more rows than a chunk, the first chunk gives way to its factor."""
    chunk = _chunk(design.shape[1])
    factor, start = design[:0], 0
    while (end := start + chunk - len(factor)) < len(design):
        factor, start = np.asarray(qr(np.vstack([factor, design[start:end]]), mode="r")), end
    return np.vstack([factor, design[start:]])


def _padded(lengths: np.ndarray) -> np.ndarray:
    """Lengths rounded up to one of four in each octave, so that a block needs few calls of LAPACK."""
    steps = 2 ** np.maximum(np.frexp(lengths - 1)[1] - 3, 3)
    return -(-lengths // steps) * steps


def _factors(design: np.ndarray, starts: np.ndarray, lengths: np.ndarray, height: int) -> np.ndarray:
    """The factor of each of these runs of rows, under which go rows of zeros up to `height`."""
    places = np.arange(height)
    stack = design.take(starts[:, None] + places, axis=0, mode="clip")
    stack[places >= lengths[:, None]] = 0.0
    return np.asarray(qr(stack, mode="r"))


def _factor(design: np.ndarray) -> np.ndarray:
    """Of one person with more rows than a chunk."""
    design = _shortened(design)
    lengths = np.array([len(design)])
    return _factors(design, np.array([0]), lengths, _padded(lengths)[0])[0]


def _people(design: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> Units:
    """LAPACK gets each person as a matrix of its own, so those who share a call do not affect one another."""
    columns = design.shape[1]
    lengths, long = np.diff(starts, append=len(design)), sizes > columns
    if long.any():
        kept = np.where(long, columns, lengths)
        firsts = np.cumsum(kept) - kept
        result = design.take(np.repeat(starts - firsts, kept) + np.arange(kept.sum()), axis=0)
        heights = np.where(lengths > _chunk(columns), 0, _padded(lengths))
        for height in np.unique(heights[long]):
            people = np.flatnonzero(long & (heights == height))
            if height:
                factors = _factors(design, starts[people], lengths[people], height)
            else:
                factors = np.stack([_factor(design[starts[at] : starts[at] + lengths[at]]) for at in people])
            result[firsts[people, None] + np.arange(columns)] = factors
        design, starts = result, firsts
    return Units(np.ascontiguousarray(design[:, 1:]), design[:, 0].copy(), starts, sizes)
