"""A formula fitted to a table's schema, and then to the levels that were found. It serves Spark frames too."""

from __future__ import annotations

import logging
import re
import warnings
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from issp_spark.cells.columns import BOOLEAN, NESTED, NUMBER, TEXT
from issp_spark.cells.levels import OTHERS, check_categories
from issp_spark.common.options import MAX_FEATURES, FitOptions, check_feature_count
from issp_spark.errors import SchemaError, UnidentifiedWarning
from issp_spark.formula import contrasts
from issp_spark.formula.coding import Coding
from issp_spark.formula.factors import FOUND, TRUTHS, Factor, columns_of
from issp_spark.formula.parsing import CONSTANT, Formula, parse_formula, without_dot
from issp_spark.formula.typed import Schema, leaves
from issp_spark.mechanism.level_round import Counter, Found, Level, find_levels
from issp_spark.privacy.ledger import refusal
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.recipe.design import Design

_LIST_THEM = "list them, as in C(region, levels=['north', 'south']) or --category region=north,south"

_log = logging.getLogger("issp_spark")


def require_one_model(formula: Any, features: Any, label: Any) -> None:
    if formula is not None and (features is not None or label is not None):
        raise ValueError("A formula names the label and the features itself. Give it or them, not both.")
    if formula is None and (features is None or label is None):
        raise ValueError("Give a formula, or both the label and the features.")


def label_advice(family: str, name: str, *, formula: bool = True) -> str:
    """What to do about a label that is not a number. It cannot quote the label's values, which are private."""
    if family == "poisson":
        return "A Poisson model needs counts: convert it to a numeric type."
    name = name if name.isidentifier() else f"Q({name!r})"
    example = f"""the formula "I({name} == 'yes') ~ ...\"""" if formula else f"{name} == 'yes'"
    return f"A logit needs 0 and 1: say which value is the event, as in {example}."


def require_numeric_label(schema: Schema, name: str, family: str) -> None:
    if family != "gaussian" and schema.kind(name) not in (NUMBER, BOOLEAN):
        raise SchemaError(
            f"The label {name!r} has type {schema.type_name(name)}. {label_advice(family, name)}"
        )


class Layout:
    """Makes every check that needs no row. Without a `formula`, each of `features` is a term of its own.

    `absorbed` says that each person has an intercept of their own: the option asks for that, and so does the
    `privacy_id` after a formula's bar. The fit then has no intercept, but categories are coded as if it had.
    A dot in the formula leaves out the privacy id and the `reserved` columns, such as the weights.
    """

    def __init__(
        self,
        schema: Schema,
        options: FitOptions,
        *,
        formula: str | None,
        features: Sequence[str] | None = None,
        label: str | None = None,
        found: Sequence[str] = (),
        categories: Mapping[str, Sequence[Any]] | None = None,
        privacy_id: str | None = None,
        reserved: Sequence[str | None] = (),
    ) -> None:
        listed = check_categories({} if categories is None else categories)
        self._plain = formula is None
        if formula is None:
            written = parsed = _of_columns(features, str(label), [*found, *listed])
        else:
            written = parse_formula(formula)
            parsed = parse_formula(without_dot(formula, schema.names, [privacy_id, *reserved]))
        parsed = parsed.absorbing(privacy_id)
        self.absorbed = options.fixed_effects or parsed.absorbed is not None
        self.design = Design()  # until it is settled
        self.units: float | None = None  # the noisy count of the levels round
        self.text, self.response = written.text, parsed.response
        self.factors = [self._typed(factor, schema, found, listed) for factor in parsed.factors]
        effects = self._share_factors(parsed.effects)
        if unused := [
            name for name in (*found, *listed) if name not in columns_of(self.factors, numeric=False)
        ]:
            raise ValueError(
                f"The category {unused[0]!r} is not a term of the model. Add it, or leave it out."
            )
        if not self.response.is_computed:
            require_numeric_label(schema, self.response.column, options.family)
        _check_types([self.response, *self.factors], schema)
        intercept = options.fit_intercept and parsed.intercept
        self.options = replace(options, fit_intercept=intercept, fixed_effects=self.absorbed)
        if self.options.fit_intercept and not self._plain and CONSTANT in (f.name for f in self.factors):
            raise ValueError(
                "The formula has an intercept, which the column const would repeat. Take const out. If it is "
                "not a column of ones, write Q('const')."
            )
        self.found_factors = list({f.column: f for f in self.factors if f.kind == FOUND}.values())
        self.found_columns = tuple(factor.column for factor in self.found_factors)
        if self.found_columns and not options.refined:
            raise ValueError(
                f"ISSP alone (method='issp', or an option that selects it) cannot find the levels of "
                f"{self.found_columns[0]!r}. Leave that option out, or {_LIST_THEM}."
            )
        shown, self._effects = contrasts.blocks(
            self.factors, parsed.terms, intercept or self.absorbed, effects
        )
        self._barred = sorted({at for term in effects for at in term})
        self._blocks = [*shown, *self._effects]
        if (width := self._width([1] * len(self.found_columns))) or not self.options.fit_intercept:
            check_feature_count(width)
        for message in written.warnings:
            warnings.warn(message, stacklevel=4)

    def _typed(
        self, factor: Factor, schema: Schema, found: Sequence[str], listed: Mapping[str, Any]
    ) -> Factor:
        if factor.kind not in (NUMBER, FOUND) or factor.is_computed:
            return factor
        kind = schema.kind(factor.column)
        if factor.column in listed:
            return factor.listing(listed[factor.column])
        if factor.column in found or (kind == TEXT and not self._plain):
            return replace(factor, kind=FOUND)
        return factor.listing(TRUTHS, BOOLEAN) if kind == BOOLEAN and not self._plain else factor

    def _share_factors(self, effects: Sequence[contrasts.Term]) -> list[contrasts.Term]:
        """A category on both sides of the bar is one factor, so that its terms do not repeat each other."""
        first: dict[str, int] = {}
        places = [
            first.setdefault(repr((f.value, f.kind == NUMBER)), at) for at, f in enumerate(self.factors)
        ]
        barred = {at for term in effects for at in term}
        kept = [at for at, place in enumerate(places) if place == at or at not in barred]
        self.factors = [self.factors[at] for at in kept]
        return [tuple(dict.fromkeys(kept.index(places[at]) for at in term)) for term in effects]

    @property
    def known_factors(self) -> list[Factor]:
        """The label, and the factors that need no levels found. A row marks levels only if it has them all."""
        return [self.response, *(factor for factor in self.factors if factor.kind != FOUND)]

    def _width(self, kept: Sequence[int]) -> int:
        """The number of features, if each column keeps so many of its found levels, and has a pool."""
        sizes = [
            kept[self.found_columns.index(f.column)] + 1 if f.kind == FOUND else f.size for f in self.factors
        ]
        return contrasts.feature_count(self._blocks, sizes)

    def settle(self, count: Counter, ledger: RenyiLedger | None, *, by_id: bool) -> tuple[Coding, list[str]]:
        """The coding and the features' names, after the levels round if one is needed."""
        factors, shares = self.factors, {}
        if self.found_columns:
            if ledger is None:
                raise RuntimeError("Levels cannot be found without a ledger. This is a bug.")
            _log.info("Finding the levels of the categories")
            found = find_levels(
                count, len(self.found_columns), ledger, by_person=by_id, sides=self.options.sides
            )
            levels = dict(zip(self.found_columns, self._levels(found), strict=True))
            self.units = found.units
            shares = {name: _shares(found, at, levels[name]) for at, name in enumerate(levels)}
            factors = [_with_found(f, levels[f.column]) if f.kind == FOUND else f for f in factors]
        named = list(contrasts.features(self._blocks, factors, plain=self._plain))
        if lone := dict.fromkeys(f.column for f in factors if f.kind == FOUND and len(f.levels) < 2):
            message = (
                f"Too few units share the levels of {' or '.join(map(repr, lone))} for two of them to be found "
                f"at this budget, so the fit cannot compare them. If the levels are public, {_LIST_THEM}."
            )
            if not named and ledger is not None:
                raise refusal(message, ledger.terms.epsilon, ledger.terms.delta, ledger.terms.share)
            warnings.warn(message, UnidentifiedWarning, stacklevel=2)
        self._warn_of_pooled_effects([factors[at] for at in self._barred], lone)
        saved = contrasts.with_plain_numbers(factors, [parts for _, parts in named])
        hidden = contrasts.feature_count(self._effects, [f.size for f in factors])
        effects = tuple(range(len(named) - hidden, len(named)))
        coding = Coding(self.text, self.response.name, *saved, effects)
        self.design = Design.of(coding, shares)
        return coding, [name for name, _ in named]

    def _warn_of_pooled_effects(self, barred: Sequence[Factor], lone: Collection[str]) -> None:
        for name in (
            f.column for f in barred if f.kind == FOUND and (OTHERS in f.levels or f.column in lone)
        ):
            fix = (
                _LIST_THEM
                if self.absorbed
                else f"{_LIST_THEM}; if they are people, make {name!r} the privacy id"
            )
            warnings.warn(
                f"The levels of {name!r} that are too rare to be found share one effect, so these are not its full "
                f"fixed effects. If the levels are public, {fix}.",
                UnidentifiedWarning,
                stacklevel=3,
            )

    def _levels(self, found: Found) -> list[tuple[str, ...]]:
        """Each column keeps its commonest level, and the rest are cut, rarest first, to the limit on features."""
        columns = range(len(self.found_columns))
        tops = {level.column: level for level in reversed(found.levels)}
        order = sorted(found.levels, key=lambda level: level is not tops[level.column])

        def by_column(levels: list[Level]) -> list[list[str]]:
            return [[level.level for level in levels if level.column == at] for at in columns]

        def width(number: int) -> int:
            return self._width([len(levels) for levels in by_column(order[:number])])

        number = bisect_right(range(len(order) + 1), MAX_FEATURES, key=width) - 1
        kept, cut = by_column(order[:number]), by_column(order[number:])
        return [(*kept[at], *[OTHERS] * bool(found.pooled[at] or cut[at] or not kept[at])) for at in columns]


def _shares(found: Found, column: int, kept: Sequence[str]) -> dict[str, float]:
    """About what part of the fitted units has each level that was kept."""
    sums = {level.level: level.noisy_sum for level in found.levels if level.column == column}
    listed = (1 - found.pool_shares[column] * (OTHERS in kept)) / (sum(sums.values()) or 1.0)
    shares = {level: listed * sums[level] for level in kept if level != OTHERS}
    return shares | {OTHERS: max(1 - sum(shares.values()), 0.0)}


def _with_found(factor: Factor, levels: Sequence[str]) -> Factor:
    """The budget is spent by now, so a reference that was not found gives way, and the terms' names show it."""
    if factor.place_of_reference(levels) is None:
        warnings.warn(
            f"The reference {factor.reference!r} is not among the levels found for {factor.column!r}: it is "
            f"misspelled, or too few units have it. The reference is {levels[0]!r} instead. To fix it, {_LIST_THEM}.",
            UnidentifiedWarning,
            stacklevel=2,
        )
        factor = replace(factor, name=re.sub(r", [\w=. ]*[tT]reatment\(.*", ")", factor.name), reference=None)
    return factor.listing(levels, FOUND)


def _of_columns(features: Any, label: str, categories: Sequence[str]) -> Formula:
    if isinstance(features, str):
        raise ValueError("Categories need the features as a list of columns, not one vector or array column.")
    names = list(features)
    if label in names:
        raise SchemaError(f"The label column {label!r} is also a feature. Take it out of the features.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise SchemaError(f"The feature column {twice[0]!r} is listed twice. List each feature once.")

    def spelt(name: str) -> str:
        plain = name if name.isidentifier() else f"Q({name!r})"
        return f"C({plain})" if name in categories else plain

    factors = tuple(Factor(name, ["column", name]) for name in names)
    text = f"{spelt(label)} ~ {' + '.join(map(spelt, names))}"
    return Formula(
        text, Factor(label, ["column", label]), factors, tuple((at,) for at in range(len(names))), True
    )


def _check_types(factors: Sequence[Factor], schema: Schema) -> None:
    for name in (leaf[1] for leaf in leaves(factors, schema) if leaf[0] == "column"):
        if schema.kind(name) not in (NUMBER, BOOLEAN):
            raise SchemaError(
                f"The column {name!r} has type {schema.type_name(name)}, but is used as a number. Convert it to "
                "a numeric or boolean type or, if it is a feature, make it a category with C()."
            )
    for name in columns_of(factors, numeric=False):
        if schema.kind(name) == NESTED:
            raise SchemaError(
                f"The column {name!r} has type {schema.type_name(name)}, so it cannot be a category. "
                "Give a column of text, numbers, booleans or dates."
            )
