"""From a command's settings to what it works with. Nothing here starts Spark."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from issp_spark.cells.levels import check_categories
from issp_spark.common.options import FitOptions
from issp_spark.formula import contrasts
from issp_spark.formula.factors import FOUND
from issp_spark.formula.parsing import parse_formula
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source

Settings = Mapping[str, Any]

_STAND_INS = {
    "input": ("table",),
    "label": ("formula",),
    "features": ("formula", "categories"),
    "epsilon": ("part",),
    "delta": ("part",),
}


def require(settings: Settings, *keys: str) -> None:
    missing = [key for key in keys if not settings.keys() & {key, *_STAND_INS.get(key, ())}]
    if missing:
        flags = ", ".join("INPUT (or --table)" if key == "input" else f"--{key}" for key in missing)
        advice = " --formula takes the place of --label and --features." if "label" in missing else ""
        if {"epsilon", "delta"} & set(missing):
            advice += " A common budget is --epsilon 1 with --delta well below 1 / (number of people)."
        raise ValueError(f"Missing {flags}. Give each as a flag or in a --config file.{advice}")


def _pick(settings: Settings, *keys: str) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _fields(settings: Settings, kind: Any) -> dict[str, Any]:
    return _pick(settings, *(field.name for field in fields(kind)))


def source_of(settings: Settings) -> Source:
    return Source(paths=settings.get("input", ()), **_fields(settings, Source))


def design_of(settings: Settings) -> Design:
    return Design(**_fields(settings, Design))


def _absorbs(settings: Settings) -> bool:
    """Whether the formula has the privacy id after its bar."""
    formula = settings.get("formula")
    return formula is not None and bool(parse_formula(formula).absorbing(settings.get("privacy_id")).absorbed)


def options_of(settings: Settings) -> FitOptions:
    options = FitOptions(**_fields(settings, FitOptions))
    if (options.max_rows_per_id or 1) > 1 and "privacy_id" not in settings:
        raise ValueError("--max-rows-per-id needs --privacy-id, the column that says whose a row is.")
    if options.fixed_effects and "privacy_id" not in settings:
        raise ValueError("--fixed-effects needs --privacy-id, the column that says whose a row is.")
    if _absorbs(settings):
        replace(options, fixed_effects=True)  # what conflicts with that fails here, before Spark starts
    return options


def forecast_options(settings: Settings) -> dict[str, Any]:
    """The options for a plan or a diagnosis. Each command has only the settings that it takes."""
    keys = ("epsilon", "delta", "fit_intercept", "neighbors", "max_rows_per_id", "method", "covariance_type")
    options = _pick(settings, *keys, "share", "family", "fixed_effects", "offset")
    if _absorbs(settings):
        options["fixed_effects"] = True
    if "formula" in settings and not parse_formula(settings["formula"]).intercept:
        options["fit_intercept"] = False
    return options


def planned_features(settings: Settings) -> int:
    """How many features a fit will have, without the intercept. A number stands for all that are not listed."""
    features, categories = settings.get("features", []), settings.get("categories", {})
    listed = check_categories({name: levels for name, levels in categories.items() if levels is not None})
    found = [name for name in categories if name not in listed]
    if "formula" not in settings:
        if not isinstance(features, int):
            _require_listed(found)
            features = len(set(features) - set(listed))
        return features + sum(len(levels) - 1 for levels in listed.values())
    if "features" in settings:
        raise ValueError("--formula takes the place of --features. Give one or the other.")
    formula = parse_formula(settings["formula"]).absorbing(settings.get("privacy_id"))
    if formula.removed is not None:
        raise ValueError(
            "plan reads no data, so it cannot spell out a dot. Name the terms, or give --features N."
        )
    factors = [
        f.listing(listed[f.column]) if not f.is_computed and f.column in listed else f
        for f in formula.factors
    ]
    _require_listed(found + [factor.column for factor in factors if factor.kind == FOUND])
    absorbed = bool(formula.absorbed) or settings.get("fixed_effects", False)
    intercept = absorbed or (formula.intercept and settings.get("fit_intercept", True))
    shown, effects = contrasts.blocks(factors, formula.terms, intercept, formula.effects)
    return contrasts.feature_count([*shown, *effects], [factor.size for factor in factors])


def _require_listed(found: list[str]) -> None:
    if found:
        raise ValueError(
            f"plan reads no data, so it cannot count the levels of {found[0]!r}. List them, or give the number "
            "of features that you expect, one for each level but the first: --features N."
        )
