"""The levels of a categorical column, and when a value is one of them.

The rules are the tables of `Levels`, which NumPy and Spark SQL (spark/sql/matching.py) both look a cell's text up in.
This module needs only the standard library, so it can travel.
"""

from __future__ import annotations

import datetime as dt
import math
import re
import struct
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from issp_spark.cells.times import DAY, read_time

OTHERS = "*"
MATCHINGS = ("folded", "exact")  # "exact" is how the designs and encoders of format 1 match
TRUTH_VALUES = {"false": 0.0, "true": 1.0}

# Patterns that Python and Java read alike. A NUMBER is short enough to stay apart from others as a double.
NUMBER = r"[+-]?[0-9]{1,16}(?:\.[0-9]*)?"
SPACES = r"\x00-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
INVISIBLE = r"\xad\u200b\u200e\u200f\u2060\ufeff"

_NUMBER = re.compile(rf"{NUMBER}(?:e[+-]?[0-9]+)?")


def folded(text: str) -> str:
    """`text` in one letter case, with every character taken apart."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())


def text_key(text: str) -> str:
    """The same for all spellings that differ in letter case, Unicode form, or the kind or number of spaces."""
    if text.isascii() and text.isprintable():
        return " ".join(text.lower().split())
    letters = folded(re.sub(f"[{INVISIBLE}]", "", text))
    return unicodedata.normalize("NFC", re.sub(f"[{SPACES}]+", " ", letters).strip(" "))


def level_key(value: Any) -> str | None:
    """A value's normal form, which names a level that is found. 1, 1.0 and "01" give "1"; None is missing."""
    if value is None or (isinstance(value, Real) and value != value):
        return None
    key = text_key(str(value))
    if (number := _number(key)) is not None:
        return str(int(number)) if number.is_integer() else repr(number)
    return time.key if (time := read_time(key)) else key or None


@dataclass(frozen=True)
class Levels:
    """Where to look a value up, in this order. Each table gives a place in the list of levels."""

    others: int | None
    spellings: dict[str, int] = field(default_factory=dict)
    keys: dict[str, int] = field(default_factory=dict)  # by text_key, without levels that share theirs
    numbers: dict[float, int] = field(default_factory=dict)
    instants: dict[int, int] = field(default_factory=dict)  # the times with a zone, for a value with one
    clocks: dict[int, int] = field(default_factory=dict)  # the dates and times without a zone
    zoned_clocks: dict[int, int] = field(default_factory=dict)  # those with a zone, for a value without

    @classmethod
    def of(
        cls, levels: Sequence[str], matching: str = "folded", aliases: Mapping[str, str] | None = None
    ) -> Levels:
        """`aliases` has other keys for some levels: the codes that they label, or the labels that they have."""
        known = cls(levels.index(OTHERS) if OTHERS in levels else None)
        known.spellings.update({level: place for place, level in enumerate(levels)})
        for place, level in enumerate(levels):
            forms = [unicodedata.normalize("NFC", level), unicodedata.normalize("NFD", level)]
            if level.lower() in TRUTH_VALUES:
                forms = [level.lower(), level.upper(), level.title()]
            for form in forms:
                known.spellings.setdefault(form, place)
            number = _number(text_key(level))
            if number is not None and (matching == "folded" or re.fullmatch(NUMBER, level)):
                known.numbers.setdefault(number, place)
        if matching == "folded":
            known._add_other_types([text_key(level) for level in levels])
        for alias, level in (aliases or {}).items():
            if (own := known.keys.get(text_key(level))) is not None:
                known.keys.setdefault(alias, own)
                if (number := _number(alias)) is not None:
                    known.numbers.setdefault(number, own)
        return known

    def _add_other_types(self, keys: list[str]) -> None:
        """What each level is in the other types that can hold it. A level's own forms always come first."""
        counts = Counter(keys)
        self.keys.update({key: place for place, key in enumerate(keys) if counts[key] == 1})
        for key, place in list(self.keys.items()):
            for other in _other_spellings(key):
                if other not in counts:
                    self.keys.setdefault(other, place)
        for word, number in TRUTH_VALUES.items():
            if word in self.keys:
                self.numbers.setdefault(number, self.keys[word])
            elif number in self.numbers and word not in counts:
                self.keys[word] = self.numbers[number]
        singles = [(single, place) for number, place in self.numbers.items() for single in _singles(number)]
        shared = Counter(single for single, _ in singles)
        self.numbers.update({one: at for one, at in singles if shared[one] == 1 and one not in self.numbers})
        times = [(time, place) for place, key in enumerate(keys) if (time := read_time(key))]
        for time, place in times:
            (self.clocks if time.offset is None else self.instants).setdefault(time.utc, place)
        self.zoned_clocks.update(self.instants)
        self.zoned_clocks.update({time.clock: at for time, at in reversed(times) if time.offset is not None})
        if not any(clock % DAY for clock in self.clocks):  # a date is also the name of midnight in UTC
            self.instants.update(self.clocks | self.instants)

    def position(self, value: Any) -> int | None:
        """None if the value is missing, or neither listed nor pooled."""
        if value is None or value != value or not (key := text_key(text := str(value))):
            return None
        places = [self.spellings.get(text.strip()), self.keys.get(key)]
        if self.numbers and (number := _number(key)) is not None:
            places.append(self.numbers.get(number))
        if (self.clocks or self.instants) and (time := read_time(key)):
            naive = time.offset is None
            places += [None if naive else self.instants.get(time.utc), self.clocks.get(time.clock)]
            places.append(self.zoned_clocks.get(time.clock) if naive else None)
        return next((place for place in places if place is not None), self.others)


def _number(key: str) -> float | None:
    number = float(key) + 0.0 if _NUMBER.fullmatch(key) else math.inf
    return number if abs(number) < 2**53 else None


def _singles(number: float) -> set[float]:
    """A fraction after a float32 has held it: widened to a double, and as its shortest text reads."""

    def single(value: float) -> float:
        return struct.unpack("f", struct.pack("f", value))[0]

    if (wide := single(number)).is_integer():
        return set()
    shorter = (float(f"{wide:.{digits}e}") for digits in range(9))
    return {wide, next(short for short in shorter if single(short) == wide)}


def _other_spellings(key: str) -> Iterator[str]:
    if re.fullmatch("-?inf(inity)?", key):
        yield key.removesuffix("inity") if key.endswith("y") else f"{key}inity"
    if re.fullmatch("[0-9]{2}:[0-9]{2}(:00)?", key):
        yield key[:5] if key[5:] else f"{key}:00"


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
    """They may be in a list, an array, an index or a column: anything that has an order."""
    levels = levels.to_pylist() if hasattr(levels, "to_pylist") else levels
    ordered = isinstance(levels, Collection) or hasattr(levels, "dtype")
    if not ordered or isinstance(levels, (str, bytes, set, frozenset, Mapping)) or not _several(levels):
        raise ValueError(
            f"Category {name!r} needs a list of at least two levels, the reference first, "
            f"but has {levels!r}. {OTHERS!r} stands for all values that are not listed."
        )
    texts = [level_text(level, name) for level in levels]
    for text, count in Counter(texts).items():
        if count > 1:
            raise ValueError(f"Category {name!r} lists the level {text!r} twice. List it once.")
    return texts


def _several(levels: Any) -> bool:
    return getattr(levels, "ndim", 1) == 1 and len(levels) > 1


def level_text(level: Any, name: str = "a category") -> str:
    """The text under which a level is listed and saved."""
    dtype = getattr(getattr(level, "dtype", None), "kind", None)  # of one of NumPy's scalars
    if isinstance(level, bool) or dtype == "b":
        return str(level).lower()
    if (isinstance(level, (dt.date, dt.time)) or dtype == "M") and level == level:
        return time.key if (time := read_time(str(level))) else str(level)
    if isinstance(level, Integral) or (isinstance(level, (Real, Decimal)) and math.isfinite(level)):
        return str(level)
    if isinstance(level, str) and level.strip():
        return str.strip(level)
    raise ValueError(
        f"Each level of {name!r} must be text, a number, a date, true or false, but one is {level!r}."
    )
