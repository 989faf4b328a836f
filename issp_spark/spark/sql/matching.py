"""`common.categories` as Spark SQL, so that executors need no Python to match text.

Expressions go in and out as strings: each operation on a Column is a round trip to the JVM.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, pairwise

from pyspark.sql import types as T

from issp_spark.cells.levels import INVISIBLE, NUMBER, SPACES, Levels, folded, indicator_names
from issp_spark.spark.sql.quoting import literal

_PLAIN_WORD = r"^(?!(?i:true|false)\z)[A-Za-z][!-~]*+(?: [!-~]++)*+\z"
_EXACT_BLANKS = " \t\r\n\0\xa0\u202f\u3000"
_BLANKS = "".join(re.findall(f"[{SPACES}{INVISIBLE}]", "".join(map(chr, range(0x3001))) + "\ufeff"))


def stripped(text: str, matching: str = "folded") -> str:
    """Without blanks at its ends."""
    return f"trim(BOTH {literal(_BLANKS if matching == 'folded' else _EXACT_BLANKS)} FROM {text})"


def trimmed(text: str, matching: str = "folded") -> str:
    """Stripped, and null if that leaves nothing."""
    return f"nullif({stripped(text, matching)}, '')"


def key_among(text: str, keys: Iterable[str]) -> str:
    """Equal to one of `keys` just where `text_key` of the text is.

    Spark has no Unicode normalisation, so this spells out what bears on these keys: it takes apart the
    characters whose parts they hold, puts accents in order, and composes their own characters again.
    """
    composed = " ".join(keys)
    parts = unicodedata.normalize("NFD", composed)
    held = set(parts)
    foldings = [(old, new) for old, new in _foldings() if held.issuperset(new)]
    single = [(old, new) for old, new in foldings if len(new) == 1]
    steps = [(old, new) for old, new in foldings if len(new) > 1]
    order = unicodedata.combining
    steps += [(b + a, a + b) for a, b in dict.fromkeys(pairwise(parts)) if 0 < order(a) < order(b)]
    wholes = [(unicodedata.normalize("NFD", whole), whole) for whole in dict.fromkeys(composed)]
    steps += sorted((pair for pair in wholes if pair[0] != pair[1]), key=lambda pair: -len(pair[0]))
    wide = f"regexp_replace(lower({text}), {literal(f'[{INVISIBLE}]')}, '')"
    if single:
        olds, news = ("".join(side) for side in zip(*single, strict=True))
        wide = f"translate({wide}, {literal(olds)}, {literal(news)})"
    if steps:
        pairs = literal("\x01".join(f"{old}\x02{new}" for old, new in steps))
        step = "replace(_text, substring_index(_step, char(2), 1), substring_index(_step, char(2), -1))"
        wide = f"aggregate(split({pairs}, char(1)), {wide}, (_text, _step) -> {step})"
    letters = f"IF(octet_length({text}) = length({text}), lower({text}), {wide})"
    return f"trim(regexp_replace({letters}, {literal(f'[{SPACES}]+')}, ' '))"


@cache
def _foldings() -> list[tuple[str, str]]:
    """Each character that lowering leaves and folding changes, with what it becomes."""
    characters = map(chr, chain(range(0x80, 0xD800), range(0xE000, 0x1FC00), range(0x2F800, 0x2FA20)))
    changed = (c for c in characters if not unicodedata.is_normalized("NFKD", c) or c.casefold() != c)
    return [(c, folded(c)) for c in changed if c.lower() == c and folded(c) != c]


def check_level_type(name: str, kind: T.DataType) -> None:
    if isinstance(kind, (T.ArrayType, T.MapType, T.StructType, T.UserDefinedType, T.BinaryType)):
        raise ValueError(
            f"Column {name!r} is of type {kind.typeName()}, so it cannot be a category. "
            "Give a column of text, numbers, booleans or dates."
        )


def level_position(
    name: str,
    value: str,
    kind: T.DataType,
    levels: Sequence[str],
    matching: str = "folded",
    number: str | None = None,
) -> str:
    """Each row's place in `levels`: null if its value is missing, or neither listed nor pooled.

    `number` reads the value as a number, where that takes more than a cast.
    """
    check_level_type(name, kind)
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        value = f"IF(isnan({value}), NULL, {value})"
    text, table = trimmed(f"string({value})", matching), Levels.of(levels, matching)
    found = [_look_up({literal(level): place for level, place in table.spellings.items()}, text)]
    if table.keys:
        places = {literal(key): place for key, place in table.keys.items()}
        found.append(_look_up(places, key_among(f"string({value})", table.keys)))
    if table.numbers:
        # By way of text, so that the float 0.1 is the level 0.1.
        short = literal(rf"^{NUMBER}(?:{'E-?' if matching == 'exact' else '[eE][+-]?'}[0-9]+)?\z")
        plain = f"double({value if isinstance(kind, T.BooleanType) else f'IF({text} RLIKE {short}, {text}, NULL)'})"
        places = {f"{level!r}D": place for level, place in table.numbers.items()}
        found.append(_look_up(places, f"{number or plain} + 0D"))
    if table.others is not None:
        found.append(f"IF({text} IS NULL, NULL, {table.others})")
    position = f"coalesce({', '.join(found)})"
    if matching == "exact" or not isinstance(kind, T.StringType):
        return position
    # Most values take a shorter road: they are spelled as listed, or are plain words.
    word = "int(NULL)" if table.others is None else str(table.others)
    if keys := {literal(key): place for key, place in table.keys.items()}:
        word = f"coalesce({_look_up(keys, f'lower({value})')}, {word})"
    return f"coalesce({spelled_as(value, levels)}, IF({is_plain_word(value)}, {word}, {position}))"


def spelled_as(text: str, levels: Sequence[str]) -> str:
    """The place of the level that the text is, letter for letter."""
    return _look_up({literal(level): place for place, level in enumerate(levels)}, text)


def is_plain_word(text: str) -> str:
    """Whether its key is its lower case, and it is neither a number nor true or false."""
    return f"({text} RLIKE {literal(_PLAIN_WORD)})"


def indicators(name: str, position: str, levels: Sequence[str]) -> dict[str, str]:
    """The 0/1 features by name. A row without a level gets NaN in each."""
    return {
        feature: f"coalesce(double({position} = {place}), double('NaN'))"
        for place, feature in enumerate(indicator_names(name, levels), start=1)
    }


def _look_up(table: Mapping[str, int], key: str) -> str:
    return f"try_element_at(map({', '.join(f'{item}, {place}' for item, place in table.items())}), {key})"
