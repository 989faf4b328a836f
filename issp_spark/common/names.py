"""Finding a column by a name that may differ in letter case, accents, or spaces, dots and hyphens."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence


def name_key(name: str) -> str:
    """The same for `Unit Price`, `unit.price` and `únit_price`."""
    letters = re.sub("[\u0300-\u036f\ufeff]", "", unicodedata.normalize("NFKD", name))
    return re.sub(r"[\s._-]+", "_", letters.casefold()).strip("_")


def find_column(wanted: str, names: Sequence[str], *, exact_wins: bool = True) -> int | None:
    """The place of `wanted` in `names`. Raises ValueError if it could be more than one of them."""
    places = [place for place, name in enumerate(names) if name == wanted] if exact_wins else []
    if not places:
        key = name_key(wanted)
        places = [place for place, name in enumerate(names) if name_key(name) == key]
    if len(places) > 1:
        rivals = " and ".join(repr(names[place]) for place in places)
        raise ValueError(f"The column {wanted!r} is ambiguous: the table has {rivals}. Rename one of them.")
    return places[0] if places else None


def require_column(wanted: str, names: Sequence[str]) -> int:
    place = find_column(wanted, names)
    if place is None:
        raise ValueError(f"The table has no column {wanted!r}.{did_you_mean(wanted, names)}")
    return place


def did_you_mean(wanted: str, names: Iterable[str]) -> str:
    """A question with a space in front, or nothing if no name is close. Names may be columns, flags or keys."""
    by_key = {name_key(name): name for name in names}
    close = difflib.get_close_matches(name_key(wanted), by_key, n=1)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def apart_from_twins(name: str, names: Sequence[str]) -> str:
    """`name`, with its bytes if another column differs from it in letter case alone.

    A budget takes id columns whose names differ only so for the same column.
    """
    twins = {other for other in names if other.casefold() == name.casefold()}
    return f"{name} (spelt {name.encode().hex()})" if len(twins) > 1 else name
