"""The saved form of a Release, and the migrations of formats 1 and 2 (docs/formats.md)."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

from issp_spark.formula.coding import Coding
from issp_spark.release.families import FAMILIES

FORMAT = 3
INTERCEPT = "(intercept)"
# What format 3 adds, as format 2 implies it. A release that has just these values is still written in format 2.
PLAIN_MODEL = {"family": "gaussian", "offset": None, "fixed_effects": False, "marginal_effects": None}

Rule = Callable[[Any], bool]


def _number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _of(kind: type) -> Rule:
    return lambda value: isinstance(value, kind)


def _among(*choices: str) -> Rule:
    return lambda value: value in choices


def _optional(rule: Rule) -> Rule:
    return lambda value: value is None or rule(value)


def _list_of(rule: Rule) -> Rule:
    return lambda values: isinstance(values, list) and all(map(rule, values))


def _share(value: Any) -> bool:
    return _number(value) and 0 <= value <= 1


def _having(*keys: str) -> Rule:
    return lambda value: isinstance(value, dict) and set(keys) <= set(value)


def _step(value: Any) -> bool:
    return _having("name")(value) and _number(value.get("epsilon")) and _number(value.get("delta"))


def _plan(value: Any) -> bool:
    if isinstance(value, dict) and value.get("kind") == "renyi":
        costed = _list_of(lambda step: _having("name", "kind")(step) and _number(step.get("cost")))
        return costed(value.get("steps")) and _positive(value.get("total")) and _positive(value.get("alpha"))
    return _having("filter")(value)


def _effects(value: Any) -> bool:
    errors = _optional(_list_of(_optional(_positive)))
    return (
        _having("mean_slope", "standard_errors")(value)
        and _positive(value["mean_slope"])
        and errors(value["standard_errors"])
    )


_FIELDS: dict[str, Rule] = {
    "format": lambda value: value == FORMAT,
    "family": _among(*FAMILIES),
    "offset": _optional(_of(str)),
    "fixed_effects": _of(bool),
    "method": _among("auto", "gradual", "issp"),
    "formula": _optional(_having("text")),
    "features": _list_of(_of(str)),
    "coefficients": _list_of(_number),
    "intercept": _number,
    "fit_intercept": _of(bool),
    "ridge": _number,
    "residual_bound": _optional(_positive),
    "weighted": _of(bool),
    "rows": _optional(_of(int)),
    "people": _optional(_of(int)),
    "unidentified": _list_of(_of(str)),
    "clipping_mattered": _of(bool),
    "covariance_type": _among("classical", "robust"),
    "standard_errors": _optional(_list_of(_optional(_positive))),
    "noise_share": _optional(_number),
    "noise_shares": _optional(_list_of(_optional(_number))),
    "degrees_of_freedom": _optional(_positive),
    "rmse": _optional(_number),
    "r2": _optional(_number),
    "marginal_effects": _optional(_effects),
    "covariance_root": _optional(_list_of(_list_of(_number))),
    "privacy": _of(dict),
}
_PRIVACY_FIELDS: dict[str, Rule] = {
    "epsilon": _positive,
    "delta": _positive,
    "share": lambda value: _share(value) and value > 0,
    "neighbors": _among("replace", "add_remove"),
    "calibration": _among("sharp", "paper"),
    "start": _optional(_among("issp", "gradual")),
    "private": _of(bool),
    "unit": _among("row", "person"),
    "max_rows_per_id": _optional(_positive),
    "steps": _list_of(_step),
    "plan": _plan,
}


def _damaged(what: str) -> ValueError:
    return ValueError(
        f"The release is damaged: {what}. Restore it from a copy; fitting again spends more budget."
    )


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 is ISSP alone, with one noise share for all terms and no covariance."""
    errors, privacy = old.get("standard_errors"), old.get("privacy")
    return {
        **old,
        "format": 2,
        "method": "issp",
        "formula": None,
        "weighted": False,
        "people": None,
        "unidentified": [],
        "clipping_mattered": False,
        "covariance_type": "classical",
        "noise_shares": [old.get("noise_share")] * len(errors) if isinstance(errors, list) else None,
        "covariance_root": None,
        "privacy": privacy | {"share": 1.0, "start": None} if isinstance(privacy, dict) else privacy,
    }


def _check_shapes(data: Mapping[str, Any]) -> None:
    terms = data["features"] + [INTERCEPT] * data["fit_intercept"]
    errors, root = data["standard_errors"], data["covariance_root"]
    if len(data["coefficients"]) != len(data["features"]):
        raise _damaged("'coefficients' does not match 'features'")
    for name in ("standard_errors", "noise_shares", "covariance_root"):
        if data[name] is not None and len(data[name]) != len(terms):
            raise _damaged(f"{name!r} does not match 'features'")
    if not set(data["unidentified"]) <= set(terms):
        raise _damaged("'unidentified' does not match 'features'")
    if root is not None and (len({len(row) for row in root}) != 1 or not root[0]):
        raise _damaged("'covariance_root' is not a matrix")
    if errors is None:
        return
    if (effects := data["marginal_effects"]) and len(effects["standard_errors"] or ()) != len(
        data["features"]
    ):
        raise _damaged("'marginal_effects' does not match 'features'")
    if None in (data["noise_share"], data["noise_shares"], data["degrees_of_freedom"]):
        raise _damaged("'standard_errors' comes without 'noise_share' or 'degrees_of_freedom'")
    if {term for term, error in zip(terms, errors, strict=True) if error is None} != set(
        data["unidentified"]
    ):
        raise _damaged("'standard_errors' does not match 'unidentified'")


def validated(published: Mapping[str, Any]) -> dict[str, Any]:
    """A private copy of the stored fields of `published`, in the current format."""
    if not isinstance(published, Mapping):
        raise _damaged("it is not a JSON object")
    version = published.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise ValueError(
            f"The release has format {version}, newer than the format {FORMAT} that this version of "
            "issp-spark reads. Upgrade issp-spark."
        )
    if version == 1:
        published = _from_format_1(published)
    if version in (1, 2):
        if published.get("family", "gaussian") != "gaussian":
            raise _damaged(f"format {version} has no 'family'")
        published = {**published, **PLAIN_MODEL, "format": FORMAT}
    for record, fields in ((published, _FIELDS), (published.get("privacy", {}), _PRIVACY_FIELDS)):
        for name, rule in fields.items():
            if name not in record or not rule(record[name]):
                raise _damaged(f"{name!r} is missing or invalid")
    for name in ("id_column", "split"):
        if not isinstance(published["privacy"].get(name, ""), str):
            raise _damaged(f"{name!r} is invalid")
    shallow: dict[str, Any] = {**published, "covariance_root": None}
    data = {name: copy.deepcopy(shallow[name]) for name in _FIELDS}
    if (root := published["covariance_root"]) is not None:  # a deep copy of a million numbers takes seconds
        data["covariance_root"] = list(map(list, root))
    _check_shapes(data)
    if data["formula"] is not None:
        data["formula"] = Coding.from_dict(data["formula"], len(data["features"])).to_dict()
    return data


def for_saving(data: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in format 2 if that holds all of it, so that older versions can still open plain least squares."""
    saved = copy.deepcopy(dict(data))
    if any(saved[name] != value for name, value in PLAIN_MODEL.items()):
        return saved
    return {name: value for name, value in saved.items() if name not in PLAIN_MODEL} | {"format": 2}
