"""The TOML config. Keys at the top serve every command that has the flag; [predict] and the like serve one."""

from __future__ import annotations

import codecs
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from issp_spark.common.names import did_you_mean
from issp_spark.job import values
from issp_spark.job.settings import SECTIONS, Setting, all_keys, settings_of

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# At the top these are the fit's alone, so that no other command writes where a release is published.
_FIT_ONLY = ("output", "overwrite", "outcome")
_REPLACES = {
    "input": ("table",),
    "table": ("input", "format"),
    "formula": ("label", "features"),
    "features": ("formula",),
    "part": ("epsilon", "delta"),
    "epsilon": ("part",),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_config(file: str, command: str) -> dict[str, Any]:
    """The settings that `file` gives `command`. Unknown keys are errors in every section."""
    document = _document(file)
    sections = {name: document.pop(name) for name in SECTIONS if isinstance(document.get(name), dict)}
    shared = _keyed(document, [*all_keys(), *SECTIONS], file)
    if stray := shared.keys() & set(SECTIONS):
        raise ValueError(f"{file}: {min(stray)} must be a section, written [{min(stray)}].")
    own = {
        name: _keyed(keys, list(settings_of(name)), f"{file}, [{name}]") for name, keys in sections.items()
    }
    settings = settings_of(command)

    def parsed(given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: _parse(settings[key], value, file) for key, value in given.items() if key in settings}

    if command == "budget":
        return parsed({key: value for key, value in (shared | own.get("fit", {})).items() if key == "budget"})
    if command != "fit":
        shared = {key: value for key, value in shared.items() if key not in _FIT_ONLY}
    return override(parsed(shared), parsed(own.get(command, {})))


def override(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """`top` wins. Tables merge by entry, and what `top` makes pointless is dropped from `base`."""
    pointless = {other for key in top for other in _REPLACES.get(key, ())}
    merged = {key: value for key, value in base.items() if key not in pointless}
    if top.keys() & {"features", "formula"} and base.keys() & {"features", "formula"}:
        for key in merged.keys() & {"categories", "clip"}:
            used = _columns(key, {**merged, **top})
            merged[key] = {name: value for name, value in merged[key].items() if name in used}
    for key, value in top.items():
        merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return merged


def _columns(table: str, settings: Mapping[str, Any]) -> Collection[str | None]:
    """Those to which an entry of [categories] or [clip] can still apply."""
    if "formula" not in settings:
        features = settings["features"]
        return [*(features if isinstance(features, list) else []), settings.get("label")]
    # Only now, so that --help and --version need no NumPy.
    from issp_spark.formula.expressions import is_column
    from issp_spark.formula.factors import LISTED
    from issp_spark.formula.parsing import parse_formula

    formula = parse_formula(settings["formula"])
    if formula.removed is not None:  # a dot may stand for any
        return list(settings[table])
    if table == "clip":
        return formula.numeric_columns
    return {f.column for f in formula.factors if is_column(f.value) and f.kind != LISTED}


def _document(file: str) -> dict[str, Any]:
    try:
        raw = Path(file).expanduser().read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read the config {file}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        source = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{file}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in source:
        raise ValueError(f"{file} is not UTF-8 text. Save the file as UTF-8.")
    source = re.sub(r"\r+\n?", "\n", source).rstrip("\x1a")
    try:
        return tomllib.loads(source)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file} is not valid TOML: {error}.{_hint(source, str(error))}") from None


def _hint(source: str, message: str) -> str:
    """The line that the parser stopped at, and the likely slip in it."""
    place = re.search(r"at line (\d+)", message)
    line = source.split("\n")[int(place[1]) - 1] if place else source.rstrip().rpartition("\n")[2]
    slips = {
        "[“”‘’]": 'Use straight quotes (").',
        "[\u00a0\u200b\u202f\ufeff]": "It holds a no-break or invisible space. Type the line again.",
        r'"[^"]*\\': "Put a path with backslashes in single quotes.",
        r"=\s*\d+,\d": "Write numbers with a decimal point and no commas.",
        r"(?i)=\s*(true|false|yes|no)\s*(#|$)": "Write true or false, in lower case.",
        r"=\s*[^\W\d]": "Put text in quotes.",
        r"^\s*[\w-]+\s*:": "Write key = value.",
    }
    advice = next((advice for pattern, advice in slips.items() if re.search(pattern, line)), "")
    return f"\n    {line.strip()[:200]}\n{advice}".rstrip()


def _keyed(given: Mapping[str, Any], known: list[str], place: str) -> dict[str, Any]:
    """A key may be spelled as its flag is, with hyphens."""
    keyed: dict[str, Any] = {}
    for written, value in given.items():
        key = "categories" if written == "category" else written.replace("-", "_")
        if key not in known:
            hint = did_you_mean(written, known) or " The keys are the flags in --help."
            raise ValueError(f"{place}: there is no key {written!r}.{hint}")
        if key in keyed:
            raise ValueError(f"{place}: {key} is set twice. Set it once.")
        keyed[key] = value
    return keyed


def _parse(setting: Setting, value: Any, file: str) -> Any:
    name = f"{file}: {setting.key}"
    if not setting.entries:
        return setting.parse(value, name)
    if setting.read is values.levels and isinstance(value, list):
        return dict.fromkeys(replace(setting, read=values.names).parse(value, name))
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table: a line [{setting.key}], then a line for each entry.")
    entries = dict(_flattened(value))
    for key, entry in entries.items():
        if _is_misplaced(key, entry, setting):
            raise ValueError(f"{file}: {key} stands under [{setting.key}]. Move it above the first [table].")
    return {key: setting.parse(entry, f"{name}.{key}") for key, entry in entries.items()}


def _is_misplaced(key: str, entry: Any, table: Setting) -> bool:
    """Whether a line under a table is a setting, rather than a column that is named as one is, like `method`."""
    known = {name: setting for command in SECTIONS for name, setting in settings_of(command).items()}
    namesake = known.get(key.replace("-", "_"))
    if namesake is None or key in ("features", "input", "missing"):
        return namesake is not None
    if table.read is values.levels and entry is True:
        return namesake.read is values.switch
    if isinstance(entry, str) and table.read in (values.span, values.levels):
        return (":" if table.read is values.span else ",") not in entry
    return not isinstance(entry, list)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML takes an unquoted spark.driver.memory for nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
