"""The words of a formula: hiding its names and quoted texts from the parsers, and spelling a factor's name."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

DOT = "."  # for all other columns
METHODS = (
    "isin",
    "between",
    "clip",
    "abs",
    "round",
    "astype",
    "fillna",
    "isna",
    "isnull",
    "notna",
    "notnull",
)

_METHOD = rf"\.(?:{'|'.join(METHODS)})\s*\("
_TOKEN = re.compile(
    rf"""(?P<ticked>`[^`]+`) | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<owner>(?!(?:np|numpy|pd|pandas){_METHOD})[^\W\d][\w.]*(?={_METHOD}))
      | (?P<word>%in%|(?:and|or|not|in|True|False)(?![\w.])|(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*(?=\s*(?:\(|=(?!=))))
      | (?P<name>[^\W\d](?:[\w.]|[^\x00-\x7f\s])*|\.(?![\w.])) | \*\* | // | [<>=!]= | \S""",
    re.VERBOSE,
)


class Atom(NamedTuple):
    """A column's name or a quoted text, which the parser sees as a plain identifier."""

    value: str
    is_text: bool
    spelling: str


Atoms = Mapping[str, Atom]


def mask_names(text: str) -> tuple[str, dict[str, Atom]]:
    """The text with an identifier for each column and quoted text, so that no parser reads inside them."""
    names: dict[tuple[str, bool], str] = {}
    atoms: dict[str, Atom] = {}

    def mask(token: re.Match[str]) -> str:
        kind, spelling = token.lastgroup, token.group()
        if kind not in ("ticked", "text", "name", "owner"):
            if spelling in "`'\"":
                raise ValueError(
                    f"The formula {text!r} has a {spelling} that is not closed, or holds nothing."
                )
            return spelling
        value = spelling.strip("`")
        if kind == "text":
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of an unknown escape, which stays as it is
                    value = ast.literal_eval(spelling)
            except (SyntaxError, ValueError):
                raise ValueError(f"The formula has text that cannot be read: {spelling}.") from None
        key = (spelling, True) if kind == "text" or spelling == DOT else (value, False)
        name = names.setdefault(key, f"_{len(names)}_")
        atoms.setdefault(name, Atom(value, kind == "text", spelling))
        return f" {name} "

    spaced = re.sub(r"\s+", " ", _TOKEN.sub(mask, text))
    return re.sub(rf"(?<=\w) (?=\(|{_METHOD})", "", spaced), atoms


def replace_dots(text: str, terms: str) -> str:
    return _TOKEN.sub(lambda token: terms if token.group() == DOT else token.group(), text)


def spelt(name: str) -> str:
    """A column as a formula writes it."""
    token = _TOKEN.fullmatch(name)
    if token and token.lastgroup == "name" and name.isidentifier():
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def split_at_bars(masked: str) -> list[str]:
    """A | inside brackets is a logical or, and splits nothing."""
    depths = accumulate((sign in "([{") - (sign in ")]}") for sign in masked)
    bars = [at for at, depth in enumerate(depths) if masked[at] == "|" and depth == 0]
    return [masked[start + 1 : end] for start, end in pairwise([-1, *bars, len(masked)])]


def factor_name(written: str, atoms: Atoms) -> str:
    """Spaced as statsmodels spaces it: I(x ** 2), I(-x), C(a, levels=[1, 2])."""
    tokens = [token.group() for token in _TOKEN.finditer(written)]
    if len(tokens) == 1 and tokens[0] in atoms and not atoms[tokens[0]].is_text:
        return atoms[tokens[0]].value
    name, after_value = "", False
    for token in tokens:
        sign = (
            token in ("and", "or", "not", "in") or not re.search(r"[\w()\[\],=]", token) or token[1:] == "="
        )
        if token in atoms:
            name += atoms[token].spelling
        else:
            name += (
                f" {token} "
                if sign and after_value
                else {",": ", ", "not": "not ", "in": "in ", "~": " ~"}.get(token, token)
            )
        after_value = not sign and token not in "([,="
    return name
