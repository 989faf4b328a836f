"""The marks of the levels round (docs/proof.md): each unit marks a few distinct (column, level) pairs.

A row marks its level in each column. A person marks up to k of the pairs in their own rows: one at random from
each column, then a second from each column that has one, and so on.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from issp_spark.cells.levels import OTHERS

LONGEST = 200  # characters; a longer text is never a level, so a list of levels has a bounded size
LOT_BITS = 32


class Pair(NamedTuple):
    column: int
    level: str
    marks: int
    firsts: int  # of those marks, the ones that are a unit's first in this column


class Marks(NamedTuple):
    """True counts, which must not leave the fit. Each unit has exactly one first mark in each column."""

    units: int
    pairs: list[Pair]  # the most marked first


def is_candidate(key: str) -> bool:
    return key != OTHERS and len(key) <= LONGEST


def count_marks(
    columns: Sequence[tuple[np.ndarray, Sequence[str | None]]],
    valid: np.ndarray,
    people: np.ndarray | None,
    secret: int,
    marks: int,
    most: int,
) -> Marks:
    """The `most` most marked pairs. Each column is its rows' places in a list of level keys, and that list."""
    # Equal lots go by these numbers, so their order must not depend on which row came first.
    listed = sorted({(at, key) for at, (_, keys) in enumerate(columns) for key in keys if key is not None})
    names = {name: place for place, name in enumerate(listed)}
    pairs = []
    for at, (codes, keys) in enumerate(columns):
        places = [-1 if key is None else names[at, key] for key in keys]
        pairs.append(np.array([*places, -1], dtype=np.int64)[codes])
    valid = np.logical_and.reduce([valid, *(column >= 0 for column in pairs)])
    pairs = [column[valid] for column in pairs]
    if people is None:
        marked = first = np.concatenate(pairs)
    else:
        own = np.unique(people[valid], return_inverse=True)[1]
        marked, first = _chosen(pairs, own, max(len(names), 1), secret, marks)
    counts, firsts = (np.bincount(chosen, minlength=len(names)) for chosen in (marked, first))
    candidates = (
        at for at in np.argsort(-counts, kind="stable") if counts[at] and is_candidate(listed[at][1])
    )
    top = [
        Pair(listed[at][0], listed[at][1], int(counts[at]), int(firsts[at]))
        for at in islice(candidates, most)
    ]
    return Marks(len(first) // len(columns), top)


def _chosen(
    columns: list[np.ndarray], people: np.ndarray, size: int, secret: int, marks: int
) -> tuple[np.ndarray, np.ndarray]:
    """All marks, and the first ones. Each of a person's pairs has its own lot, which owes nothing to others."""
    held = [distinct(people.astype(np.int64) * size + column) for column in columns]
    places = np.repeat(np.arange(len(held)), [len(own) for own in held])
    owners, pairs = np.divmod(np.concatenate(held), size)
    lots = np.random.default_rng(secret).integers(2**LOT_BITS, size=len(pairs))
    marked, first = choose(owners, places, lots, marks)
    return pairs[marked], pairs[first]


def distinct(values: np.ndarray) -> np.ndarray:
    """np.unique, which from NumPy 2.3 on hashes whole numbers, and takes many times as long as this sort."""
    ranked = np.sort(values, axis=None)
    return ranked[np.append(True, ranked[1:] != ranked[:-1])[: len(ranked)]]


def choose(
    owners: np.ndarray, columns: np.ndarray, lots: np.ndarray, marks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which of people's distinct pairs are marks, and which are first marks. Equal lots go in their order here.

    A pair that is no mark stays none when its owner gains more pairs, and forgetting it changes no mark.
    """
    turns = _turns(owners * (columns.max(initial=0) + 1) + columns, lots)
    return _turns(owners, (turns << LOT_BITS) + lots) < marks, turns == 0


def _turns(owners: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each entry's rank, by key, among those of its owner."""
    bits = int(keys.max(initial=0)).bit_length()
    if (
        int(owners.max(initial=0)).bit_length() + bits < 64
    ):  # the same order, and quick where owners come in runs
        order = np.argsort((owners.astype(np.int64) << bits) + keys.astype(np.int64), kind="stable")
    else:
        order = np.lexsort((keys, owners))
    turns = np.empty(len(order), dtype=np.int64)
    places, firsts = np.arange(len(order)), np.diff(owners[order], prepend=-1) != 0
    turns[order] = places - np.maximum.accumulate(places * firsts)
    return turns
