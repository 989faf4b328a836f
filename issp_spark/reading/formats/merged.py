"""The merged cells of .ods and .xlsb workbooks, which calamine does not report."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

Range = tuple[tuple[int, int], tuple[int, int]]  # the row and column of the first cell, and of the last

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_SHEET, _MERGED = 156, 176  # BrtBundleSh and BrtMergeCell, in [MS-XLSB]


def merged_ranges(content: bytes, sheet: str) -> list[Range]:
    with ZipFile(io.BytesIO(content)) as book:
        return list((_of_ods if "content.xml" in book.namelist() else _of_xlsb)(book, sheet))


def _of_ods(book: ZipFile, sheet: str) -> Iterator[Range]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    name, top = None, 0
    for event, element in ElementTree.iterparse(book.open("content.xml"), ("start", "end")):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            name, top = element.get(f"{_TABLE}name"), 0
        elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
            left = 0
            for cell in element:
                if name == sheet and (rows := count(cell, "rows-spanned")) > 1:
                    width = max(count(cell, "columns-spanned"), count(cell, "columns-repeated"))
                    yield (top, left), (top + rows - 1, left + width - 1)
                left += count(cell, "columns-repeated")
            top += count(element, "rows-repeated")
            element.clear()


def _of_xlsb(book: ZipFile, sheet: str) -> Iterator[Range]:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.bin.rels"))
    for entry in _records(book.read("xl/workbook.bin"), _SHEET):
        end = 12 + 2 * int.from_bytes(entry[8:12], "little")  # of the link's id, which the name follows
        if entry[end + 4 :].decode("utf-16-le") == sheet:
            target = {link.get("Id"): link.get("Target", "") for link in links}[
                entry[12:end].decode("utf-16-le")
            ]
            for merged in _records(book.read(target[1:] if target[0] == "/" else f"xl/{target}"), _MERGED):
                top, bottom, left, right = struct.unpack("<4I", merged)
                yield (top, left), (bottom, right)


def _records(data: bytes, wanted: int) -> Iterator[bytes]:
    """Each record starts with its type and its size, both written seven bits to a byte."""
    stream = io.BytesIO(data)

    def number() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(data):
        kind, body = number(), stream.read(number())
        if kind == wanted:
            yield body
