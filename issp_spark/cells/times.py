"""What a date or a time is. This module needs only the standard library, so it can travel."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from typing import NamedTuple

# ISO 8601 in lower case, as Python and Java read it alike. The groups are the day, hour and minute, second,
# fraction and zone.
ISO_TIME = (
    r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[ t]([0-9]{2}:[0-9]{2})(?:(:[0-9]{2})(\.[0-9]{1,9})?)?"
    r" ?(z|utc|[+-](?:0[0-9]|1[0-7])(?::?[0-5][0-9])?)?)?"
)
EPOCH, DAY = datetime(1970, 1, 1), 86_400_000_000
_ISO_TIME = re.compile(ISO_TIME)


class Time(NamedTuple):
    """In microseconds since 1970. A date is its midnight."""

    clock: int  # as written, whatever the zone
    offset: int | None  # of the zone from UTC
    key: str  # the same for every way to write it

    @property
    def utc(self) -> int:
        return self.clock - (self.offset or 0)


def read_time(text: str) -> Time | None:
    """None unless `text` is a day of the calendar, such as 2024-01-31 or 2024-01-31T09:30+01:00."""
    if not (parts := _ISO_TIME.fullmatch(text.strip().lower())):
        return None
    day, minute, second, fraction, zone = parts.groups("")
    key = f"{day} {minute or '00:00'}{second or ':00'}"
    try:
        clock = (datetime.fromisoformat(key) - EPOCH) // timedelta(microseconds=1)
    except ValueError:
        return None
    clock += int(fraction[1:7].ljust(6, "0"))
    key += fraction.rstrip("0").rstrip(".")
    digits = re.sub("[^0-9]", "", zone).ljust(4, "0")
    minutes = (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if "-" in zone else 1)
    if key.endswith(" 00:00:00") and not minutes:
        key = day
    elif zone:
        key += zone_text(minutes)
    return Time(clock, minutes * 60_000_000 if zone else None, key)


def zone_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
