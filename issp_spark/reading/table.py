"""From a Source and a Design to a DataFrame that is ready to fit or to score."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from issp_spark.cells.labels import Aliases, aliases
from issp_spark.common.names import name_key
from issp_spark.formula.factors import Factor
from issp_spark.formula.parsing import parse_formula, without_dot
from issp_spark.reading.compared import Compared
from issp_spark.reading.conversion import Conversion, Named
from issp_spark.reading.design import Design, named_values
from issp_spark.reading.formats.readers import read_parts
from issp_spark.reading.guard import guarded
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import Source
from issp_spark.spark.sql.quoting import quoted

Result = TypeVar("Result")


@dataclass(frozen=True)
class Prepared:
    """A table to fit. `features` is a str where it names a vector or array column."""

    df: DataFrame
    features: str | list[str]
    label: str
    privacy_id: str | None
    design: Design
    labels: Mapping[str, Mapping[Any, str]]  # of each category's codes

    def aliases(self, found: Named) -> Aliases:
        """Of the levels that the design names, and those that the fit has `found`."""
        named = self.design.texts
        return {
            name: aliases(labels, named[name], found.get(name, named[name]))
            for name, labels in self.labels.items()
            if labels
        }

    @property
    def arguments(self) -> dict[str, Any]:
        """For `fit_dataframe(table.df, options, **table.arguments)`. What the design does not use is left out."""
        design = self.design
        model: dict[str, Any] = {"features": self.features, "label": self.label}
        if design.formula is not None:
            listed = {name: levels for name, levels in design.categories.items() if levels}
            model = {"formula": design.formula, "categories": listed}
        every = model | {"found": design.found, "privacy_id": self.privacy_id, "weights": design.weights}
        return {key: value for key, value in every.items() if value}


@dataclass(frozen=True)
class Scoring:
    """The input's rows and columns, and `helpers`: the column of each feature, to be dropped after scoring."""

    df: DataFrame
    features: str | list[str]
    helpers: dict[str, str]
    texts: DataFrame  # each category before it is matched


def load(spark: SparkSession, source: Source, design: Design) -> Prepared:
    """Raises ValueError for input that cannot be read as meant, before any budget is spent.

    Whether that happens depends on the rows, as a fit's schema errors do. The message never holds a cell.
    """
    return reading(spark, source, lambda: prepare(_checked(convert(spark, source, design))))


def load_for_scoring(
    spark: SparkSession, source: Source, design: Design, factors: Sequence[Factor] = ()
) -> Scoring:
    """Needs only the features. A row with a missing one stays. `factors` are those of the saved model."""
    return reading(
        spark,
        source,
        lambda: _for_scoring(_checked(convert(spark, source, design, scoring=True, factors=factors))),
    )


def reading(spark: SparkSession, source: Source, action: Callable[[], Result]) -> Result:
    advice = "Check the path, that the session may read it, and that the files are whole and of one --format."
    return guarded(spark, action, f"Cannot read {source.name}", advice)


def convert(
    spark: SparkSession,
    source: Source,
    design: Design,
    *,
    scoring: bool = False,
    factors: Sequence[Factor] = (),
) -> list[Conversion]:
    if design.has_dot:
        design = _without_dot(spark, source, design)
    wanted = design.scored_columns if scoring else [*design.columns, *filter(None, [design.privacy_id])]
    parts = read_parts(spark, source, wanted, scoring=scoring)
    named, compared = named_values(factors), Compared(factors or design.factors)
    # Columns of several types are joined as doubles.
    compared.own_type = {
        name
        for name in wanted
        if name in compared.own_type and len({part.require(name).kind for part in parts}) == 1
    }
    conversions = [
        Conversion(part, source, design, scoring=scoring, named=named, compared=compared) for part in parts
    ]
    for conversion in conversions:
        seen: dict[str, str] = {}
        for name, stored in conversion.stored.items():
            if (earlier := seen.setdefault(stored.sql, name)) != name:
                raise ValueError(
                    f"{earlier!r} and {name!r} are the same column. Use it once, spelled one way."
                )
    if len({conversion.packed for conversion in conversions}) > 1:
        raise ValueError(
            f"Column {design.features[0]!r} is a vector or array in only some files. Leave the others out."
        )
    return conversions


def _without_dot(spark: SparkSession, source: Source, design: Design) -> Design:
    """A dot stands for the columns that a header or a schema names."""
    written = [*design.columns, *filter(None, [design.privacy_id])]
    parts = read_parts(spark, source, written, scoring=False)
    if any(part.format == "json" for part in parts):
        raise ValueError("In JSON any row can add a column, so a formula cannot use a dot. Name the columns.")
    names: dict[str, str] = {}
    for name in (name for part in parts for name in (*(each.name for each in part.columns), *part.unread)):
        names.setdefault(name_key(name), name)
    # As the user spells them, since their categories and clip ranges go by that.
    own = [*written, *design.categories, *design.clip, *(parse_formula(design.formula).removed or ())]
    names |= {name_key(name): name for name in own if name_key(name) in names}
    reserved = [design.privacy_id, design.weights, design.offset]
    return replace(design, formula=without_dot(str(design.formula), list(names.values()), reserved))


def prepare(conversions: list[Conversion]) -> Prepared:
    first, design = conversions[0], conversions[0].design
    person = design.privacy_id
    if person is not None and person.lower() in map(str.lower, _values(first)):
        person = f"{person} (id)"
    frames = [
        _select(each.df, _values(each) | ({person: each.person()} if person else {})) for each in conversions
    ]
    names = [feature for name in design.features for feature in first.values[name]]
    return Prepared(
        reduce(lambda a, b: a.union(b), frames),
        names[0] if first.packed else names,
        design.label,
        person,
        design,
        {name: ChainMap(*(each.stored[name].codes for each in conversions)) for name in first.texts},
    )


def _checked(conversions: list[Conversion]) -> list[Conversion]:
    for conversion in conversions:
        conversion.check()
    return conversions


def _values(conversion: Conversion) -> dict[str, str]:
    return {made: sql for name in conversion.stored for made, sql in conversion.values[name].items()}


def _select(df: DataFrame, columns: Mapping[str, str]) -> DataFrame:
    return df.selectExpr(*(f"{sql} AS {quoted(name)}" for name, sql in columns.items()))


def _for_scoring(conversions: list[Conversion]) -> Scoring:
    """A column that is a number in some files and something else in others is passed on as text."""
    helpers = {name: f"_issp_feature_{place}" for place, name in enumerate(_values(conversions[0]))}
    spelling: dict[str, str] = {}
    named = [_named(conversion.part, spelling) for conversion in conversions]
    kinds: dict[str, set[str]] = defaultdict(set)
    for name, stored in (item for columns in named for item in columns.items()):
        kinds[name].add("number" if isinstance(stored.kind, T.NumericType) else stored.kind.typeName())
    frames = [
        _select(
            conversion.df,
            {name: stored.sql if len(kinds[name]) == 1 else stored.text for name, stored in columns.items()}
            | {helpers[name]: sql for name, sql in _values(conversion).items()},
        )
        for conversion, columns in zip(conversions, named, strict=True)
    ]
    df = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)
    made = (
        name for column in conversions[0].design.feature_columns for name in conversions[0].values[column]
    )
    features = [helpers[name] for name in made]
    texts = reduce(lambda a, b: a.union(b), (_select(each.df, each.texts) for each in conversions))
    return Scoring(df, features[0] if conversions[0].packed else features, helpers, texts)


def _named(part: Part, spelling: dict[str, str]) -> dict[str, Stored]:
    """Its columns by names that Spark can tell apart, spelled as in the first part that had them."""
    earlier, named, taken = dict(spelling), {}, set()
    for place, stored in enumerate(part.columns):
        name = (
            stored.name
            if stored.name in earlier.values()
            else earlier.get(name_key(stored.name), stored.name)
        )
        name = name or f"_c{place}"
        while name.lower() in taken:
            name = f"{name}_{place}"
        taken.add(name.lower())
        named[name] = stored
        spelling.setdefault(name_key(stored.name), name)
    return named
