"""Finding the header of a CSV file or a sheet: it is the first line to name the wanted columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from issp_spark.common.names import did_you_mean, name_key
from issp_spark.reading.spec import Source

SEARCHED_LINES = 30


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1
    names: tuple[str, ...]
    delimiter: str = ","

    def matches(self, wanted: Sequence[str]) -> int:
        present = set(map(name_key, self.names))
        return sum(name_key(name) in present for name in wanted)


def find_header(
    file: str, candidates: Sequence[Header], wanted: Sequence[str], source: Source, flags: str
) -> Header:
    """`flags` are those that may help if none is found."""
    allowed = [header for header in candidates if source.header_line in (None, header.line)]
    best = max(allowed, key=lambda h: (h.matches(wanted), -h.line, len(h.names)), default=None)
    found = best.matches(wanted) if best else 0
    if best and found == len(wanted):
        return best
    # A file may have no header, so a line is quoted from only if it is plainly one, and then only a near miss.
    if best and found and not any(re.fullmatch(r"[-+.,\s]*\d[-+.,:/\d\seE]*", name) for name in best.names):
        absent = next(name for name in wanted if not best.matches([name]))
        raise ValueError(f"{file} has no column {absent!r}.{did_you_mean(absent, best.names)}")
    where = f"line {source.header_line}" if source.header_line else f"any of its first {SEARCHED_LINES} lines"
    raise ValueError(
        f"{file} does not name the columns {', '.join(map(repr, wanted))} in {where}. Check their spelling, "
        f"and that the file has a header. If it has, set {flags}."
    )
