"""The levels of a categorical column, and when a value is one of them.

`spark.matching` does the same in SQL. This module needs only the standard library, so it can travel.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

OTHERS = "*"
MATCHINGS = ("folded", "exact")  # "exact" is how the designs and encoders of format 1 match

# Patterns that Python and Java read alike. A NUMBER is short enough to stay apart from others as a double.
NUMBER = r"[+-]?[0-9]{1,15}(?:\.[0-9]*)?"
SPACES = r"\x00-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
INVISIBLE = r"\xad\u200b\u200e\u200f\u2060\ufeff"


def folded(text: str) -> str:
    """`text` in one letter case, with every character taken apart."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())


def text_key(text: str) -> str:
    """The same for all spellings that differ in letter case, Unicode form, or the kind or number of spaces."""
    letters = folded(re.sub(f"[{INVISIBLE}]", "", text))
    return unicodedata.normalize("NFC", re.sub(f"[{SPACES}]+", " ", letters).strip(" "))


def level_key(value: Any) -> str | None:
    """A value's normal form, which names a level that is found. 1, 1.0 and "01" give "1"; None is missing."""
    if value is None or (isinstance(value, Real) and value != value):
        return None
    key = text_key(str(value))
    if (number := _number(key)) is not None:
        return str(int(number)) if number.is_integer() else repr(number)
    return key or None


@dataclass(frozen=True)
class Levels:
    """Where to look a value up, in this order. Each table gives a place in the list of levels."""

    spellings: dict[str, int]
    keys: dict[str, int]  # by text_key, without the levels that only their spelling tells apart
    numbers: dict[float, int]
    others: int | None

    @classmethod
    def of(cls, levels: Sequence[str], matching: str = "folded") -> Levels:
        spellings = {level: place for place, level in enumerate(levels)}
        numbers: dict[float, int] = {}
        for place, level in enumerate(levels):
            forms = [unicodedata.normalize("NFC", level), unicodedata.normalize("NFD", level)]
            if level.lower() in ("true", "false"):
                forms = [level.lower(), level.upper(), level.title()]
            for form in forms:
                spellings.setdefault(form, place)
            number = _number(level.lower())
            if number is not None and (matching == "folded" or re.fullmatch(NUMBER, level)):
                numbers.setdefault(number, place)
        keys = [text_key(level) for level in levels] if matching == "folded" else []
        counts = Counter(keys)
        unique = {key: place for place, key in enumerate(keys) if counts[key] == 1}
        return cls(spellings, unique, numbers, levels.index(OTHERS) if OTHERS in levels else None)

    def position(self, value: Any) -> int | None:
        """None if the value is missing, or neither listed nor pooled."""
        if level_key(value) is None:
            return None
        text = str(value).strip()
        key = text_key(text)
        number = float(value) if isinstance(value, bool) else _number(key)
        places = (self.spellings.get(text), self.keys.get(key), self.numbers.get(number))  # type: ignore[arg-type]
        return next((place for place in places if place is not None), self.others)


def _number(key: str) -> float | None:
    number = float(key) + 0.0 if re.fullmatch(rf"{NUMBER}(?:e[+-]?[0-9]+)?", key) else math.inf
    return number if abs(number) < 1e15 else None


def check_categories(categories: Any) -> dict[str, list[str]]:
    """`categories` as plain JSON: each column's levels as text, the reference first."""
    if not isinstance(categories, Mapping) or not all(isinstance(name, str) and name for name in categories):
        raise ValueError(
            "categories must map column names to lists of levels, such as {'origin': ['EWR', 'JFK', '*']}."
        )
    return {name: _check_levels(name, levels) for name, levels in categories.items()}


def check_matching(matching: Any) -> str:
    if matching not in MATCHINGS:
        raise ValueError(f"matching must be 'folded' or 'exact', but is {matching!r}.")
    return matching


def indicator_names(name: str, levels: Sequence[str]) -> list[str]:
    """The features that a column becomes: one for each level but the reference."""
    return [f"{name}={level}" for level in levels[1:]]


def _check_levels(name: str, levels: Any) -> list[str]:
    if isinstance(levels, str) or not isinstance(levels, Sequence) or len(levels) < 2:
        raise ValueError(
            f"Category {name!r} needs a list of at least two levels, the reference first, "
            f"but has {levels!r}. {OTHERS!r} stands for all values that are not listed."
        )
    texts = [_as_text(name, level) for level in levels]
    for text in texts:
        if texts.count(text) > 1:
            raise ValueError(f"Category {name!r} lists the level {text!r} twice. List it once.")
    return texts


def _as_text(name: str, level: Any) -> str:
    if isinstance(level, bool):
        return str(level).lower()
    if isinstance(level, Integral) or (isinstance(level, Real) and math.isfinite(level)):
        return str(level)
    if isinstance(level, str) and level.strip():
        return level.strip()
    raise ValueError(f"Each level of {name!r} must be text, a number, true or false, but one is {level!r}.")
