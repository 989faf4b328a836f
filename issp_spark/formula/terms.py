"""From a formula's operators to its terms. formulaic parses them, and they are multiplied out here.

Its own expansion has no limit, so that thirty columns joined by * would never end, and it drops terms in silence.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from itertools import chain
from typing import Any

from issp_spark.common.options import MAX_FEATURES
from issp_spark.formula.tokens import DOT, Atoms, factor_name

Term = tuple[str, ...]  # the Python of each factor. The intercept has none.
Terms = dict[frozenset[str], Term]

EXAMPLE = "such as 'log(wage) ~ educ + I(exper**2) + C(region)'"
_MOST_PRODUCTS = 100_000  # far more than any formula within the limit on features needs
_MOST_FACTORS = 200


def too_many_terms() -> ValueError:
    return ValueError(
        f"The formula has more features than the limit of {MAX_FEATURES:,}. Drop terms or cross fewer columns: "
        "(a + b + c)**2 gives the pairs alone."
    )


class Expansion:
    """The terms on the `left` and `right` of `masked`, the `names` of their factors, and `warnings` of lost terms."""

    def __init__(self, text: str, masked: str, atoms: Atoms) -> None:
        from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
        from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]

        self._masked, self._atoms, self._products = masked, atoms, 0
        self._dots = {frozenset([key]) for key, atom in atoms.items() if atom.spelling == DOT}
        self.names: dict[str, str] = {}
        self.warnings: list[str] = []
        self._unreadable = ValueError(
            f"Cannot read the formula {text!r}. Write one label, a ~ and the terms, {EXAMPLE}. Put "
            "arithmetic and comparisons inside I(), and a name with spaces or signs inside backticks."
        )
        if len(atoms) > 20 * MAX_FEATURES:
            raise too_many_terms()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                root = DefaultFormulaParser().get_ast(masked)
        except (FormulaicError, SyntaxError, AttributeError, LookupError, TypeError, ValueError):
            raise self._unreadable from None
        if _sign(root) != "~" or len(root.args) != 2:
            raise self._unreadable
        self.left, self.right = ([*self._expand(side).values()] for side in root.args)

    def _expand(self, node: Any) -> Terms:
        steps = []
        while _sign(node) and len(node.args) == 2:  # a loop, since a sum may be thousands of terms long
            steps.append(node)
            node = node.args[0]
        if _sign(node) in ("+", "-"):
            terms = self._apply(_sign(node), {}, node.args[0])
        elif _sign(node):
            raise self._unreadable
        else:
            written = (
                self._masked[node.source_start : node.source_end + 1] if "(" in node.token else node.token
            )
            self.names.setdefault(node.token, factor_name(written.removeprefix("{"), self._atoms))
            terms = _terms([() if node.token == "1" else (node.token,)])
        for step in reversed(steps):
            terms = self._apply(_sign(step), terms, step.args[1])
        return terms

    def _apply(self, sign: str, left: Terms, operand: Any) -> Terms:
        if sign in ("**", "^"):
            return self._power(sign, left, getattr(operand, "token", ""))
        right = self._expand(operand)
        if sign == "+":
            return _add(left, right)
        if sign == "-":
            return self._subtract(left, right)
        if sign not in (":", "*", "/", "in") or not left or not right:
            raise self._unreadable
        if sign == "in":
            left, right = right, left
        for one, others in ((left, right), (right, left)):
            if len(one) == 1 and (twice := set(chain(*one)).intersection(chain(*others))):
                name = self.names[min(twice)]
                self.warnings.append(f"In a formula, {name} times {name} is just {name}. {_square(name)}")
                break
        if sign in ("/", "in"):
            return _add(left, self._times(_terms([chain(*left.values())]), right))
        products = self._times(left, right)
        return products if sign == ":" else _add(_add(left, right), products)

    def _subtract(self, left: Terms, right: Terms) -> Terms:
        dotted = bool(self._dots) and any(dot <= key for dot in self._dots for key in left)
        absent = [term for key, term in right.items() if left.pop(key, None) is None and term]
        if absent and not dotted:
            name = self._name(absent[0])
            self.warnings.append(
                f"The formula takes out {name}, which is not among the terms before it, so the model has no {name}. "
                "For a difference, write I(a - b)."
            )
        return left

    def _power(self, sign: str, base: Terms, exponent: str) -> Terms:
        if not exponent.isdecimal() or int(exponent) < 1:
            raise self._unreadable
        if len(base) == 1 and int(exponent) > 1 and self._dots.isdisjoint(base):
            name = self._name(*base.values())
            self.warnings.append(
                f"In a formula, {name}{sign}{exponent} is just {name}. {_square(name, exponent)}"
            )
        terms = base
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = self._times(terms, base)
        return terms

    def _times(self, left: Terms, right: Terms) -> Terms:
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:
            raise too_many_terms()
        if max(map(len, left)) + max(map(len, right)) > _MOST_FACTORS:
            raise ValueError(f"A term multiplies more than {_MOST_FACTORS} factors. Compute it as a column.")
        return _terms(a + b for a in left.values() for b in right.values())

    def _name(self, term: Term) -> str:
        return ":".join(self.names[part] for part in term) or "1"


def _sign(node: Any) -> str:
    """Empty for a token."""
    return node.operator.symbol if hasattr(node, "operator") else ""


def _terms(terms: Iterable[Iterable[str]]) -> Terms:
    found: Terms = {}
    for term in terms:
        parts = tuple(dict.fromkeys(term))
        found.setdefault(frozenset(parts), parts)
    return found


def _add(left: Terms, right: Terms) -> Terms:
    for key, term in right.items():
        left.setdefault(key, term)
    return left


def _square(name: str, exponent: str = "2") -> str:
    return f"For a power, write I({name}**{exponent})."
