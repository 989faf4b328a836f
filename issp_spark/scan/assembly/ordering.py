"""Puts rows in the order that folding.py needs: by person, and then by value. Travels to executors by value."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from issp_spark.scan.assembly.folding import Grouped, chained, mixed, runs
from issp_spark.scan.assembly.shape import valid

HASH_BITS = np.uint64(40)  # the other 24 bits of a sort key number the people of one block
FEW_VALUES = 2**22  # a stream holds this many of one person's values, to put them in order


def grouped(
    read: Callable[[np.ndarray], np.ndarray], people: np.ndarray, size: int, secret: int = 0
) -> Iterator[Grouped]:
    """Blocks of whole people, of about `size` valid rows. `read` gives the design at some places.

    A person's number may depend on the other rows, so seeds are drawn at random and not made from it.
    """
    order = np.argsort(people)
    order = order[people[order] >= 0]
    starts, lengths = runs(people[order])
    seeds = np.random.default_rng([secret, 1]).integers(2**64, size=len(starts), dtype=np.uint64)
    for first, end in pairwise([*runs(starts // size)[0], len(starts)]):
        person = np.repeat(np.arange(first, end), lengths[first:end])
        places = order[starts[first] : starts[first] + len(person)]
        block = valid(Grouped(read(places), person, seeds[person]))
        yield block.take(_by_value(block.design, block.person - first))


def few_rows(features: int) -> int:
    return FEW_VALUES // (features + 2)


def ordered(blocks: Iterable[Grouped], few: int) -> Iterator[Grouped]:
    """Puts the rows of each person who has at most `few` in order. Those of any other pass as they come."""
    waiting: list[Grouped] = []  # the last person so far, unless they have too many rows
    person, rows = None, 0
    for block in blocks:
        if not len(block.person):
            continue
        starts, lengths = runs(block.person)
        if block.person[0] == person and rows + lengths[0] > few:
            yield from waiting
            yield block.take(slice(lengths[0]))
            waiting, first = [], lengths[0]
        else:
            first = 0
        if block.person[-1] != person:
            if waiting or first < starts[-1]:
                yield _each_in_order(chained([*waiting, block.take(slice(first, starts[-1]))]), few)
            waiting, person, rows, first = [], block.person[-1], 0, starts[-1]
        rows += lengths[-1]
        if first < len(block.person):
            waiting.append(block.take(slice(first, None)))
    if waiting:
        yield _each_in_order(chained(waiting), few)


def _each_in_order(block: Grouped, few: int) -> Grouped:
    starts, lengths = runs(block.person)
    if len(starts) == len(block.person):
        return block
    order = _by_value(block.design, np.repeat(np.arange(len(starts)), lengths))
    as_they_came = np.flatnonzero(np.repeat(lengths > few, lengths))
    order[as_they_came] = as_they_came
    return block.take(order)


def _by_value(design: np.ndarray, person: np.ndarray) -> np.ndarray:
    """A total order: by person, by a hash of the row, which is quick to sort, and last by the row's bytes."""
    bits = design.view(np.uint64)
    factors = mixed(np.arange(1, bits.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
    hashes = mixed((bits ^ (bits >> np.uint64(32))) @ factors)
    keys = (person.astype(np.uint64) << HASH_BITS) | (hashes >> (np.uint64(64) - HASH_BITS))
    order = np.argsort(keys)
    keys = keys[order]
    tied = np.flatnonzero(keys[1:] == keys[:-1])
    for key in np.unique(keys[tied[(bits[order[tied]] != bits[order[tied + 1]]).any(axis=1)]]):
        rivals = order[np.searchsorted(keys, key) : np.searchsorted(keys, key, side="right")]
        rivals[:] = rivals[np.argsort(design[rivals].view(f"V{8 * design.shape[1]}").ravel())]
    return order
