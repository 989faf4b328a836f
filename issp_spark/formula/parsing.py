"""From a formula's text to its factors and terms. Nothing in the text is ever run."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from issp_spark.cells.columns import BOOLEAN, NUMBER
from issp_spark.common.names import did_you_mean
from issp_spark.common.options import MAX_FEATURES
from issp_spark.errors import SchemaError
from issp_spark.formula import calls, splines
from issp_spark.formula.expressions import is_column, is_tree
from issp_spark.formula.factors import FOUND, TRUTHS, Factor, columns_of, listed_levels
from issp_spark.formula.functions import Reader, function_name
from issp_spark.formula.terms import EXAMPLE, Expansion, Term, too_many_terms
from issp_spark.formula.tokens import DOT, mask_names, replace_dots, spelt, split_at_bars

CONSTANT = "const"  # the column that statsmodels' add_constant makes


@dataclass(frozen=True)
class Formula:
    """Each term is a tuple of places in `factors`. `effects` are the terms after the bar.

    The terms of a dot are left out, until `without_dot` has named them.
    """

    text: str
    response: Factor
    factors: tuple[Factor, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool
    effects: tuple[tuple[int, ...], ...] = ()
    warnings: tuple[str, ...] = ()  # of terms that vanish
    removed: tuple[str, ...] | None = None  # None without a dot, and else the columns that it only takes out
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
        raise ValueError(f"formula must be text, {EXAMPLE}, but is a {type(text).__name__}.")
    try:
        return _parsed(text)
    except (RecursionError, MemoryError):
        raise ValueError("The formula is nested too deeply. Compute that part as a column.") from None


def without_dot(text: str, columns: Sequence[str], reserved: Iterable[str | None]) -> str:
    """The formula with its dot spelled out: all `columns` that are not `reserved`, and have no other part in it.

    Those with another part are the label's, those after the bar, and those with a term of their own in C() or a spline.
    """
    formula = parse_formula(text)
    if formula.removed is None:
        return text
    own = [formula.factors[term[0]] for term in formula.terms if len(term) == 1]
    taken = [formula.response, *(formula.factors[at] for term in formula.effects for at in term)]
    taken += [f for f in own if (f.marked and not f.is_computed) or (f.basis and is_column(f.value[1]))]
    left_out = {str(name).lower() for name in (*columns_of(taken), *filter(None, reserved), "")}
    left_out |= {CONSTANT} if formula.intercept else set()
    known = {name.lower() for name in columns} | left_out
    for name in (name for name in formula.removed if name.lower() not in known):
        raise SchemaError(f"The formula takes out {name!r}, which is no column.{did_you_mean(name, columns)}")
    written = {name.lower(): name for name in (*formula.columns, *formula.removed) if name not in columns}
    others = [written.get(name.lower(), name) for name in columns if name.lower() not in left_out]
    if not others:
        raise SchemaError(
            "The table has no other column for the dot in the formula to stand for. Take it out."
        )
    return replace_dots(text, f"({' + '.join(map(spelt, others))})")


@lru_cache(maxsize=32)
def _parsed(text: str) -> Formula:
    masked, atoms = mask_names(text)
    masked, *barred = split_at_bars(masked)
    reader, sides = Reader(atoms), Expansion(text, masked, atoms)
    if len(sides.left) != 1 or len(sides.left[0]) != 1:
        raise ValueError(
            f"The formula {text!r} needs one label before the ~. To add columns, write I(a + b)."
        )
    if len(sides.right) > MAX_FEATURES + 1:
        raise too_many_terms()
    (response,), _ = _factors(sides.left, sides, reader)
    if response.marked or response.basis:
        raise ValueError(
            f"The label {response.name} cannot be a category or a spline. Use a number or a comparison."
        )
    dots = {key for key, atom in atoms.items() if atom.spelling == DOT}
    factors, terms = _factors([term for term in sides.right if term and dots.isdisjoint(term)], sides, reader)
    effects: list[tuple[int, ...]] = []
    if barred:
        after = Expansion(text, "y ~ " + barred[0].replace("^", ":"), atoms)  # as fixest crosses them
        if len(barred) > 1 or not any(after.right):
            raise ValueError(
                f"Cannot read the formula {text!r}. Write one bar, and after it the columns of the fixed effects, "
                "such as 'y ~ x | person + year'. Instruments are not offered."
            )
        categories, effects = _factors([term for term in after.right if term], after, reader, len(factors))
        factors += map(_as_effect, categories)
    if not sides.right and not effects:
        raise ValueError(f"The formula {text!r} has no features and no intercept. Give a term after the ~.")
    if any(factor.value == response.value for factor in factors):
        raise ValueError(f"The label {response.name} is also a feature. Take it out of the right side.")
    formula = Formula(
        text,
        Factor(response.name, response.value),
        tuple(factors),
        tuple(terms),
        () in sides.right,
        tuple(effects),
        warnings=tuple(dict.fromkeys(sides.warnings)),
    )
    if not dots:
        return formula
    named = _factors([(part,) for part in sides.names if part not in (*dots, "1")], sides, reader)[0]
    return replace(formula, removed=tuple(name for name in columns_of(named) if name not in formula.columns))


def _factors(
    terms: Sequence[Term], sides: Expansion, reader: Reader, first: int = 0
) -> tuple[list[Factor], list[tuple[int, ...]]]:
    """The factors of `terms`, and each term by their places, which count from `first`."""
    parts = dict.fromkeys(part for term in terms for part in term)
    places = {part: place for place, part in enumerate(parts, first)}
    factors = [_factor(sides.names[part], part, reader) for part in parts]
    return factors, [tuple(places[part] for part in term) for term in terms]


def _as_effect(factor: Factor) -> Factor:
    if factor.kind == NUMBER and factor.is_computed:
        raise ValueError(
            f"{factor.name} is a number, so it cannot be a fixed effect. Put it before the bar, or inside C()."
        )
    return replace(factor, kind=FOUND, marked=True) if factor.kind == NUMBER else factor


def _factor(name: str, python: str, reader: Reader) -> Factor:
    try:
        node: Any = ast.parse(python, mode="eval").body
        called = function_name(node) if isinstance(node, ast.Call) else None
        if called == "C" or called in splines.KINDS:
            factor = (calls.category if called == "C" else calls.spline)(name, node, reader)
        else:
            tree, is_condition = reader.read(node)
            factor = Factor(name, tree, BOOLEAN, TRUTHS) if is_condition else Factor(name, tree)
        if not is_tree(factor.value):
            raise RecursionError
        if not columns_of([factor]):
            raise ValueError("It uses no column. To scale a column, write I(2 * x).")
    except SyntaxError:
        raise ValueError(f"Cannot use {name} in a formula. Put such a name inside backticks.") from None
    except ValueError as error:
        raise ValueError(f"Cannot use {name} in a formula. {error}") from None
    return factor
