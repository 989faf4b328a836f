"""Dates and times in text. Each cell is read on its own, so 12/31/2023 never settles what 01/02/2024 is."""

from __future__ import annotations

from issp_spark.reading.cell_sql import let, like
from issp_spark.reading.spec import MONTHS
from issp_spark.spark.sql.matching import narrowed
from issp_spark.spark.sql.quoting import literal

NO_DATE, TWO_DATES = "no date", "two dates"

_N, _SIGN, _OVER_12 = r"(\d\d?)", "[-/.] ?", r"(1[3-9]|[23]\d)"
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
_CLOCK = r"(?:^|[t ,]+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?"
_ZONE = r" ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
_ORDERS = {"ymd": "$1;$2;$3", "dmy": "$3;$2;$1", "mdy": "$3;$1;$2"}


def _forms(order: str | None) -> dict[str, str]:
    """Each way to write a day, and what makes it year;month;day. The first that fits wins."""
    year = r"(\d{4})" if order in (None, "ymd") else r"(\d{4}|\d\d)"
    ymd, dmy, mdy = _ORDERS.values()
    forms = {
        rf"(\d{{4}}){_SIGN}{_N}{_SIGN}{_N}": ymd,
        r"(\d{4})(\d\d)(\d\d)": ymd,
        r"(\d{4})-(\d\d?)": "$1;$2;1",
        rf"{_N}[-/. ]*{_MONTH}[-/, ]*{year}": dmy,
        rf"{_MONTH}[-/ ]*{_N}[-/, ]+{year}": mdy,
        "": "1970;1;1",  # a time of day alone
    }
    if order is not None:
        return forms | {rf"{_N}{_SIGN}{_N}{_SIGN}{_N if order == 'ymd' else year}": _ORDERS[order]}
    return forms | {
        rf"{_N}\. ?{_N}\. ?{year}": dmy,
        rf"{_OVER_12}{_SIGN}{_N}{_SIGN}{year}": dmy,
        rf"{_N}{_SIGN}{_OVER_12}{_SIGN}{year}": mdy,
        rf"0?{_N}{_SIGN}0?(\1){_SIGN}{year}": mdy,
    }


def date(cell: str, order: str | None) -> str:
    """The date and time as they are written, whatever the zone, or null."""
    steps = {r"[\xa0\u202f]": " ", ";": "?", rf"(?s)^(.*?)(?:{_CLOCK}{_ZONE})?\z": "$1;0$2;0$3;0$4;$5"}
    steps |= {f"^{form}(?=;0[^;]*;0[^;]*;0[^;]*;[ap]?$)": to for form, to in _forms(order).items()}
    text = f"lower({let(cell, narrowed)})"
    for pattern, to in steps.items():
        text = f"regexp_replace({text}, {literal(pattern)}, {literal(to)})"

    def read(parts: str) -> str:
        year, month, day, hour, minute, second, half = (f"{parts}[{place}]" for place in range(7))
        century = f"IF(length({year}) > 2, 0, IF(int({year}) < 30, 2000, 1900))"
        month = f"coalesce(try_cast({month} AS int), find_in_set({month}, '{','.join(MONTHS)}'))"
        hour = f"IF({half} = '', int({hour}), int({hour}) % 12 + IF({half} = 'p', 12, 0))"
        midnight = f"try_cast((int({year}) + {century}) || '-' || {month} || '-' || {day} AS timestamp_ntz)"
        time = f"make_dt_interval(0, {hour}, int({minute}), CAST({second} AS decimal(18, 6)))"
        return f"IF(size({parts}) = 7, {midnight} + {time}, NULL)"

    return let(f"split({text}, char(59))", read)


def date_mark(cell: str, order: str | None) -> str:
    short = like(cell, rf"(?i)^{_N}[-/. ]+(?:{_N}|{_MONTH})[-/. ]+\d\d") if order is None else "false"
    mark = f"IF({short}, '{TWO_DATES}', '{NO_DATE}')"
    return f"IF({cell} IS NOT NULL AND {date(cell, order)} IS NULL, {mark}, NULL)"
