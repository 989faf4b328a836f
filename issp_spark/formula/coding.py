"""How raw columns become a fit's features. A release saves this as its `formula` (docs/formulas.md)."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from issp_spark.cells.columns import BOOLEAN, NUMBER
from issp_spark.cells.labels import Aliases, check_aliases
from issp_spark.cells.levels import OTHERS
from issp_spark.formula import splines
from issp_spark.formula.contrasts import Product
from issp_spark.formula.expressions import is_tree
from issp_spark.formula.factors import FOUND, LISTED, TRUTHS, Factor, columns_of, listed_levels


@dataclass(frozen=True)
class Coding:
    """A formula whose levels are known. `products` has one entry for each feature. `text` is only shown.

    `effects` has the places of the features that come from after the bar, which a printed table leaves out.
    """

    text: str
    label: str
    factors: tuple[Factor, ...]
    products: tuple[Product, ...]
    effects: tuple[int, ...] = ()
    aliases: Aliases = field(default_factory=dict)  # the codes of labelled levels

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The terms after the bar that have features, such as year or state:year."""
        terms = ((self.factors[at].name for at, _ in self.products[place]) for place in self.effects)
        return tuple(dict.fromkeys(map(":".join, terms)))

    @property
    def feature_columns(self) -> tuple[str, ...]:
        return columns_of(self.factors)

    @property
    def numeric_columns(self) -> tuple[str, ...]:
        return columns_of(self.factors, numeric=True)

    @property
    def text_columns(self) -> tuple[str, ...]:
        return columns_of(self.factors, numeric=False)

    @property
    def listed(self) -> dict[str, tuple[str, ...]]:
        return listed_levels(self.factors)

    def constant(self) -> list[float] | None:
        """Coefficients with which the features sum to 1 in every valid row, or None if the formula shows none.

        That is so where a term has every level of its categories, and the whole basis of its splines.
        """
        wholes = [_whole_of(at, factor) for at, factor in enumerate(self.factors)]
        terms: dict[tuple[tuple[str, int], ...], list[int]] = {}
        for place, parts in enumerate(self.products):
            terms.setdefault(tuple(wholes[at] for at, _ in parts), []).append(place)
        for term, places in terms.items():
            if len(places) == math.prod(size for _, size in term):
                return [float(place in places) for place in range(len(self.products))]
        return None

    def notes(self) -> list[str]:
        """A sentence or two on each category."""
        notes = []
        for factor in (factor for factor in self.factors if factor.by_key):
            if OTHERS in factor.levels:
                rest = f"All other values are pooled as {OTHERS}."
            elif factor.kind == FOUND:
                rest = f"A row with any other value is left out of the fit, and scored as {factor.levels[0]}."
            else:
                rest = "A row with any other value is left out of the fit, and gets no prediction."
            source = "found privately" if factor.kind == FOUND else "listed"
            notes.append(
                f"The levels of {factor.column} were {source}; the first is {factor.levels[0]}. {rest}"
            )
        return notes

    def to_dict(self) -> dict[str, Any]:
        return {
            "text": self.text,
            "label": self.label,
            "factors": [
                {"name": f.name, "value": copy.deepcopy(f.value), "kind": f.kind, "levels": list(f.levels)}
                for f in self.factors
            ],
            "products": [[list(part) for part in parts] for parts in self.products],
            **({"effects": list(self.effects)} if self.effects else {}),
            **({"aliases": copy.deepcopy(self.aliases)} if self.aliases else {}),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], features: int | None = None) -> Coding:
        """Raises ValueError unless `saved` is whole, uses listed operations alone and has `features` features."""
        try:
            factors = tuple(_factor(**factor) for factor in saved["factors"])
            products = tuple(tuple(_part(factors, *part) for part in parts) for parts in saved["products"])
            effects = tuple(saved.get("effects", ()))
            aliases = check_aliases(saved.get("aliases", {}))
            placed = all(type(place) is int and 0 <= place < len(products) for place in effects)
            if all(products) and placed and features in (None, len(products)):
                return cls(str(saved["text"]), str(saved["label"]), factors, products, effects, aliases)
        except (LookupError, TypeError, ValueError):
            pass
        raise ValueError(
            "The release's formula is damaged, or comes from a newer issp-spark. Restore it from a copy, or "
            "upgrade."
        )


def _whole_of(at: int, factor: Factor) -> tuple[str, int]:
    """A name for the features that sum to 1 with this factor's, and their number, which is 0 if there are none."""
    if factor.levels or not (isinstance(factor.value, list) and factor.value[0] in splines.KINDS):
        return str(at), len(factor.levels)
    return factor.name.rpartition("[")[0], splines.basis_size(factor.value[0], factor.value[2])


def _factor(name: Any, value: Any, kind: Any, levels: Any) -> Factor:
    if not (isinstance(name, str) and is_tree(value) and isinstance(levels, list)):
        raise ValueError
    if kind in (LISTED, FOUND):
        texts = {level for level in levels if isinstance(level, str) and level}
        sound = len(texts) == len(levels) > 0
    else:
        sound = tuple(levels) == {NUMBER: (), BOOLEAN: TRUTHS}[kind]
    if not sound:
        raise ValueError
    return Factor(name, value, kind, tuple(levels))


def _part(factors: tuple[Factor, ...], at: Any, level: Any) -> tuple[int, int | None]:
    if type(at) is not int or at < 0:
        raise ValueError
    levels = len(factors[at].levels)
    if not (type(level) is int and 0 <= level < levels if levels else level is None):
        raise ValueError
    return at, level
