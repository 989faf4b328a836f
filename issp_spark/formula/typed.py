"""A tree made ready for the types of one table's columns, so that each is compared in its own type.

Both backends evaluate the result: a number, [Operation, operand, ...], or one of these leaves.

    ["column", NAME], ["is", NAME, TEXT, ...]     as in a tree
    ["time", NAME, UTC]                           microseconds since 1970, in UTC or else on the clock as written
    ["time of day", NAME]                         microseconds since midnight, of text that may have no date
    ["order", NAME, OTHER]                        the exact sign of the cell less OTHER, a column's name or a Fraction
"""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, Protocol

from issp_spark.cells.columns import BOOLEAN, NUMBER, TEXT
from issp_spark.cells.times import DAY
from issp_spark.errors import SchemaError
from issp_spark.formula import splines
from issp_spark.formula.expressions import LEAVES, Tree, branches, is_column, is_time_of_day, time_named
from issp_spark.formula.factors import Factor
from issp_spark.formula.operations import AS_LEVEL, COMPARISONS, OPERATIONS, TO_FLOAT16, TO_FLOAT32

Typed = Any

# Where the last digit of an operand can change the result by a whole step.
STEPS = {*COMPARISONS, "floor", "ceil", "trunc", "rint", "sign", "%", "//", "fmod", "bs"}
_ROUNDINGS = {16: TO_FLOAT16, 32: TO_FLOAT32}
_EXACT = {"+": operator.add, "-": operator.sub, "*": operator.mul, "power": operator.pow}


class Schema(Protocol):
    """A table's types. Each method raises SchemaError if there is no such column."""

    names: list[str]

    def kind(self, name: str) -> str: ...

    def type_name(self, name: str) -> str: ...

    def holds_times(self, name: str) -> bool: ...

    def has_zone(self, name: str) -> bool: ...


def typed_value(factor: Factor, schema: Schema) -> Typed:
    """A factor's number, or the computed value that is matched with its levels."""
    value = typed(factor.value, schema)
    return [AS_LEVEL, value] if factor.by_key else value


def leaves(factors: Iterable[Factor], schema: Schema) -> Iterator[Typed]:
    """Those that evaluating the factors would read. A plain category has none."""
    values = (typed(factor.value, schema) for factor in factors if factor.is_computed or not factor.by_key)
    return (part for value in values for part in branches(value) if isinstance(part[0], str))


def typed(tree: Tree, schema: Schema, bits: int = 64) -> Typed:
    """Arithmetic is in doubles. But what float32 columns alone feed into a step is worked in float32, as in NumPy."""
    if not isinstance(tree, list):
        return float(tree)
    head, *operands = tree
    if head in LEAVES:
        return _since(tree[1], tree[2], schema) if head == "since" else tree
    if head in splines.KINDS:
        return _spline(head, tree[1], tree[2], schema)
    if head in COMPARISONS and (own := _in_own_type(tree[1], tree[2], schema)):
        return [OPERATIONS[head], *own]
    if head in STEPS:
        bits = max(_bits(part, schema) for part in operands) or 64
    parts = [typed(part, schema, bits if 0 < _bits(part, schema) <= bits else 64) for part in operands]
    if bits in _ROUNDINGS:
        parts = [[_ROUNDINGS[bits], part] for part in parts]
    return [OPERATIONS[head], *parts]


def _bits(tree: Tree, schema: Schema) -> int:
    """Of the widest column whose values reach the result. 0 for constants and truths, which suit any."""
    if not isinstance(tree, list) or tree[0] in ("is", "isnan", *COMPARISONS):
        return 0
    if tree[0] in OPERATIONS:
        return max(_bits(part, schema) for part in tree[1 + (tree[0] == "where") :])
    name = schema.type_name(tree[1]).lower() if is_column(tree) else ""
    if re.search("float16|halffloat", name):
        return 16
    return 32 if re.search(r"float32|^float($|\[)", name) else 0 if name.startswith("bool") else 64


def _in_own_type(left: Tree, right: Tree, schema: Schema) -> list[Typed] | None:
    """Two operands that compare as these do, where one is a column that doubles cannot stand for."""
    names = [side[1] for side in (left, right) if is_column(side)]
    if len(names) == 2 and any(map(schema.holds_times, names)):
        return [_time(name, all(map(schema.has_zone, names)), schema) for name in names]
    if not names or not all(_is_exact(name, schema) for name in names):
        return None
    if len(names) == 2:
        return [["order", *names], 0.0]
    if (number := exact_value(right if is_column(left) else left)) is None:
        return None
    return [["order", *names, number], 0.0][:: 1 if is_column(left) else -1]


def _is_exact(name: str, schema: Schema) -> bool:
    """By the declared type alone: the kind of an object column follows from its rows."""
    declared = schema.type_name(name)
    return declared.lower() == "object" or (
        schema.kind(name) == NUMBER and bool(re.search("(?i)int|decimal", declared))
    )


def exact_value(tree: Tree) -> Fraction | None:
    """A constant as it was written, such as -0.1 or 2**60 + 1. None for any other tree."""
    if not isinstance(tree, list):
        return Fraction(tree if tree == int(tree) and abs(tree) <= 2**64 else repr(tree))
    if tree[0] not in _EXACT:
        return None
    a, b = map(exact_value, tree[1:])
    if a is None or b is None or (tree[0] == "power" and (b not in range(129) or a not in range(2**16))):
        return None
    return value if abs(value := _EXACT[tree[0]](a, b)) < 1e308 else None


def _time(name: str, utc: bool, schema: Schema) -> Typed:
    if not schema.holds_times(name) and schema.kind(name) != TEXT:
        raise SchemaError(
            f"The column {name!r} has type {schema.type_name(name)}, but is compared with a date or a time. "
            "Convert it to a date or timestamp type."
        )
    return ["time", name, utc]


def _has_time_type(name: str, schema: Schema) -> bool:
    """Python objects have none: one text among them must not change how the others are read."""
    return schema.holds_times(name) and schema.type_name(name).lower() != "object"


def _since(name: str, text: str, schema: Schema) -> Typed:
    """A literal with a zone is an instant. One without is compared with each cell's own clock."""
    time: Any = time_named(text)
    if not is_time_of_day(text):
        cell = _time(name, time.offset is not None, schema)
    elif _has_time_type(name, schema) or schema.kind(name) in (NUMBER, BOOLEAN):
        cell = [OPERATIONS["%"], _time(name, False, schema), float(DAY)]
    else:
        cell = ["time of day", name]
    return [OPERATIONS["-"], cell, float(time.utc)]


def _spline(kind: str, x: Tree, spec: dict[str, Any], schema: Schema) -> Typed:
    """A B-spline is undefined beyond its bounds."""
    value = [splines.basis_function(kind, spec), typed(x, schema)]
    if kind == "cr":
        return value
    within = ["*", [">=", x, spec["knots"][0]], ["<=", x, spec["knots"][-1]]]
    return [OPERATIONS["/"], value, typed(within, schema)]
