"""What to take from a table. A fit saves this as design.json, and `predict` reads new rows by it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from issp_spark.cells.labels import Aliases, check_aliases
from issp_spark.cells.levels import check_categories, check_matching, indicator_names
from issp_spark.common.names import did_you_mean
from issp_spark.common.options import check_feature_count
from issp_spark.formula.expressions import branches
from issp_spark.formula.factors import Factor
from issp_spark.formula.parsing import Formula, parse_formula


@dataclass(frozen=True)
class Design:
    """The columns of a fit: a `label` and `features`, or a `formula`.

    `categories` has each one's public levels, or none where they are to be found privately. One that
    `features` leaves out is added to them. `clip` maps a
    numeric column or the label to (low, high); an end that is None or infinite is open. A fit on labelled
    codes adds `aliases`.
    """

    label: str = ""
    features: Sequence[str] = ()
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    clip: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    privacy_id: str | None = None
    formula: str | None = None
    weights: str | None = None
    matching: str = "folded"
    aliases: Aliases = field(default_factory=dict)
    offset: str | None = None

    def __post_init__(self) -> None:
        for name in ("privacy_id", "formula", "weights", "offset"):
            check_optional_text(name, getattr(self, name))
        check_matching(self.matching)
        set_field(self, "aliases", check_aliases(self.aliases))
        set_field(self, "categories", _check_categories(self.categories))
        set_field(self, "features", check_names("features", self.features))
        if self.formula is None:
            self._check_features()
        else:
            self._check_formula()
        if self.weights in self.texts:
            raise ValueError(f"{self.weights!r} holds the weights, so it cannot be a category too.")
        if self.offset in self.texts:
            raise ValueError(f"{self.offset!r} is the offset, so it cannot be a category too.")
        if not isinstance(self.clip, Mapping):
            raise ValueError("clip must map column names to ranges, such as {'income': [0, 500000]}.")
        set_field(self, "clip", {name: self._check_range(name, ends) for name, ends in self.clip.items()})

    def _check_features(self) -> None:
        if not isinstance(self.label, str) or not self.label.strip():
            raise ValueError("Set label, the name of the column to predict, or a formula.")
        added = [name for name in self.categories if name not in self.features]
        set_field(self, "features", (*self.features, *added))
        if self.label in self.features:
            raise ValueError(f"{self.label!r} is the label, so it cannot be a feature or a category too.")
        names = self.feature_names
        check_feature_count(len(names))
        counts = Counter(name.lower() for name in [*names, self.label])
        if repeated := [name for name in names if counts[name.lower()] > 1]:
            raise ValueError(f"The feature {repeated[0]!r} is given twice, letter case aside. Give it once.")

    @property
    def _parsed(self) -> Formula:
        return parse_formula(self.formula).absorbing(self.privacy_id)

    @property
    def has_dot(self) -> bool:
        """Whether its columns are yet to be taken from the table."""
        return self.formula is not None and self._parsed.removed is not None

    @property
    def factors(self) -> tuple[Factor, ...]:
        return () if self.formula is None else (self._parsed.response, *self._parsed.factors)

    def _check_formula(self) -> None:
        parsed = self._parsed
        if self.features or self.label not in ("", None, parsed.label):
            raise ValueError("A formula names the label and the features. Give either it or those, not both.")
        for name in () if self.has_dot else set(self.categories) - set(parsed.feature_columns):
            hint = did_you_mean(name, parsed.feature_columns)
            raise ValueError(f"The category {name!r} is not among the formula's terms.{hint}")
        set_field(self, "label", parsed.label)

    def _check_range(self, name: str, ends: Any) -> tuple[float | None, float | None]:
        numeric = [column for column in self.columns if column not in self.texts]
        if name not in numeric and not self.has_dot:
            raise ValueError(
                f"clip names {name!r}, which is neither the label nor a numeric feature."
                + (did_you_mean(str(name), numeric) or f" Those are: {', '.join(numeric)}.")
            )
        if (
            isinstance(ends, Sequence)
            and len(ends) == 2
            and all(end is None or (isinstance(end, Real) and not isinstance(end, bool)) for end in ends)
        ):
            low = -math.inf if ends[0] is None else float(ends[0])
            high = math.inf if ends[1] is None else float(ends[1])
            if low < high:
                return (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
        raise ValueError(f"The clip range of {name!r} must be two numbers, low then high, but is {ends!r}.")

    @property
    def feature_columns(self) -> tuple[str, ...]:
        return tuple(self.features) if self.formula is None else self._parsed.feature_columns

    @property
    def scored_columns(self) -> tuple[str, ...]:
        """The columns that scoring reads."""
        return tuple(dict.fromkeys([*self.feature_columns, *filter(None, [self.offset])]))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a fit reads, but for the privacy id."""
        label = [self.label] if self.formula is None else self._parsed.label_columns
        return tuple(dict.fromkeys([*self.scored_columns, *label, *filter(None, [self.weights])]))

    @property
    def texts(self) -> Mapping[str, Sequence[str]]:
        """The columns that are not read as numbers, each with the values that are named for it."""
        if self.formula is None:
            return self.categories
        parsed = self._parsed
        named = named_values(self.factors)
        texts = [name for name in parsed.text_columns if name not in parsed.numeric_columns]
        return {name: named.get(name, ()) for name in texts} | {
            name: levels or named.get(name, ()) for name, levels in self.categories.items()
        }

    @property
    def found(self) -> tuple[str, ...]:
        """The categories whose levels the fit finds, beside those in a formula's C()."""
        return tuple(name for name, levels in self.categories.items() if not levels)

    @property
    def feature_names(self) -> list[str]:
        """The features once listed levels are encoded, such as origin=JFK. Any other column counts as one."""
        return [
            encoded
            for name in self.features
            for encoded in (indicator_names(name, self.categories.get(name, ())) or [name])
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON."""
        names = [
            known.name
            for known in fields(self)
            if known.name not in ("aliases", "offset") or getattr(self, known.name)
        ]
        return {name: getattr(self, name) for name in names} | {
            "features": list(self.features),
            "categories": {name: list(levels) for name, levels in self.categories.items()},
            "clip": {name: list(ends) for name, ends in self.clip.items()},
        }

    @classmethod
    def from_dict(cls, values: Any) -> Design:
        """Format 1 has no `matching`."""
        if not isinstance(values, Mapping) or "label" not in values:
            raise ValueError("The saved list of columns is damaged: it has no label.")
        if unknown := set(values) - {known.name for known in fields(cls)}:
            raise ValueError(
                f"The saved list of columns has the key {min(unknown)!r}, "
                "so it is damaged or comes from a newer issp-spark."
            )
        return cls(**{"matching": "exact", **values})


def named_values(factors: Iterable[Factor]) -> dict[str, tuple[str, ...]]:
    """Each column's levels, and the text that a formula compares it with."""
    named: dict[str, tuple[str, ...]] = {}
    for each in factors:
        tree = ["is", each.column, *each.levels] if each.by_key and not each.is_computed else each.value
        for _, name, *texts in (part for part in branches(tree) if part[0] == "is"):
            named[name] = tuple(dict.fromkeys([*named.get(name, ()), *texts]))
    return named


def _check_categories(categories: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(categories, Mapping):
        check_categories(categories)
    listed = check_categories({name: ls for name, ls in categories.items() if not _is_empty(ls)})
    return {name: tuple(listed.get(name, ())) for name in check_names("categories", list(categories))}


def _is_empty(levels: Any) -> bool:
    return levels is None or (isinstance(levels, (list, tuple)) and not levels)


def set_field(frozen: object, name: str, value: Any) -> None:
    object.__setattr__(frozen, name, value)


def check_optional_text(name: str, value: Any) -> None:
    if value is not None and (not isinstance(value, str) or not value.strip()):
        raise ValueError(f"{name} must be text that is not empty, but is {value!r}.")


def check_names(option: str, values: Any) -> tuple[str, ...]:
    values = [values] if isinstance(values, str) else values
    if not isinstance(values, Sequence) or not all(isinstance(v, str) and v.strip() for v in values):
        raise ValueError(f"{option} must be a list of names that are not empty, but is {values!r}.")
    return tuple(values)
