"""From a formula's text to its terms. formulaic works out the terms; nothing in the text is ever run."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from issp_spark.cells.columns import BOOLEAN, NUMBER
from issp_spark.formula.expressions import Atom, compiled, function_name, is_column, is_tree, text_of
from issp_spark.formula.factors import FOUND, LISTED, TRUTHS, Factor, columns_of, listed_levels
from issp_spark.formula.tokens import factor_name, mask_names, split_at_bars

_EXAMPLE = "such as 'log(wage) ~ educ + I(exper**2) + C(region)'"


@dataclass(frozen=True)
class Formula:
    """Each term is a tuple of places in `factors`. `effects` are the terms after the bar."""

    text: str
    response: Factor
    factors: tuple[Factor, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool
    effects: tuple[tuple[int, ...], ...] = ()
    absorbed: str | None = None  # the privacy id, once `absorbing` has taken it out of the effects

    def absorbing(self, privacy_id: str | None) -> Formula:
        """Without the privacy id, if that stands after the bar. It then has no terms, and scoring does not read it."""

        def is_id(factor: Factor) -> bool:
            return is_column(factor.value) and factor.column.lower() == str(privacy_id).lower()

        own = {at for term in self.effects for at in term if is_id(self.factors[at])}
        if privacy_id is None or not own:
            return self
        kept = [at for at in range(len(self.factors)) if at not in own]
        factors = tuple(self.factors[at] for at in kept)
        crossed = any(len(term) > 1 and own.intersection(term) for term in self.effects)
        if crossed or privacy_id.lower() in map(str.lower, columns_of([self.response, *factors])):
            raise ValueError(
                f"The privacy id {privacy_id!r} is absorbed, so it must stand alone after the bar, and nowhere "
                "else in the formula. To use it in a term too, copy it to another column."
            )
        effects = tuple(tuple(map(kept.index, term)) for term in self.effects if own.isdisjoint(term))
        return replace(self, factors=factors, effects=effects, absorbed=privacy_id)

    @property
    def label(self) -> str:
        return self.response.name

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_of([self.response, *self.factors])

    @property
    def label_columns(self) -> tuple[str, ...]:
        return columns_of([self.response])

    @property
    def feature_columns(self) -> tuple[str, ...]:
        return columns_of(self.factors)

    @property
    def numeric_columns(self) -> tuple[str, ...]:
        return columns_of([self.response, *self.factors], numeric=True)

    @property
    def text_columns(self) -> tuple[str, ...]:
        """Those that stand in C(), or are compared with text."""
        return columns_of([self.response, *self.factors], numeric=False)

    @property
    def listed(self) -> dict[str, tuple[str, ...]]:
        return listed_levels(self.factors)


def parse_formula(text: Any) -> Formula:
    """Raises ValueError, with the cause and the fix, unless every part is a listed function of one row.

    >>> parse_formula("log(wage) ~ educ * C(region)").columns
    ('wage', 'educ', 'region')
    """
    if not isinstance(text, str):
        raise ValueError(f"formula must be text, {_EXAMPLE}, but is a {type(text).__name__}.")
    try:
        return _parsed(text)
    except (RecursionError, MemoryError):
        raise ValueError("The formula is nested too deeply. Compute that part as a column.") from None


@lru_cache(maxsize=32)
def _parsed(text: str) -> Formula:
    masked, atoms = mask_names(text)
    masked, *barred = split_at_bars(masked)
    left, right = _sides(text, masked)
    if len(left) != 1 or len(left[0]) != 1 or left[0][0].expr == "1":
        raise ValueError(
            f"The formula {text!r} needs one label before the ~. To add columns, write I(a + b)."
        )
    response = _factor(left[0][0], masked, atoms)
    if response.marked:
        raise ValueError(f"The label {response.name} cannot be a category. Use a number or a comparison.")
    places: dict[str, int] = {}
    factors: list[Factor] = []
    terms, intercept = [], False
    for term in right:
        parts = [part for part in term if part.expr != "1"]
        intercept |= not parts
        for part in parts:
            if part.expr not in places:
                places[part.expr] = len(factors)
                factors.append(_factor(part, masked, atoms))
        if parts:
            terms.append(tuple(places[part.expr] for part in parts))
    effects = _effects(text, barred, atoms, factors)
    if not terms and not effects:
        raise ValueError(f"The formula {text!r} has no features. Give at least one after the ~.")
    if any(factor.value == response.value for factor in factors):
        raise ValueError(f"The label {response.name} is also a feature. Take it out of the right side.")
    label = Factor(response.name, response.value)
    return Formula(text, label, tuple(factors), tuple(terms), intercept, effects)


def _effects(
    text: str, barred: Sequence[str], atoms: Mapping[str, Atom], factors: list[Factor]
) -> tuple[tuple[int, ...], ...]:
    """The terms after the bar. Their factors, which are all categories, are added to `factors`."""
    if not barred:
        return ()
    masked = "y ~ " + barred[0].replace("^", ":")  # as fixest crosses them
    terms = [[part for part in term if part.expr != "1"] for term in _sides(text, masked)[1]]
    if len(barred) > 1 or not any(terms):
        raise ValueError(
            f"Cannot read the formula {text!r}. Write one bar, and after it the columns of the fixed effects, "
            "such as 'y ~ x | person + year'. Instruments are not offered."
        )
    places: dict[str, int] = {}
    for part in (part for term in terms for part in term if part.expr not in places):
        factor = _factor(part, masked, atoms)
        if factor.kind == NUMBER and not is_column(factor.value):
            raise ValueError(
                f"{factor.name} is a number, so it cannot be a fixed effect. Put it before the bar."
            )
        places[part.expr] = len(factors)
        factors.append(replace(factor, kind=FOUND) if factor.kind == NUMBER else factor)
    return tuple(tuple(places[part.expr] for part in term) for term in terms if term)


def _sides(text: str, masked: str) -> tuple[list[Sequence[Any]], list[Sequence[Any]]]:
    """formulaic's factors of each term, on the left and on the right."""
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
    from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]

    if re.search(r"(?<![\w.)])\.(?![\w.])", masked):
        raise ValueError("A formula cannot use '.' for all other columns. Name them.")
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            sides = parser.get_terms(masked)
        left, right = ([term.factors for term in side] for side in (sides.lhs, sides.rhs))
    except (FormulaicError, SyntaxError, AttributeError, LookupError, TypeError, ValueError):
        raise ValueError(
            f"Cannot read the formula {text!r}. Write one label, a ~ and the terms, {_EXAMPLE}. Put "
            "arithmetic and comparisons inside I(), and a name with spaces or signs inside backticks."
        ) from None
    return left, right


def _factor(parsed: Any, masked: str, atoms: Mapping[str, Atom]) -> Factor:
    token = parsed.token
    written = masked[token.source_start : token.source_end + 1] if "(" in parsed.expr else parsed.expr
    name = factor_name(written.removeprefix("{"), atoms)
    try:
        node = ast.parse(parsed.expr, mode="eval").body
        marked = isinstance(node, ast.Call) and function_name(node) == "C"
        factor = _category(name, node, atoms) if marked else _plain(name, node, atoms)  # type: ignore[arg-type]
        if not is_tree(factor.value):
            raise RecursionError
        if not columns_of([factor]):
            raise ValueError("It uses no column. To scale a column, write I(2 * x).")
    except SyntaxError:
        raise ValueError(f"Cannot use {name} in a formula. Put such a name inside backticks.") from None
    except ValueError as error:
        raise ValueError(f"Cannot use {name} in a formula. {error}") from None
    return factor


def _plain(name: str, node: ast.expr, atoms: Mapping[str, Atom]) -> Factor:
    tree, is_condition = compiled(node, atoms)
    return Factor(name, tree, BOOLEAN, TRUTHS) if is_condition else Factor(name, tree, NUMBER)


def _category(name: str, call: ast.Call, atoms: Mapping[str, Atom]) -> Factor:
    if len(call.args) != 1 or [keyword.arg for keyword in call.keywords] not in ([], ["levels"]):
        raise ValueError("Write C(column), or C(column, levels=['a', 'b']) with the reference first.")
    tree, is_condition = compiled(call.args[0], atoms)
    if is_condition and not call.keywords:
        return Factor(name, tree, BOOLEAN, TRUTHS, marked=True)
    if not is_column(tree):
        raise ValueError("C() takes a column, or a comparison with no levels. Compute the rest as a column.")
    if not call.keywords:
        return Factor(name, tree, FOUND, marked=True)
    items = getattr(call.keywords[0].value, "elts", [])
    levels = tuple(_level(item, atoms) for item in items)
    if len(levels) < 2:
        raise ValueError("levels must be a list of at least two, the reference first; '*' pools all others.")
    if len(set(levels) - {""}) < len(levels):
        raise ValueError("A level is blank or listed twice. List each once.")
    return Factor(name, tree, LISTED, levels, marked=True)


def _level(node: ast.expr, atoms: Mapping[str, Atom]) -> str:
    if (text := text_of(node, atoms)) is not None:
        return text.strip()
    number = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    if not (isinstance(number, ast.Constant) and isinstance(number.value, (int, float))):
        raise ValueError("Each level must be text in quotes, a number, True or False.")
    return str(number.value if number is node else -number.value)
