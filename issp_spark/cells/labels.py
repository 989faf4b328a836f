"""Codes with labels, as Stata and SPSS store them. A level is a code, and is named by its label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from issp_spark.cells.levels import OTHERS, Levels, level_key, text_key

Aliases = Mapping[str, Mapping[str, str]]  # by column, other texts for its levels, each with its level


def code_names(labels: Mapping[Any, str], named: Collection[str], *, apart: bool = True) -> dict[Any, str]:
    """The text that codes are read as. One that the user has `named`, and not by its label, stays a code.

    Codes that share a label are kept `apart`, as in Other (2) and Other (3), unless that label is named.
    """
    meant, keys = set(map(level_key, named)), {code: level_key(label) for code, label in labels.items()}
    by_label = any(key in meant and key.isdigit() for key in keys.values() if key)
    shared = {key for key, codes in Counter(keys.values()).items() if apart and codes > 1} - meant
    return {
        code: labels[code].strip() + (f" ({level_key(code)})" if key in shared else "")
        for code, key in keys.items()
        if key and (by_label or key in meant or level_key(code) not in meant)
    }


def aliases(labels: Mapping[Any, str], named: Collection[str], levels: Sequence[str]) -> dict[str, str]:
    """The codes and labels of `levels`, by which a table without labels is scored. Those of no others are given.

    There are none if a level's label is another level's code, since a cell could then be either.
    """
    levels = list({text_key(level): level for level in levels}.values())
    known, names, places = Levels.of(levels), code_names(labels, named), set()
    for code, label in labels.items():
        if (place := known.position(names.get(code, code))) not in (None, known.others):
            places |= {(key, place) for key in map(level_key, (code, label)) if key not in (None, OTHERS)}
    if any(known.position(key) not in (None, known.others, place) for key, place in places):
        return {}
    uses = Counter(key for key, _ in places)
    return {key: levels[at] for key, at in sorted(places) if uses[key] == 1 and known.position(key) != at}


def check_aliases(saved: Any) -> dict[str, dict[str, str]]:
    tables = saved.values() if isinstance(saved, Mapping) else [None]
    if not all(isinstance(own, Mapping) and {*map(type, [*own, *own.values()])} <= {str} for own in tables):
        raise ValueError("The saved codes of the levels are damaged. Restore the model from a copy.")
    return {name: dict(own) for name, own in saved.items() if own}
