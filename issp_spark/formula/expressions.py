"""Functions of one row, as trees of plain JSON. Only the operations listed here are ever carried out.

A tree is a number, ["column", NAME], ["is", NAME, TEXT] or [OPERATION, TREE, ...]. Its value is a double,
and truth is 1 or 0. A value is missing if a cell that it needs is null, NaN or infinite, or if it is
undefined, like log(0) or 1/0. An overflow is infinite, which a later step may undo, as in 1 / (1 + exp(x)).
"""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from issp_spark.cells.levels import OTHERS, text_key

Tree = Any

DEEPEST = 100
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "power"}
_LOGIC = {ast.BitAnd: "*", ast.And: "*", ast.BitOr: "maximum", ast.Or: "maximum"}
_FUNCTIONS = {"log": 1, "log1p": 1, "exp": 1, "sqrt": 1, "abs": 1, "power": 2, "minimum": 2, "maximum": 2}
_BASES = {"log2": 2, "log10": 10}
_OPERANDS = _FUNCTIONS | dict.fromkeys([*COMPARISONS.values(), *_ARITHMETIC.values()], 2)
_OF_MANY_ROWS = {"center", "scale", "standardize", "poly", "bs", "cr", "cc", "cs", "te", "lag", "mean", "std"}
_OF_MANY_ROWS |= {"median", "sum", "min", "max", "rank", "shift", "diff", "cumsum", "qcut", "cut", "quantile"}
_OFFER = f"A formula may use + - * / **, comparisons, & | ~, I, C, Q, {', '.join(_FUNCTIONS | _BASES)}."


class Atom(NamedTuple):
    """A column's name or a quoted text, which the parser sees as a plain identifier."""

    value: str
    is_text: bool
    spelling: str


def function_name(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.").removeprefix("numpy.")


def text_of(node: ast.expr, atoms: Mapping[str, Atom]) -> str | None:
    atom = atoms.get(node.id) if isinstance(node, ast.Name) else None
    return atom.value if atom is not None and atom.is_text else None


def compiled(node: ast.expr, atoms: Mapping[str, Atom]) -> tuple[Tree, bool]:
    """The tree of `node`, and whether it is a condition. Raises ValueError for anything not on the list."""
    if isinstance(node, ast.Name) and node.id in atoms:
        if atoms[node.id].is_text:
            raise ValueError(
                "Quoted text can only be compared with a column. To name a column, use Q('...')."
            )
        return ["column", atoms[node.id].value], False
    if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)):
        if not abs(node.value) < 1e308:
            raise ValueError("A number in it is too large.")
        return float(node.value), False
    if isinstance(node, ast.Call):
        return _call(node, atoms)
    if isinstance(node, ast.Compare):
        return _comparison(node, atoms), True
    if isinstance(node, ast.UnaryOp):
        if isinstance(node.op, (ast.Invert, ast.Not)):
            return ["-", 1.0, _condition(node.operand, atoms)], True
        return ["*", -1.0 if isinstance(node.op, ast.USub) else 1.0, compiled(node.operand, atoms)[0]], False
    if isinstance(node, ast.BoolOp):
        return _chain(_LOGIC[type(node.op)], [_condition(part, atoms) for part in node.values]), True
    if isinstance(node, ast.BinOp):
        kind: Any = type(node.op)
        if kind in _LOGIC:
            return [_LOGIC[kind], _condition(node.left, atoms), _condition(node.right, atoms)], True
        if kind in _ARITHMETIC:
            (left, first), (right, second) = compiled(node.left, atoms), compiled(node.right, atoms)
            return [_ARITHMETIC[kind], left, right], first and second and kind is ast.Mult
        if kind is ast.BitXor:
            raise ValueError("Write a power with **, not ^.")
    raise ValueError(f"It is not supported. {_OFFER}")


def _chain(operation: str, parts: list[Tree]) -> Tree:
    return parts[0] if len(parts) == 1 else [operation, _chain(operation, parts[:-1]), parts[-1]]


def _condition(node: ast.expr, atoms: Mapping[str, Atom]) -> Tree:
    tree, is_condition = compiled(node, atoms)
    if not is_condition and not is_column(tree):
        raise ValueError("& | and ~ join conditions, each in its own brackets: I((a > 1) & (b < 2)).")
    return tree if is_condition else ["!=", tree, 0.0]


def _comparison(node: ast.Compare, atoms: Mapping[str, Atom]) -> Tree:
    parts: list[Tree] = []
    for left, kind, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
        sign = COMPARISONS.get(type(kind))
        if sign is None:
            raise ValueError("Compare with < <= > >= == or !=, and join conditions with & or |.")
        if text_of(left, atoms) is not None:
            left, right = right, left
        first, text = compiled(left, atoms)[0], text_of(right, atoms)
        if text is None:
            parts.append([sign, first, compiled(right, atoms)[0]])
        elif sign in ("==", "!=") and is_column(first) and text_key(text) not in ("", OTHERS):
            parts.append([sign, ["is", first[1], text], 1.0])
        else:
            raise ValueError(
                "Text must not be blank or *, and can only be compared with a column, by == or !=."
            )
    return _chain("*", parts)


def _call(node: ast.Call, atoms: Mapping[str, Atom]) -> tuple[Tree, bool]:
    name = function_name(node)
    if name.rpartition(".")[2] in _OF_MANY_ROWS:
        raise ValueError(
            f"{name.rpartition('.')[2]}() makes a row's value depend on other rows, which the guarantee does "
            "not cover. Use public numbers, as in I((age - 40) / 10), and powers such as I(age**2)."
        )
    if name == "C":
        raise ValueError("C() cannot stand inside another function.")
    operands = (_FUNCTIONS | dict.fromkeys([*_BASES, "I", "Q"], 1)).get(name)
    if operands is None:
        raise ValueError(f"It calls a function that is not supported. {_OFFER}")
    if node.keywords or len(node.args) != operands:
        raise ValueError(f"{name}() takes {'one argument' if operands == 1 else 'two arguments'}.")
    if name == "Q":
        if not (column := text_of(node.args[0], atoms)):
            raise ValueError("Q() takes a column's name in quotes.")
        return ["column", column], False
    if name == "I":
        return compiled(node.args[0], atoms)
    parts = [compiled(part, atoms)[0] for part in node.args]
    return (["/", ["log", *parts], math.log(_BASES[name])] if name in _BASES else [name, *parts]), False


def is_column(tree: Tree) -> bool:
    return isinstance(tree, list) and tree[0] == "column"


def is_tree(tree: Any, room: int = DEEPEST) -> bool:
    """Whether this is a tree that may be evaluated. It may come from a file."""
    if type(tree) in (int, float):
        return abs(tree) < 1e308
    if not (room and isinstance(tree, list) and tree and isinstance(tree[0], str)):
        return False
    if tree[0] in ("column", "is"):
        return len(tree) == 2 + (tree[0] == "is") and all(isinstance(part, str) and part for part in tree[1:])
    return _OPERANDS.get(tree[0]) == len(tree) - 1 and all(is_tree(part, room - 1) for part in tree[1:])


def uses(tree: Tree) -> Iterator[tuple[str, bool]]:
    """Each column that the tree reads, and whether it is read as a number."""
    if isinstance(tree, list):
        if tree[0] in ("column", "is"):
            yield tree[1], tree[0] == "column"
        else:
            for part in tree[1:]:
                yield from uses(part)
