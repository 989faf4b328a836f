"""The text of --where, and changes to its operands. Spark gets the user's own words, with only those changes.

sqlglot shows where the operands are. It never writes the condition, and never sees a literal: it would respell
functions, and read quotes, intervals and casts otherwise than Spark does.

The condition must look at one row at a time. The guarantee compares tables that differ in one row: through a
subquery, a window or a row number, that row could decide whether many others are kept.
"""

from __future__ import annotations

import logging
import re
from bisect import bisect_right
from contextlib import suppress
from itertools import accumulate, product

from sqlglot import errors, exp, parse_one

from issp_spark.common.muting import muted
from issp_spark.spark.sql.quoting import literal

Node = exp.Expr

RULE = "It must be a condition on one row at a time, such as \"year >= 2020 AND country = 'DE'\""

_STRING = r"""r'[^']*'|r"[^"]*"|'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.|"")*\""""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?:bd|[lsydf])?(?!\w)"
_UNIT = r"(?:year|month|week|day|hour|minute|(?:milli|micro|nano)?second)s?\b"
_TOKEN = re.compile(
    rf"""(?P<comment>--[^\r\n]*|/\*.*?\*/) | (?P<text>(?:{_STRING})(?:\s*(?:{_STRING}))*) | (?P<number>{_NUMBER})
    | (?P<interval>interval(?:(?:\s*[-+]?\s*(?:{_NUMBER}|{_STRING})\s*{_UNIT}(?:\s+to\s+{_UNIT})?)+|\s*(?:{_STRING})))
    | (?P<typed>(?:(?:date|time|timestamp(?:_[nl]tz)?)\s*|x)(?:{_STRING}))
    | `(?:[^`]|``)*` | \w+ | <=> | (?P<shift>>>>?) | << | [<>!=]= | <> | \|\| | :: | [-=]> | \S""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_MASKS = {
    "text": "'0'",
    "number": "0",
    "interval": "INTERVAL '0' DAY",
    "typed": "CAST(0 AS date)",
    "shift": ">>",
}
_ESCAPES = {"0": "\0", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a", "%": r"\%", "_": r"\_"}


class Condition:
    """`tree` is never changed. `put` gives a node other SQL, which `written` then shows."""

    def __init__(self, text: str) -> None:
        tokens = [token for token in _TOKEN.finditer(text) if token.lastgroup != "comment"]
        self._words = [token.group() for token in tokens]
        self._masked = [_MASKS.get(str(token.lastgroup), token.group()) for token in tokens]
        self._starts = list(accumulate(len(word) + 1 for word in self._masked))
        self.texts = {
            at: _unquoted(self._words[at]) for at, each in enumerate(tokens) if each.lastgroup == "text"
        }
        self._changes = {  # older versions of Spark drop a doubled quote
            at: (at + 1, literal(value)) for at, value in self.texts.items() if {"'", '"'} & set(value)
        }
        if (tree := self._parsed(0, len(tokens))) is None:
            raise ValueError(f"--where is not a condition in Spark SQL. {RULE}.")
        named = {word.strip("`").lower() for word in self._words} & {"_metadata", "identifier"}
        if named or tree.find(exp.Query, exp.Values, exp.Table, exp.Window):
            raise ValueError(f"--where cannot hold a subquery, a window or file metadata. {RULE}.")
        self.tree, self._placed = tree, self._places(tree)

    @property
    def sql(self) -> str:
        return f"({self._joined(0, len(self._words))})"

    @property
    def conjuncts(self) -> list[Node]:
        """The conditions that AND joins at the top."""
        top = self.tree.unnest()
        return list(top.flatten()) if isinstance(top, exp.And) else [top]

    def text(self, node: Node) -> str:
        """What a quoted text says."""
        return self.texts[min(self._places(node))]

    def is_written(self, node: Node) -> bool:
        """sqlglot adds nodes of its own, such as a cast inside from_utc_timestamp."""
        with suppress(ValueError):
            return bool(self._span(node))
        return False

    def written(self, node: Node) -> str:
        return self._joined(*self._span(node)) if self._places(node) else node.sql("spark")

    def put(self, node: Node, sql: str) -> None:
        start, end = self._span(node)
        self._changes[start] = end, sql if re.fullmatch(_STRING, sql) else f"({sql})"

    def _joined(self, at: int, end: int) -> str:
        words = []
        while at < end:
            at, word = self._changes.get(at, (at + 1, self._words[at]))
            words.append(word)
        return " ".join(words)

    def _parsed(self, start: int, end: int) -> Node | None:
        words = self._masked[start:end]
        if words.count("(") != words.count(")"):  # which sqlglot may let pass
            return None
        with suppress(errors.SqlglotError), muted(logging.getLogger("sqlglot")):
            # This dialect is Spark's, but tells cast from try_cast.
            return parse_one(" ".join(words), dialect="databricks", into=exp.Condition)
        return None

    def _places(self, node: Node) -> set[int]:
        """Of its names and literals, the only tokens whose places sqlglot keeps."""
        return {
            bisect_right(self._starts, each.meta["start"]) for each in node.walk() if "start" in each.meta
        }

    def _span(self, node: Node) -> tuple[int, int]:
        """The fewest tokens around its names and literals that parse to the same."""
        if own := self._places(node):
            start, end = min(own), max(own) + 1
            if isinstance(node, (exp.Column, exp.Literal)):
                return start, end
            before = range(start, max((at for at in self._placed if at < start), default=-1), -1)
            after = range(end, min((at for at in self._placed if at >= end), default=len(self._words)) + 1)
            for span in sorted(product(before, after), key=lambda span: span[1] - span[0]):
                if (same := self._parsed(*span)) and same.unnest().sql() == node.unnest().sql():
                    return span
        raise ValueError("--where has a comparison that the job cannot follow. Write it with = < > or LIKE.")


def columns_in(where: str) -> list[str]:
    return [column.parts[0].name for column in Condition(where).tree.find_all(exp.Column)]


def _unquoted(spelling: str) -> str:
    """As Spark reads one quoted text, or several in a row."""

    def unescaped(found: re.Match[str]) -> str:
        code = found.group()[1:]
        return (
            _ESCAPES.get(code, code)
            if len(code) == 1
            else chr(int(code.lstrip("uU"), 8 if len(code) == 3 else 16))
        )

    escape = r"\\(?:u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4}|[01][0-7]{2}|.)|"
    parts = (
        part[2:-1]
        if part[0] in "rR"
        else re.sub(escape + part[0] * 2, unescaped, part[1:-1], flags=re.DOTALL)
        for part in re.findall(_STRING, spelling, re.IGNORECASE | re.DOTALL)
    )
    return "".join(parts).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
