"""From the Python that a formula holds to a tree. Only what is listed here is understood, and nothing is run."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from issp_spark.cells.levels import OTHERS, text_key
from issp_spark.formula.expressions import Tree, is_column, is_time_of_day, time_named, uses
from issp_spark.formula.operations import OPERATIONS
from issp_spark.formula.tokens import DOT, METHODS, Atoms

_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "power"}
_ARITHMETIC |= {ast.Mod: "%", ast.FloorDiv: "//"}
_LOGIC = {ast.BitAnd: "*", ast.And: "*", ast.BitOr: "maximum", ast.Or: "maximum"}
_CONSTANTS: dict[str, Tree] = {"pi": math.pi, "e": math.e, "inf": ["exp", 1e3], "nan": ["/", 0.0, 0.0]}
_MODULE = r"(?:np|numpy|math|pd|pandas|patsy|scipy\.special|special|datetime|dt)\."
_OTHER_NAMES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"absolute": "abs", "fabs": "abs", "ceiling": "ceil", "fix": "trunc", "around": "round"},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "true_divide": "/"},
    **{"mod": "%", "remainder": "%", "floor_divide": "//", "pow": "power", "float_power": "power"},
    **{"pmin": "minimum", "pmax": "maximum", "ifelse": "where", "deg2rad": "radians", "rad2deg": "degrees"},
    **{"isna": "isnan", "isnull": "isnan", "notnull": "notna"},
}
_SHORTHANDS: dict[str, Callable[..., Tree]] = {
    "negative": lambda x: ["*", -1.0, x],
    "reciprocal": lambda x: ["/", 1.0, x],
    "square": lambda x: ["power", x, 2.0],
    "exp2": lambda x: ["power", 2.0, x],
    "hypot": lambda x, y: ["sqrt", ["+", ["power", x, 2.0], ["power", y, 2.0]]],
    "radians": lambda x: ["*", x, math.pi / 180],
    "degrees": lambda x: ["*", x, 180 / math.pi],
    "expit": lambda x: ["/", 1.0, ["+", 1.0, ["exp", ["*", -1.0, x]]]],
    "logit": lambda x: ["log", ["/", x, ["-", 1.0, x]]],
    "fillna": lambda x, value: ["where", ["isnan", x], value, x],
    "notna": lambda x: ["-", 1.0, ["isnan", x]],
}
_JOINS = {"logical_and": ast.And, "logical_or": ast.Or}
_OF_MANY_ROWS = {"center", "scale", "standardize", "poly", "cc", "cs", "ns", "te", "lag", "mean", "std"}
_OF_MANY_ROWS |= {"median", "sum", "min", "max", "rank", "shift", "diff", "cumsum", "qcut", "cut", "quantile"}
_OFFER = (
    "A formula may use arithmetic, comparisons, & | ~, I, C, Q, the splines bs and cr, and NumPy's functions of "
    "one row, such as log, exp, sqrt, sin, floor, round, clip, where and isin."
)


def function_name(call: ast.Call) -> str:
    name = re.sub(f"^{_MODULE}", "", ast.unparse(call.func))
    return _OTHER_NAMES.get(name, name)


def arguments(call: ast.Call, names: str, needed: int, usage: str) -> dict[str, ast.expr]:
    """By name, whether they were given by name or by place. The first `needed` must be there."""
    known = names.split()
    given = dict(zip(known, call.args, strict=False)) | {str(each.arg): each.value for each in call.keywords}
    if len(given) < len(call.args) + len(call.keywords) or not {*known[:needed]} <= given.keys() <= {*known}:
        raise ValueError(usage)
    return given


def items(node: ast.expr) -> Sequence[ast.expr]:
    """Those of a list, and none for anything else."""
    if isinstance(node, ast.Call) and function_name(node) == "array" and len(node.args) == 1:
        node = node.args[0]
    return getattr(node, "elts", [])


def chain(operation: str, parts: Sequence[Tree]) -> Tree:
    middle = len(parts) // 2
    return (
        [operation, chain(operation, parts[:middle]), chain(operation, parts[middle:])]
        if middle
        else parts[0]
    )


class Reader:
    """Each method raises ValueError, with the fix, for what is not on the list."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms

    def spelling(self, node: ast.expr | None) -> str:
        """Of a name, such as None or np.pi, and empty for anything else."""
        return self._atoms[node.id].spelling if isinstance(node, ast.Name) and node.id in self._atoms else ""

    def text(self, node: ast.expr) -> str | None:
        """What is in quotes, or the text of a date that is written as a call."""
        if isinstance(node, ast.Call) and node.args and not node.keywords:
            name, parts = function_name(node), [getattr(part, "value", None) for part in node.args]
            if name in ("Timestamp", "to_datetime", "datetime64", "as.Date") and len(parts) == 1:
                return self.text(node.args[0])
            if name in ("Timestamp", "date", "datetime") and all(type(part) is int for part in parts):
                numbers: list[Any] = [*parts, *[0] * 5]
                return "{:04d}-{:02d}-{:02d} {:02d}:{:02d}:{:02d}".format(*numbers)
        atom = self._atoms.get(node.id) if isinstance(node, ast.Name) else None
        return atom.value if atom is not None and atom.is_text else None

    def tree(self, node: ast.expr) -> Tree:
        return self.read(node)[0]

    def read(self, node: ast.expr) -> tuple[Tree, bool]:
        """The tree of `node`, and whether it is a condition."""
        if isinstance(node, ast.Name) and node.id in self._atoms:
            return self._name(node), False
        if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)):
            if not abs(node.value) < 1e308:
                raise ValueError("A number in it is too large.")
            return node.value if abs(node.value) > 2**53 else float(node.value), False
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Compare):
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            return chain("*", [self._comparison(*pair) for pair in pairs]), True
        if isinstance(node, ast.UnaryOp):
            if isinstance(node.op, (ast.Invert, ast.Not)):
                return ["-", 1.0, self._condition(node.operand)], True
            return ["*", -1.0 if isinstance(node.op, ast.USub) else 1.0, self.tree(node.operand)], False
        if isinstance(node, ast.BoolOp):
            return chain(_LOGIC[type(node.op)], [self._condition(part) for part in node.values]), True
        if isinstance(node, ast.BinOp):
            kind: Any = type(node.op)
            if kind in _LOGIC:
                return [_LOGIC[kind], self._condition(node.left), self._condition(node.right)], True
            if kind in _ARITHMETIC:
                (left, first), (right, second) = self.read(node.left), self.read(node.right)
                return [_ARITHMETIC[kind], left, right], first and second and kind is ast.Mult
            if kind is ast.BitXor:
                raise ValueError("Write a power with **, not ^.")
        raise ValueError(f"It is not supported. {_OFFER}")

    def _name(self, node: ast.Name) -> Tree:
        atom = self._atoms[node.id]
        if atom.is_text:
            raise ValueError(
                "Quoted text can only be compared with a column. To name a column, use Q('...')."
            )
        if atom.spelling == DOT:
            raise ValueError("A dot stands for terms, so it cannot be inside a function. Name the columns.")
        module, _, name = atom.spelling.partition(".")
        return (
            _CONSTANTS[name]
            if module in ("np", "numpy", "math") and name in _CONSTANTS
            else ["column", atom.value]
        )

    def _condition(self, node: ast.expr) -> Tree:
        tree, is_condition = self.read(node)
        if not is_condition and not is_column(tree):
            raise ValueError("& | and ~ join conditions, each in its own brackets: I((a > 1) & (b < 2)).")
        return tree if is_condition else ["!=", tree, 0.0]

    def _comparison(self, left: ast.expr, kind: ast.cmpop, right: ast.expr) -> Tree:
        if isinstance(kind, (ast.In, ast.NotIn)):
            among = self._among(left, right)
            return among if isinstance(kind, ast.In) else ["-", 1.0, among]
        if (sign := _SIGNS.get(type(kind))) is None:
            raise ValueError("Compare with < <= > >= == or !=, and join conditions with & or |.")
        if self.text(left) is not None:
            left, right, sign = right, left, sign.translate(str.maketrans("<>", "><"))
        if (text := self.text(right)) is None:
            return [sign, self.tree(left), self.tree(right)]
        if sign in ("==", "!="):
            return [sign, self._is(left, [text]), 1.0]
        text = re.sub(r"^[0-9]{4}-[0-9]{2}$", r"\g<0>-01", re.sub("^(?=[0-9]:)", "0", text.strip()))
        time, column = time_named(text), self.tree(left)
        if time is None or not is_column(column) or (is_time_of_day(text) and time.offset is not None):
            raise ValueError(
                "Text can only be compared with a column, by == or !=, unless it is a date or a time. Write "
                "those as '2024-01-31', '2024-01-31 09:30', '2024-01-31 09:30+01:00' or '09:30'."
            )
        return [sign, ["since", column[1], text], 0.0]

    def _is(self, node: ast.expr, texts: Sequence[str]) -> Tree:
        column, by_key = self.tree(node), {text_key(text): text for text in texts}
        if not is_column(column) or by_key.keys() & {"", OTHERS}:
            raise ValueError("Text must not be blank or *, and can only be compared with a column.")
        return ["is", column[1], *by_key.values()]

    def _among(self, node: ast.expr, listed: ast.expr) -> Tree:
        if not items(listed):
            raise ValueError("Give the values as a list, as in region.isin(['north', 'south']).")
        texts = [text for item in items(listed) if (text := self.text(item)) is not None]
        tests = [
            ["==", self.tree(node), self.tree(item)] for item in items(listed) if self.text(item) is None
        ]
        return chain("maximum", tests + ([self._is(node, texts)] if texts else []))

    def _call(self, node: ast.Call) -> tuple[Tree, bool]:
        name = function_name(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr in METHODS and "." in name:
            return self._call(
                ast.Call(ast.Name(node.func.attr), [node.func.value, *node.args], node.keywords)
            )
        if (last := name.rpartition(".")[2]) in _OF_MANY_ROWS:
            raise ValueError(
                f"{last}() makes a row's value depend on other rows, which the guarantee does not cover. Use "
                "public numbers, as in I((age - 40) / 10), I(age**2) or C(digitize(age, [30, 50])), or the "
                "splines bs() and cr() with your own knots."
            )
        if name in ("C", "bs", "cr"):
            raise ValueError(f"{name}() cannot stand inside another function.")
        if special := self._with_options(name, node):
            return special
        if name in _SHORTHANDS:
            count = _SHORTHANDS[name].__code__.co_argcount
        elif name in OPERATIONS:
            count = OPERATIONS[name].operands
        elif not (count := {"I": 1, "Q": 1, "logical_not": 1, **dict.fromkeys(_JOINS, 2)}.get(name, 0)):
            raise ValueError(f"It calls a function that is not supported. {_OFFER}")
        if node.keywords or len(node.args) != count:
            raise ValueError(
                f"{name}() takes {('one argument', 'two arguments', 'three arguments')[count - 1]}."
            )
        if name == "Q":
            if not (column := self.text(node.args[0])):
                raise ValueError("Q() takes a column's name in quotes.")
            return ["column", column], False
        if name in _JOINS:
            return self.read(ast.BoolOp(_JOINS[name](), node.args))
        if name in ("I", "logical_not"):
            return self.read(node.args[0] if name == "I" else ast.UnaryOp(ast.Not(), node.args[0]))
        parts = [self.tree(part) for part in node.args]
        return _SHORTHANDS[name](*parts) if name in _SHORTHANDS else [name, *parts], name in (
            "isnan",
            "notna",
        )

    def _with_options(self, name: str, call: ast.Call) -> tuple[Tree, bool] | None:
        """The functions whose arguments are not all plain operands."""
        if name == "isin":
            given = arguments(call, "x values", 2, "Write x.isin([1, 2]), or isin(x, [1, 2]).")
            return self._among(given["x"], given["values"]), True
        if name == "between":
            given = arguments(call, "x left right", 3, "Write x.between(1, 5), which includes both ends.")
            return self.read(ast.Compare(given["left"], [ast.LtE(), ast.LtE()], [given["x"], given["right"]]))
        if name == "clip":
            usage = "Write clip(x, 0, 100), with None for an open end."
            given = arguments(call, "x lower upper a_min a_max min max", 1, usage)
            if len(call.args) > 3:
                raise ValueError(usage)
            tree = self.tree(given.pop("x"))
            for key in ("lower", "a_min", "min", "upper", "a_max", "max"):
                if key in given and self.spelling(given[key]) != "None":
                    tree = [
                        "maximum" if key == "lower" or "min" in key else "minimum",
                        tree,
                        self.tree(given[key]),
                    ]
            return tree, False
        if name == "round":
            usage = "Write round(x), or round(x, 2) with a whole number of decimals."
            given = arguments(call, "x decimals", 1, usage)
            tree, decimals = self.tree(given["x"]), self.number(given.get("decimals", ast.Constant(0)))
            if decimals not in range(-100, 101):
                raise ValueError(usage)
            there, back = "*/" if decimals > 0 else "/*"
            scale = 10.0 ** abs(decimals)
            return [back, ["rint", [there, tree, scale]], scale] if decimals else ["rint", tree], False
        if name == "digitize":
            usage = "Write digitize(x, [30, 50]), with the edges in rising order."
            given = arguments(call, "x bins right", 2, usage)
            edges = [self.number(item) for item in items(given["bins"])]
            if not edges or edges != sorted(edges):
                raise ValueError(usage)
            sign = ">" if self.number(given.get("right", ast.Constant(0))) else ">="
            return chain("+", [[sign, self.tree(given["x"]), edge] for edge in edges]), False
        if name == "astype":
            usage = "Write astype(int) or astype(float)."
            given = arguments(call, "x dtype", 2, usage)
            if (kind := self.spelling(given["dtype"]).strip("'\"")) not in (
                "int",
                "int64",
                "float",
                "float64",
            ):
                raise ValueError(usage)
            tree = self.tree(given["x"])
            return ["trunc", tree] if "int" in kind else ["*", 1.0, tree], False
        return None

    def number(self, node: ast.expr) -> float:
        """A constant, such as -1.5 or 2 * np.pi."""

        def value(tree: Tree) -> Any:
            if not isinstance(tree, list):
                return np.float64(tree)
            return OPERATIONS[tree[0]].numpy(*map(value, tree[1:]))

        with np.errstate(all="ignore"):
            number = math.nan if any(uses(tree := self.tree(node))) else float(value(tree))
        if not math.isfinite(number):
            raise ValueError(
                "Its options must be numbers that are written out. A formula cannot see your variables."
            )
        return number
