"""The calls that make one factor of several features: C() for a category, and bs() and cr() for a spline."""

from __future__ import annotations

import ast
import re
from typing import Any

from issp_spark.cells.columns import BOOLEAN
from issp_spark.formula import splines
from issp_spark.formula.expressions import Tree
from issp_spark.formula.factors import FOUND, TRUTHS, Factor
from issp_spark.formula.functions import Reader, arguments, function_name, items

_TREATMENT = r"(?:(?:patsy\.)?(?:contrasts\.|builtins\.)?Treatment|contr\.treatment)"
_SPLINE_OPTIONS = {
    "bs": "x df knots degree include_intercept lower_bound upper_bound",
    "cr": "x df knots lower_bound upper_bound constraints",
}


def category(name: str, call: ast.Call, reader: Reader) -> Factor:
    usage = (
        "Write C(column), C(column, Treatment('a')) to choose the reference, or C(column, levels=['a', 'b']) with "
        "the reference first. Other contrasts are not offered."
    )
    given = arguments(call, "data contrast levels contrasts", 1, usage)
    tree, is_condition = reader.read(given["data"])
    factor = Factor(name, tree, FOUND, marked=True)
    if contrast := given.get("contrast", given.get("contrasts")):
        called = isinstance(contrast, ast.Call)
        if not re.fullmatch(_TREATMENT, function_name(contrast) if called else reader.spelling(contrast)):  # type: ignore[arg-type]
            raise ValueError(usage)
        chosen = [*arguments(contrast, "reference base", 0, usage).values()] if called else []  # type: ignore[arg-type]
        if len(chosen) > 1:
            raise ValueError(usage)
        if chosen and reader.spelling(chosen[0]) != "None":
            factor = Factor(name, tree, FOUND, marked=True, reference=_level(chosen[0], reader))
    if "levels" in given:
        levels = tuple(_level(item, reader) for item in items(given["levels"]))
        if len(levels) < 2:
            raise ValueError(
                "levels must be a list of at least two, the reference first; '*' pools all others."
            )
        if len(set(levels) - {""}) < len(levels):
            raise ValueError("A level is blank or listed twice. List each once.")
        return factor.listing(levels)
    return factor.listing(TRUTHS, BOOLEAN) if is_condition else factor


def _level(node: ast.expr, reader: Reader) -> str:
    if (text := reader.text(node)) is not None:
        return text.strip()
    number = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    if not (isinstance(number, ast.Constant) and isinstance(number.value, (int, float))):
        raise ValueError("Each level must be text in quotes, a number, True or False.")
    return str(number.value if number is node else -number.value)


def spline(name: str, call: ast.Call, reader: Reader) -> Factor:
    kind = function_name(call)
    example = f"{kind}(age, knots=[30, 50], lower_bound=18, upper_bound=90)"
    given = arguments(call, _SPLINE_OPTIONS[kind], 1, f"Write it as in {example}.")
    x, listed = reader.tree(given.pop("x")), given.pop("knots", None)
    given = {key: node for key, node in given.items() if reader.spelling(node) != "None"}
    if "constraints" in given:
        raise ValueError(
            "Leave constraints out. Beside an intercept, the first basis function is dropped instead."
        )
    options = {"degree": 3.0} | {key: reader.number(node) for key, node in given.items()}
    inner = [] if listed is None else sorted(map(reader.number, items(listed)))
    whole = kind == "cr" or bool(options.get("include_intercept"))
    spec: dict[str, Any] = {
        "knots": [options.get("lower_bound"), *inner, options.get("upper_bound")],
        "degree": int(options["degree"]),
    }
    if kind == "cr":  # as in patsy, a knot may repeat a bound
        spec["knots"] = list(dict.fromkeys(spec["knots"]))
    size = splines.basis_size(kind, spec) - (not whole)
    if None in spec["knots"] or (
        not inner and not isinstance(listed, (ast.List, ast.Tuple)) and options.get("df") != size
    ):
        raise ValueError(
            "Knots or bounds that are left to the data make a row's value depend on other rows, which the guarantee "
            f"does not cover. Write them all out, as in {example}."
        )
    if options.get("df", size) != size:
        raise ValueError(f"Its knots give {size} features. Leave df out.")
    if not (
        size and spec["degree"] == options["degree"] and splines.is_basis_function(kind, spec | {"place": 0})
    ):
        raise ValueError(
            f"It needs up to {splines.MOST_KNOTS} knots between lower_bound and upper_bound, and a whole degree "
            f"of up to {splines.HIGHEST_DEGREE}."
        )
    basis: list[Tree] = [[kind, x, spec | {"place": place + (not whole)}] for place in range(size)]
    return Factor(name, basis[0], basis=tuple(basis), whole=whole)
