"""Typing --where, by one rule: a column of text is read as what it is compared with, or a function takes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from unicodedata import normalize

from pyspark.errors import AnalysisException
from pyspark.sql import types as T
from sqlglot import exp

from issp_spark.cells.levels import text_key
from issp_spark.reading.cell_sql import CellReader, let
from issp_spark.reading.checks import UNREAD
from issp_spark.reading.ids import loosely
from issp_spark.reading.parts import Part, Stored
from issp_spark.reading.spec import Source
from issp_spark.reading.where import wording as C
from issp_spark.reading.where.condition import RULE, Condition, Node
from issp_spark.reading.where.operands import Operands
from issp_spark.spark.quiet import error_kind
from issp_spark.spark.sql.matching import key_among
from issp_spark.spark.sql.quoting import literal

_ZEROS = r"^(?:(-?[0-9]+)\.0*|(-?[0-9]+\.[0-9]*[1-9])0+)$"  # a number without the zeros at its end
_KINDS: dict[str, type | tuple[type, ...]] = {
    C.NUMBER: T.NumericType,
    C.DATE: (T.DateType, T.TimestampType, T.TimestampNTZType),
    C.TRUTH: T.BooleanType,
    C.TEXT: T.StringType,
}


class Filter:
    """`sql` is the condition on `part`, and `marks` has what the cells that it reads say of their columns."""

    def __init__(self, part: Part, source: Source, levels: Mapping[str, Sequence[str]]) -> None:
        self._text = text = Condition(str(source.where))
        self._operands = Operands(part, CellReader(source, part.delimiter, [*text.texts.values()]), levels)
        self._done: dict[int, str | None] = {}  # the columns that are read, by id, and the mark of each
        for node in reversed(list(text.tree.walk())):  # the innermost first
            if comparison := C.compared(node):
                self._compare(*comparison)
            elif type(node) is exp.Cast and not isinstance(node.this, exp.Literal) and text.is_written(node):
                self._keep_strict(node)
        self._read_by_context(text.tree)
        for each in text.conjuncts:  # with a cell that cannot be read it has no answer, which stops the job
            marks = (self._done[id(node)] for node in each.find_all(exp.Column) if C.hides_null(node))
            if unread := [f"{mark} IN ({', '.join(map(literal, UNREAD))})" for mark in marks if mark]:
                text.put(each, f"IF({' OR '.join(unread)}, NULL, {text.written(each)})")
        self.sql, self.marks = text.sql, self._operands.marks
        try:
            # Spark refuses aggregates, windows and functions such as rand() inside an aggregate.
            _ = part.df.selectExpr(f"bool_or({self.sql})").schema
        except AnalysisException as error:
            raise ValueError(
                f"--where cannot be used (Spark's error: {error_kind(error)}). {RULE}, with no aggregate, "
                "window or random number."
            ) from None

    def _keep_strict(self, cast: Node) -> None:
        """Text that it cannot read fails a cast, as under ANSI mode, whatever the session's mode."""
        self._read_by_context(cast)
        value, whole = self._text.written(cast.this), self._text.written(cast)
        before, after = map(self._operands.type_of, (value, whole))
        if isinstance(before, T.StringType) and after and not isinstance(after, (T.StringType, T.BinaryType)):
            bad = f"({value}) IS NOT NULL AND try_cast({value} AS {after.simpleString()}) IS NULL"
            self._text.put(cast, f"IF({bad}, raise_error('A cast in --where failed.'), {whole})")

    def _compare(self, how: str, operands: list[Node]) -> None:
        """An operand that has a type decides, and else the quoted text does."""
        quoted = [node for node in operands if node.is_string]
        others, texts = [node for node in operands if not node.is_string], [*map(self._text.text, quoted)]
        kinds = [self._kind(node, texts) for node in others]
        untyped = [node for node, kind in zip(others, kinds, strict=True) if kind is None]
        kind = C.TEXT if how == C.PATTERN else next(filter(None, kinds), None) or C.kind_of_quoted(how, texts)
        if kind is None:
            values = self._operands.read_alike(list(map(self._column, untyped)), ordered=how == C.ORDER)
            for node, value in zip(untyped, values, strict=True):
                self._put(node, value)
        elif kind == C.TEXT:
            self._compare_text(how, others, quoted)
        else:
            numbers = [self._text.written(node) for node in others if node.is_number]
            long = kind == C.NUMBER and any(map(C.is_long, [*texts, *numbers]))
            for node in untyped:
                self._read(node, C.WHOLE if long else kind)
            for node in quoted if kind in (C.NUMBER, C.YEAR, C.DATE) else ():
                value = C.quoted_as(kind, self._text.text(node))
                self._text.put(
                    node, f"CAST({value} AS timestamp_ntz)" if kind == C.DATE and untyped else value
                )

    def _kind(self, node: Node, beside: Sequence[str]) -> str | None:
        """None for a column that is read as what it is compared with."""
        if node.is_number:
            return C.NUMBER
        if isinstance(node, exp.Column):
            stored = self._column(node)
            kind: T.DataType | None = stored.kind
            # Numbers have words where they are labelled, and where a file stores an empty column as numbers.
            worded = beside and (stored.labels or all(map(C.is_no_number, beside)))
            if stored.is_text or (worded and isinstance(kind, T.NumericType)):
                return None
        else:
            self._read_by_context(node)
            kind = self._operands.type_of(self._text.written(node))
        return next((name for name, types in _KINDS.items() if isinstance(kind, types)), "other")

    def _compare_text(self, how: str, others: list[Node], quoted: list[Node]) -> None:
        """By keys, unless a cast asks for the text as it is, or only spelling tells two named values apart."""
        columns = [self._column(node) if isinstance(node, exp.Column) else None for node in others]
        named = {normalize("NFC", text) for each in columns for text in self._operands.cells(each).meant}
        spellings = Counter(map(text_key, named))
        texts = [*map(self._text.text, quoted)]
        exact = any(isinstance(node, exp.Cast) for node in others)
        exact |= any(spellings[text_key(text)] > 1 for text in texts)
        keys = [_key(how, text) for text in texts]
        for node, stored in zip(others, columns, strict=True):
            cells = self._operands.cells(stored)
            text = cells.text(stored) if stored else f"string({self._text.written(node)})"
            if "" in keys:
                text = f"coalesce({text}, '')"
            if not exact and how == C.EQUALITY and any(map(C.as_number, keys)):
                text = f"regexp_replace({let(text, cells.respelled)}, {literal(_ZEROS)}, {literal('$1$2')})"
            if not exact:
                text = let(text, lambda cell: key_among(cell, keys) if keys else loosely(cell))
            self._put(node, text)
        for node, text in zip(quoted, texts if exact else keys, strict=True):
            self._text.put(node, literal(text))
            if escape := node.find_ancestor(exp.Escape) if how == C.PATTERN and not exact else None:
                self._text.put(escape.expression, self._text.written(escape.expression).lower())

    def _read_by_context(self, tree: Node) -> None:
        for node in tree.find_all(exp.Column):
            if id(node) not in self._done:
                self._read(node, C.taken_as(node))

    def _read(self, node: Node, kind: str) -> None:
        lenient = isinstance(C.taker(node), exp.TryCast)
        self._put(node, *self._operands.read(self._column(node), kind, lenient=lenient))

    def _put(self, node: Node, sql: str, mark: str | None = None) -> None:
        self._done[id(node)] = mark
        self._text.put(node, sql)

    def _column(self, node: Node) -> Stored:
        return self._operands.find([part.name for part in node.parts])  # type: ignore[attr-defined]


def folder_condition(folders: Part, source: Source) -> str | None:
    """What --where asks of the folder columns alone."""
    text = Condition(str(source.where))
    own = [
        f"({text.written(each)})"
        for each in text.conjuncts
        if all(len(column.parts) == 1 and folders.find(column.name) for column in each.find_all(exp.Column))
    ]
    return Filter(folders, replace(source, where=" AND ".join(own)), {}).sql if own else None


def _key(how: str, text: str) -> str:
    if how == C.PATTERN:  # which keeps the spaces at its ends
        return text_key(f"x{text}x")[1:-1]
    return re.sub(_ZEROS, r"\1\2", text_key(text)) if how == C.EQUALITY else text_key(text)
