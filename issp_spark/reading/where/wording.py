"""What the wording of --where says of each operand's kind."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from sqlglot import exp

from issp_spark.reading.spec import MONTHS
from issp_spark.reading.where.condition import Node

NUMBER, DATE, TRUTH, TEXT = "number", "date", "truth", "text"
WHOLE = "whole"  # a number that may have more digits than a double
YEAR = "year"  # a quoted '2024' may stand beside numbers or dates
EQUALITY, ORDER, PATTERN = "equality", "order", "pattern"

_TAKE = {
    NUMBER: "abs acos asin atan atan2 bround cbrt ceil ceiling cos degrees exp expm1 floor hypot isnan ln log log10 "
    "log1p log2 mod nanvl negative pmod positive pow power radians rint round sign signum sin sqrt tan try_add "
    "try_divide try_mod try_multiply try_subtract width_bucket",
    DATE: "add_months date_add date_diff date_format date_part date_sub date_trunc dateadd datediff datepart day "
    "dayname dayofmonth dayofweek dayofyear extract hour last_day minute month monthname months_between next_day "
    "quarter second timestampadd timestampdiff trunc unix_date weekday weekofyear year",
}
_PARSERS = {"to_date", "to_timestamp", "try_to_date", "try_to_timestamp"}  # given a format, these take text
_FIGURES = (  # text that is meant as a number or a date, in whatever form
    r"(?i) *[-+]?\.?\d[-+e\d.,/:' ]*(?:[ap]m)?"
    rf"|(?=.*\d)[-\d.,/ ]*(?:{'|'.join(MONTHS)})[a-z]*[-\d.,/: ]*"
)
_ISO = r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"


def compared(node: Node) -> tuple[str, list[Node]] | None:
    """How `node` compares, and the values that it may come to compare."""
    if isinstance(node, (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ)):
        how, sides = EQUALITY, [node.left, node.right]
    elif isinstance(node, exp.In):
        how, sides = EQUALITY, [node.this, *node.expressions]
    elif isinstance(node, exp.Case) and node.this:
        how, sides = EQUALITY, [node.this, *(branch.this for branch in node.args["ifs"])]
    elif isinstance(node, (exp.GT, exp.GTE, exp.LT, exp.LTE)):
        how, sides = ORDER, [node.left, node.right]
    elif isinstance(node, exp.Between):
        how, sides = ORDER, [node.this, node.args["low"], node.args["high"]]
    elif isinstance(node, (exp.Like, exp.ILike, exp.StartsWith, exp.EndsWith, exp.Contains)):
        how, sides = PATTERN, [node.this, node.expression]
    else:
        return None
    return how, [leaf for side in sides for leaf in _leaves(side)]


def taker(node: Node) -> Node | None:
    """The operator or function that gets the value of `node`."""
    while (parent := node.parent) is not None and any(node is each for each in _branches(parent)):
        node = parent
    return parent


def hides_null(node: Node) -> bool:
    """Whether something around `node` can answer true or false where it is null, as coalesce and IS NULL do."""
    hiding = (exp.Is, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Coalesce, exp.Greatest, exp.Least, exp.Nvl2)
    while (parent := node.parent) is not None:
        if isinstance(parent, hiding) or (isinstance(parent, (exp.If, exp.Case)) and node is parent.this):
            return True
        node = parent
    return False


def taken_as(node: Node) -> str:
    """What the operator or function around `node` takes."""
    parent = taker(node)
    if isinstance(parent, exp.Cast):
        kinds: dict[str, Any] = {
            WHOLE: {"bigint"},
            NUMBER: exp.DataType.NUMERIC_TYPES,
            DATE: exp.DataType.TEMPORAL_TYPES,
            TRUTH: {"boolean"},
        }
        return next((kind for kind, types in kinds.items() if parent.to.is_type(*types)), TEXT)
    if isinstance(parent, exp.Is):
        return TRUTH if isinstance(parent.expression, exp.Boolean) else TEXT
    if parent is None or isinstance(parent, (exp.And, exp.Or, exp.Not, exp.If)):
        return TRUTH
    if isinstance(parent, (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Neg)):
        return DATE if any(isinstance(each, exp.Interval) for each in parent.iter_expressions()) else NUMBER
    name = parent.sql("spark").partition("(")[0].lower()
    if isinstance(parent, exp.TimeStrToTime) or (
        name in _PARSERS and len(list(parent.iter_expressions())) == 1
    ):
        return DATE
    if name in ("add_months", "date_add", "dateadd") and node is parent.expression:
        return NUMBER
    return next((kind for kind, names in _TAKE.items() if name in names.split()), TEXT)


def kind_of_quoted(how: str, texts: Sequence[str]) -> str | None:
    """A column may hold codes beside numbers, so in an equality a quoted number is text, where 1.0 is 1."""
    if not texts:
        return None
    if how == ORDER and all(re.fullmatch(r"\d{4}", text) for text in texts):
        return YEAR
    if (any if how == ORDER else all)(map(as_date, texts)):
        return DATE
    return NUMBER if how == ORDER and any(re.fullmatch(_FIGURES, text) for text in texts) else TEXT


def quoted_as(kind: str, text: str) -> str:
    value = as_date(re.sub(r"^\d{4}$", r"\g<0>-01", text)) if kind == DATE else as_number(text)
    if value is None:
        raise ValueError(
            f"--where cannot tell what {text!r} is. Write a number as 1234.5 and a date as '2024-01-31'. "
            "To compare a column as text, write string(column)."
        )
    return f"'{value}'" if kind == DATE else value


def is_long(text: str) -> bool:
    """Whether it is a whole number that a double cannot tell from its neighbours."""
    return bool(re.fullmatch(r"(?i)[-+ ]*\d{16,}(l|bd)? *", text))


def is_no_number(text: str) -> bool:
    return bool(as_date(text)) or not re.fullmatch(_FIGURES, text)


def as_number(text: str) -> str | None:
    """Quoted text as a number in SQL, if it is one."""
    return (
        text.strip() if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text.strip(), re.A) else None
    )


def as_date(text: str) -> str | None:
    """Quoted text as Spark reads a date, if it is one with the year first, a month, or a time of day."""
    text = re.sub(r"^(\d{4}-\d\d)$", r"\1-01", text.strip())
    if written := re.fullmatch(_ISO, re.sub(r"^(?=\d\d?:)", "1970-01-01 ", text), re.A):
        with suppress(ValueError):
            return f"{date(*map(int, written.groups()[:3]))}{written[4] or ''}"
    return None


def _leaves(node: Node) -> Iterator[Node]:
    for branch in _branches(node):
        yield from _leaves(branch)
    if not _branches(node) and not isinstance(node, exp.Null):
        yield node


def _branches(node: Node) -> list[Node]:
    """The operands of which `node` hands one on."""
    if isinstance(node, exp.Case):
        return [*node.args["ifs"], *filter(None, [node.args.get("default")])]
    if isinstance(node, exp.If):
        return [branch for key in ("true", "false") if (branch := node.args.get(key))]
    passing = (exp.Paren, exp.Coalesce, exp.Nullif, exp.Greatest, exp.Least, exp.Any, exp.All, exp.Tuple)
    return list(node.iter_expressions()) if isinstance(node, passing) else []
