"""Where a table is (Source) and what to take from it (Design). Both are public, and need no Spark."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass

from issp_spark.common.options import check_whole
from issp_spark.reading.design import check_names, check_optional_text, set_field

TABLE_FORMATS = ("delta", "hudi", "iceberg")
FORMATS = ("csv", "parquet", "orc", "json", "excel", "stata", "spss", "sas", *TABLE_FORMATS)
ENDINGS = {
    **dict.fromkeys(("csv", "tsv", "tab", "psv", "txt"), "csv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "excel"),
    **dict.fromkeys(("sav", "zsav", "por"), "spss"),
    **dict.fromkeys(("sas7bdat", "xpt"), "sas"),
    "dta": "stata",
    "orc": "orc",
}
DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MISSING = ("NA", "N/A", "#N/A", "NaN", "null", "NULL", "n/a", "\\N")

_SIGNS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": ".", "none": ""}


@dataclass(frozen=True)
class Source:
    """Files (`paths`) or a catalog `table`, and how to read them. docs/input.md describes each option.

    None means "from the file's name or its header".
    """

    paths: Sequence[str] = ()
    table: str | None = None
    format: str | None = None
    where: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_line: int | None = None
    missing: Sequence[str] | None = None
    multiline: bool = False
    date_order: str | None = None
    sheet: Sequence[str] = ()
    allow_totals: bool = False

    def __post_init__(self) -> None:
        given = [self.paths] if isinstance(self.paths, (str, os.PathLike)) else self.paths
        if isinstance(given, Sequence):
            given = [os.fspath(path) if isinstance(path, os.PathLike) else path for path in given]
        set_field(self, "paths", check_names("input", given))
        for name in ("table", "format", "where", "encoding"):
            check_optional_text(name, getattr(self, name))
        if bool(self.paths) == (self.table is not None):
            raise ValueError("Give either input files or a catalog table, and not both.")
        self._check_format()
        self._check_signs()
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(
                    f"There is no encoding {self.encoding!r}. Common ones: utf-8, utf-16, windows-1252."
                ) from None
        if self.header_line is not None:
            set_field(self, "header_line", check_whole("header_line", self.header_line, 1))
        for name in ("multiline", "allow_totals"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, but is {getattr(self, name)!r}.")
        if self.date_order is not None:
            set_field(self, "date_order", str(self.date_order).lower())
            if self.date_order not in DATE_ORDERS:
                raise ValueError(f"date_order must be dmy, mdy or ymd, but is {self.date_order!r}.")
        set_field(self, "sheet", check_names("sheet", self.sheet))
        if self.missing is not None:
            words = [self.missing] if isinstance(self.missing, str) else self.missing
            if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
                raise ValueError(f"missing must be a list of words in quotes, but is {self.missing!r}.")
            set_field(self, "missing", tuple(word.strip() for word in words))

    def _check_format(self) -> None:
        if self.format is None:
            return
        if self.table is not None:
            raise ValueError("A catalog table has its own format. Leave format out.")
        kind = ENDINGS.get(self.format.lower(), self.format.lower())
        if kind not in FORMATS:
            raise ValueError(f"format must be one of {', '.join(FORMATS)}, but is {self.format!r}.")
        set_field(self, "format", kind)

    def _check_signs(self) -> None:
        for name in ("delimiter", "decimal", "thousands"):
            if isinstance(sign := getattr(self, name), str):
                set_field(self, name, _SIGNS.get(sign.lower(), sign))
        delimiter = self.delimiter
        if delimiter is not None and (
            not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
        ):
            raise ValueError(f"delimiter must be one character, 'tab' or 'space', but is {delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', but is {self.decimal!r}.")
        if self.thousands not in (None, "", ",", ".", " ", "'"):
            raise ValueError(
                f"thousands must be ',', '.', \"'\", 'space' or 'none', but is {self.thousands!r}."
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands are both {self.decimal!r}. They must differ.")

    @property
    def name(self) -> str:
        """The table or the paths, for messages."""
        return self.table or ", ".join(self.paths)
