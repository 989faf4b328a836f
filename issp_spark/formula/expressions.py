"""Functions of one row, as trees of plain JSON. Only the operations of operations.py are ever carried out.

A tree is a number, [OPERATION, TREE, ...], a spline's basis function (splines.py), or one of the leaves below. A
value is missing if a cell that it needs is null, NaN or infinite, or if it is undefined, like log(0) or 1/0. An
overflow is infinite, which a later step may undo, as in 1 / (1 + exp(x)).

    ["column", NAME]            the cell as a number
    ["is", NAME, TEXT, ...]     whether the cell is one of these levels
    ["since", NAME, TEXT]       microseconds from that date, time or time of day to the cell's
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from issp_spark.cells.times import Time, read_time
from issp_spark.formula import splines
from issp_spark.formula.operations import OPERATIONS

Tree = Any

DEEPEST = 100
LEAVES = {"column": True, "is": False, "since": None}  # whether each reads a number
FIRST_DAY = "1970-01-01 "  # before a time of day, to read it as a time


def is_column(tree: Tree) -> bool:
    return isinstance(tree, list) and tree[0] == "column"


def is_time_of_day(text: str) -> bool:
    return bool(re.match("[0-9]{2}:", text))


def time_named(text: str) -> Time | None:
    """A time of day is one on the first day of 1970."""
    return read_time(FIRST_DAY * is_time_of_day(text) + text)


def is_tree(tree: Any, room: int = DEEPEST) -> bool:
    """Whether this is a tree that may be evaluated. It may come from a file."""
    if type(tree) in (int, float):
        return abs(tree) < 1e308
    if not (room and isinstance(tree, list) and len(tree) > 1 and isinstance(tree[0], str)):
        return False
    head, *rest = tree
    if head in LEAVES:
        if not all(isinstance(part, str) and part for part in rest):
            return False
        if head == "since":
            return len(rest) == 2 and time_named(rest[1]) is not None
        return (len(rest) == 1) == (head == "column")
    if head in splines.KINDS:
        return len(rest) == 2 and is_tree(rest[0], room - 1) and splines.is_basis_function(head, rest[1])
    known = head in OPERATIONS and OPERATIONS[head].operands == len(rest)
    return known and all(is_tree(part, room - 1) for part in rest)


def branches(tree: Tree) -> Iterator[list[Any]]:
    """The tree and all those in it, but for numbers."""
    if isinstance(tree, list):
        yield tree
        for part in tree[1:]:
            yield from branches(part)


def uses(tree: Tree) -> Iterator[tuple[str, bool | None]]:
    """Each column that the tree reads, and whether it is read as a number or as text. A time is neither."""
    return ((part[1], LEAVES[part[0]]) for part in branches(tree) if part[0] in LEAVES)
