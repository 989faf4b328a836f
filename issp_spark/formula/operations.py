"""What each operation of a formula is, in NumPy and in Spark SQL, side by side.

Operands and results are doubles, and truth is 1 or 0. A missing value is NaN, and in SQL also null. No operation
raises, with ANSI mode on or off.

A row's value must not depend on its place. For doubles, NumPy's log, exp, sin and the like choose between routines
that round differently by the layout of the array. The routines used here always work a value at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

Array = np.ndarray

_NAN = "double('NaN')"


class Operation(NamedTuple):
    """In `sql`, {0}, {1} and {2} stand for the operands."""

    operands: int
    numpy: Callable[..., Array]
    sql: str


def unless(undefined: Array, values: Array) -> Array:
    return np.where(undefined, np.nan, values)


def _or_null(value: str) -> str:
    """Spark takes NaN for the largest number, and for equal to itself."""
    return f"nanvl({value}, double(NULL))"


def _comparison(test: np.ufunc, sign: str) -> Operation:
    return Operation(
        2,
        lambda a, b: unless(np.isnan(a) | np.isnan(b), test(a, b)),
        f"double({_or_null('{0}')} {sign} {_or_null('{1}')})",
    )


def _one_at_a_time(function: np.ufunc) -> Callable[..., Array]:
    """NumPy has no vector routines for long doubles. Adding 0 drops the sign of a zero, as Spark's atan2 does."""
    return lambda *operands: function(*(np.longdouble(each + 0.0) for each in operands)).astype(float)


def _smooth(function: np.ufunc, sql: str, defined: Callable[[Array], Array] | None = None) -> Operation:
    values = _one_at_a_time(function)
    return Operation(function.nin, (lambda a: unless(~defined(a), values(a))) if defined else values, sql)


def _where(test: Array, a: Array, b: Array) -> Array:
    return unless(np.isnan(test), np.where(test != 0, a, b))


def _power(a: Array, b: Array) -> Array:
    return unless(np.isnan(a) | np.isnan(b) | (np.isinf(b) & (np.abs(a) == 1)), np.float_power(a + 0.0, b))


_FMOD = "({0} % IF({1} = 0, NULL, {1}))"  # with the sign of the first operand
_MOD = (
    f"({_FMOD} + IF(signum({_FMOD}) * signum({{1}}) < 0, {{1}}, 0D))"  # with that of the second, as in Python
)
_HUGE = "CASE WHEN {x} > 1e150D THEN ln({x}) + ln(2D)"  # whose square would overflow

OPERATIONS = {
    "+": Operation(2, np.add, "({0} + {1})"),
    "-": Operation(2, np.subtract, "({0} - {1})"),
    "*": Operation(2, np.multiply, "({0} * {1})"),
    "/": Operation(2, lambda a, b: unless(b == 0, a / b), "try_divide({0}, {1})"),
    "%": Operation(2, np.mod, _MOD),
    "//": Operation(
        2, lambda a, b: np.rint((a - np.mod(a, b)) / b), f"rint(try_divide({{0}} - {_MOD}, {{1}}))"
    ),
    "fmod": Operation(2, np.fmod, _FMOD),
    "<": _comparison(np.less, "<"),
    "<=": _comparison(np.less_equal, "<="),
    ">": _comparison(np.greater, ">"),
    ">=": _comparison(np.greater_equal, ">="),
    "==": _comparison(np.equal, "="),
    "!=": _comparison(np.not_equal, "<>"),
    "where": Operation(
        3,
        _where,
        "CASE signum(abs({0})) WHEN 1D THEN {1} WHEN 0D THEN {2} END",
    ),
    "isnan": Operation(1, lambda a: np.isnan(a).astype(float), f"double(isnan(coalesce({{0}}, {_NAN})))"),
    # `greatest` skips a null, but not NaN.
    "minimum": Operation(2, np.minimum, f"(-greatest(coalesce(-{{0}}, {_NAN}), coalesce(-{{1}}, {_NAN})))"),
    "maximum": Operation(2, np.maximum, f"greatest(coalesce({{0}}, {_NAN}), coalesce({{1}}, {_NAN}))"),
    "abs": Operation(1, np.abs, "abs({0})"),
    "sign": Operation(1, np.sign, "signum({0})"),
    "rint": Operation(1, np.rint, "rint({0})"),
    # Spark's own floor and ceil give 64-bit integers, and 0 for NaN.
    "floor": Operation(1, np.floor, "(rint({0}) - IF(rint({0}) > {0}, 1D, 0D))"),
    "ceil": Operation(1, np.ceil, "(rint({0}) + IF(rint({0}) < {0}, 1D, 0D))"),
    "trunc": Operation(1, np.trunc, "(rint({0}) - IF(abs(rint({0})) > abs({0}), signum({0}), 0D))"),
    "power": Operation(2, _power, f"pow({_or_null('{0} + 0D')}, {_or_null('{1}')})"),
    "sqrt": Operation(1, np.sqrt, "sqrt({0})"),
    "cbrt": _smooth(np.cbrt, "cbrt({0})"),
    "exp": Operation(1, lambda a: special.inv_boxcox(a, 0.0), "exp({0})"),
    "expm1": _smooth(np.expm1, "expm1({0})"),
    "log": Operation(1, lambda a: unless(a <= 0, special.xlogy(1.0, a)), "ln({0})"),
    "log1p": Operation(1, lambda a: unless(a <= -1, special.log1p(a)), "log1p({0})"),
    # Exact at the powers of their bases, where floor() would show the last digit.
    "log2": _smooth(
        np.log2, "IF(pow(2D, rint(log2({0}))) = {0}, rint(log2({0})), log2({0}))", lambda a: a > 0
    ),
    "log10": _smooth(np.log10, "log10({0})", lambda a: a > 0),
    "sin": _smooth(np.sin, "sin({0})"),
    "cos": _smooth(np.cos, "cos({0})"),
    "tan": _smooth(np.tan, "tan({0})"),
    "arcsin": _smooth(np.arcsin, "asin({0})"),
    "arccos": _smooth(np.arccos, "acos({0})"),
    "arctan": _smooth(np.arctan, "atan({0})"),
    "arctan2": _smooth(np.arctan2, "atan2({0}, {1})"),
    "sinh": _smooth(np.sinh, "sinh({0})"),
    "cosh": _smooth(np.cosh, "cosh({0})"),
    "tanh": _smooth(np.tanh, "tanh({0})"),
    # Spark's own inverses lose their digits near 0, and asinh for a large negative number.
    "arcsinh": _smooth(
        np.arcsinh,
        f"(signum({{0}}) * {_HUGE.format(x='abs({0})')} "
        "ELSE log1p(abs({0}) + {0} * {0} / (1D + hypot(1D, {0}))) END)",
    ),
    "arccosh": _smooth(
        np.arccosh,
        _HUGE.format(x="{0}") + " WHEN {0} >= 1D THEN log1p({0} - 1D + sqrt(({0} - 1D) * ({0} + 1D))) END",
    ),
    "arctanh": _smooth(np.arctanh, "(0.5D * (log1p({0}) - log1p(-{0})))", lambda a: np.abs(a) < 1),
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# No formula names these. They round to a column's own type, and Spark has no float16.
TO_FLOAT32 = Operation(1, lambda a: a.astype(np.float32).astype(float), "double(float({0}))")
TO_FLOAT16 = Operation(1, lambda a: a.astype(np.float16).astype(float), "")
# A computed value as a level, which its last digit must not decide.
AS_LEVEL = Operation(
    1,
    lambda a: unless(np.isinf(a), np.where(np.abs(a) < 1e6, np.rint(a * 1e9) / 1e9, a)),
    "CASE WHEN abs({0}) < 1e6D THEN rint({0} * 1e9D) / 1e9D WHEN abs({0}) < double('Infinity') THEN {0} END",
)
