"""The rules of cells/ as Spark SQL, so that executors need no Python to match text.

Expressions go in and out as strings: each operation on a Column is a round trip to the JVM.
"""

from __future__ import annotations

import re
import unicodedata
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, pairwise
from typing import Any

from pyspark.sql import types as T

from issp_spark.cells import columns
from issp_spark.cells.levels import INVISIBLE, NUMBER, SPACES, Levels, folded, indicator_names, level_key
from issp_spark.cells.times import DAY, ISO_TIME
from issp_spark.spark.sql.quoting import literal

_PLAIN_WORD = r"^(?!(?i:true|false)\z)[A-Za-z][!-~]*+(?: [!-~]++)*+\z"
_EXACT_BLANKS = " \t\r\n\0\xa0\u202f\u3000"
_BLANKS = "".join(re.findall(f"[{SPACES}{INVISIBLE}]", "".join(map(chr, range(0x3001))) + "\ufeff"))
_NARROW = "0123456789+-.,eE:/'"
_WIDE = "".join(chr(ord(sign) + 0xFEE0) for sign in _NARROW)
_ISO_TIME = literal(rf"(?i)^{ISO_TIME}\z")
_KINDS: Mapping[str, Any] = {
    columns.BOOLEAN: T.BooleanType,
    columns.NUMBER: (T.NumericType, T.NullType),
    columns.TEXT: (T.StringType, T.CharType, T.VarcharType),
    columns.TIME: (T.DateType, T.TimestampType, T.TimestampNTZType),
    columns.NESTED: T.BinaryType,
    columns.OTHER: T.AtomicType,
}


def kind_of(kind: T.DataType) -> str:
    return next((name for name, types in _KINDS.items() if isinstance(kind, types)), columns.NESTED)


def cell_text(value: str, kind: T.DataType) -> str:
    """A cell as text that has no collation, and null for NaN."""
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        return f"string(IF(isnan({value}), NULL, {value}))"
    collated = getattr(kind, "collation", None) not in (None, "UTF8_BINARY")
    return f"string(binary({value}))" if collated else f"string({value})"


def narrowed(text: str) -> str:
    """With plain digits and signs for full-width ones."""
    plain = f"translate({text}, {literal(_WIDE)}, {literal(_NARROW)})"
    return f"IF(octet_length({text}) = length({text}), {text}, {plain})"


def microseconds(value: str, kind: T.DataType, *, utc: bool = False) -> str:
    """As `FrameColumns.times`. A timestamp's clock is that of the session's zone."""
    if isinstance(kind, T.DateType):
        return f"(unix_date({value}) * {DAY}D)"
    if isinstance(kind, T.TimestampType):
        # Shifting a time at the end of the range would overflow, and raise.
        shifted = f"unix_micros(from_utc_timestamp({value}, current_timezone()))"
        safe = f"unix_micros({value}) BETWEEN -9000000000000000000 AND 9000000000000000000"
        return f"double({f'unix_micros({value})' if utc else f'IF({safe}, {shifted}, unix_micros({value}))'})"
    if isinstance(kind, T.TimestampNTZType):
        return f"double(CAST({value} - TIMESTAMP_NTZ '1970-01-01 00:00:00' AS decimal(20, 6)) * 1000000)"
    text = stripped(cell_text(value, kind))
    written = f"try_cast(regexp_replace({text}, {_ISO_TIME}, {literal('$1 $2$3$4')}) AS timestamp_ntz)"
    clock = microseconds(f"IF({text} RLIKE {_ISO_TIME}, {written}, NULL)", T.TimestampNTZType())
    if not utc:
        return clock
    digits = f"int(rpad(regexp_replace({_zone(text)}, '[^0-9]', ''), 4, '0'))"
    return f"({clock} - ({digits} div 100 * 60 + {digits} % 100) * IF({_zone(text)} LIKE '-%', -6e7, 6e7))"


def _zone(text: str) -> str:
    return f"regexp_extract({text}, {_ISO_TIME}, 5)"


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
    aliases: Mapping[str, str] | None = None,
) -> str:
    """Each row's place in `levels`: null if its value is missing, or neither listed nor pooled.

    `number` reads the value as a number, where that takes more than a cast.
    """
    check_level_type(name, kind)
    known, raw = Levels.of(levels, matching, aliases), cell_text(value, kind)
    text, folding = trimmed(raw, matching), matching == "folded"
    others = "int(NULL)" if known.others is None else str(known.others)
    if folding and isinstance(kind, T.IntegralType):  # which never has to become text
        keys = (
            key
            for key in map(level_key, [0, 1, *levels, *known.keys])
            if re.fullmatch("-?[0-9]{1,19}", key or "")
        )
        places = {whole: known.position(whole) for whole in map(int, map(str, keys)) if abs(whole) < 2**63}
        wholes = {whole: place for whole, place in places.items() if place not in (None, known.others)}
        return _first(*_hashed(wholes, f"bigint({value})"), f"IF({value} IS NULL, NULL, {others})")
    found = [*_look_up(known.spellings, text), *_look_up(known.keys, key_among(raw, known.keys))]
    digits = narrowed(stripped(raw)) if folding else text
    short = literal(rf"^{NUMBER}(?:{'[eE][+-]?' if folding else 'E-?'}[0-9]+)?\z")
    # By way of text, so that the float 0.1 is the level 0.1.
    plain = value if isinstance(kind, T.BooleanType) else f"IF({digits} RLIKE {short}, {digits}, NULL)"
    found += _look_up(known.numbers, f"{number or f'double({plain})'} + 0D")
    rest = f"IF({text} IS NULL, NULL, {others})"
    if not folding:
        return _first(*found, rest)
    if kind_of(kind) == columns.TIME:
        return _first(*_as_time(known, value, kind), *found, rest)
    if kind_of(kind) != columns.TEXT:
        return _first(*found, rest)
    # Most text takes a shorter road: it is a key but for its letter case, or a plain word that is no level.
    keyed, rest = set(known.keys.values()), _first(*found, *_as_time(known, raw, kind), rest)
    by_spelling = {form: place for form, place in known.spellings.items() if place not in keyed}
    quick = [*_hashed(by_spelling, raw), *_hashed(known.keys, f"lower({raw})")]
    return _first(*quick, f"IF({is_plain_word(raw)}, {others}, {rest})")


def _as_time(known: Levels, value: str, kind: T.DataType) -> list[str]:
    """As `Levels.position`. A timestamp is an instant, and may also have been written without a zone."""
    clock, utc = microseconds(value, kind), microseconds(value, kind, utc=True)
    naive = clock
    if kind_of(kind) == columns.TEXT:
        zoned = f"{_zone(stripped(value))} <> ''"
        utc, naive = f"IF({zoned}, {utc}, NULL)", f"IF({zoned}, NULL, {clock})"
    tables = [(known.instants, utc), (known.clocks, clock), (known.zoned_clocks, naive)]
    return [
        found
        for table, key in tables[isinstance(kind, (T.DateType, T.TimestampNTZType)) :]
        for found in _look_up({float(time): place for time, place in table.items()}, key)
    ]


def spelled_as(text: str, levels: Sequence[str]) -> str:
    """The place of the level that the text is, letter for letter."""
    return _first(*_hashed({level: place for place, level in enumerate(levels)}, text))


def is_plain_word(text: str) -> str:
    """Whether its key is its lower case, and it is neither a number nor true or false."""
    return f"({text} RLIKE {literal(_PLAIN_WORD)})"


def indicators(name: str, position: str, levels: Sequence[str]) -> dict[str, str]:
    """The 0/1 features by name. A row without a level gets NaN in each."""
    return {
        feature: f"coalesce(double({position} = {place}), double('NaN'))"
        for place, feature in enumerate(indicator_names(name, levels), start=1)
    }


def _first(*places: str) -> str:
    return f"coalesce({', '.join(places)})"


def _map(table: Mapping[Any, Any]) -> str:
    def spelt(key: str | int | float) -> str:
        return literal(key) if isinstance(key, str) else f"{key!r}{'L' if isinstance(key, int) else 'D'}"

    return f"map({', '.join(f'{spelt(key)}, {place}' for key, place in table.items())})"


def _look_up(table: Mapping[Any, Any], key: str) -> list[str]:
    """The place under `key`, as one expression, or none if the table is empty."""
    return [f"try_element_at({_map(table)}, {key})"] if table else []


def _hashed(table: Mapping[Any, Any], key: str) -> list[str]:
    """The same for text or whole numbers. Spark searches a map from its start, so a long one is cut into buckets."""
    if len(table) <= 16:
        return _look_up(table, key)
    buckets: list[dict[Any, Any]] = [{} for _ in range(len(table) // 4 | 1)]
    for item, place in table.items():
        hashed = zlib.crc32(item.encode(errors="replace")) if isinstance(item, str) else item
        buckets[hashed % len(buckets)][item] = place
    maps = ", ".join(_map(bucket or {item: place}) for bucket in buckets)  # an empty map would have no type
    own = f"crc32(binary({key}))" if isinstance(item, str) else key
    return [f"try_element_at(array({maps})[int(pmod(coalesce({own}, 0), {len(buckets)}))], {key})"]
