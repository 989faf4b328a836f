"""From a formula's terms to its features, in the coding and the order of statsmodels.

A category drops its reference level only where an earlier term already spans it. So `C(b)` in `y ~ C(b) - 1`,
and `x:C(b)` with no `x`, keep every level. A spline's basis that sums to 1 drops its first function in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product

from issp_spark.common.options import MAX_FEATURES
from issp_spark.formula.factors import Factor
from issp_spark.formula.terms import too_many_terms

Term = tuple[int, ...]
Block = tuple[tuple[int, bool], ...]  # each factor's place, and whether it keeps its reference
Product = tuple[tuple[int, int | None], ...]  # each factor's place, and the place of its level if it has one

MOST_CROSSED = 8


def blocks(
    factors: Sequence[Factor], terms: Sequence[Term], intercept: bool, effects: Sequence[Term] = ()
) -> tuple[list[Block], list[Block]]:
    """Products of factors whose columns, with the intercept, span the terms without repeating each other.

    Those of `terms`, and those of `effects`.
    """
    families: dict[frozenset[int], list[Term]] = {frozenset(): []}
    shown = set(terms)
    for term in [*terms, *effects]:
        families.setdefault(frozenset(at for at in term if not factors[at].spans_constant), []).append(term)
    result: tuple[list[Block], list[Block]] = ([], [])
    fewest = 0  # features, since each piece has at least one
    for numbers, family in families.items():
        spanned: set[frozenset[int]] = {frozenset()} if intercept and not numbers else set()
        for term in sorted(family, key=len):
            crossed = [at for at in term if at not in numbers]
            if len(crossed) > MOST_CROSSED:
                raise ValueError(f"A term crosses more than {MOST_CROSSED} categories. Cross fewer.")
            subsets = [frozenset(s) for size in range(len(crossed) + 1) for s in combinations(crossed, size)]
            pieces = [dict.fromkeys(subset, False) for subset in subsets if subset not in spanned]
            spanned.update(subsets)
            if (fewest := fewest + len(pieces)) > 2 * MAX_FEATURES:
                raise too_many_terms()
            while _merge_two(pieces):
                pass
            for piece in pieces:
                result[term not in shown].append(
                    tuple((at, piece.get(at, True)) for at in term if at in numbers or at in piece)
                )
    return result


def _merge_two(pieces: list[dict[int, bool]]) -> bool:
    """P, and P times a category less its reference, together span P times the whole category."""
    for (place, short), (_, long) in combinations(enumerate(pieces), 2):
        extra = long.keys() - short.keys()
        if len(extra) == 1 and short.items() <= long.items():
            long[extra.pop()] = True
            del pieces[place]
            return True
    return False


def feature_count(coded: Sequence[Block], sizes: Sequence[int | None]) -> int:
    """`sizes` has each factor's number of levels or basis functions, and None for a number."""
    return sum(
        math.prod(1 if (size := sizes[at]) is None else size - (not whole) for at, whole in block)
        for block in coded
    )


def features(
    coded: Sequence[Block], factors: Sequence[Factor], *, plain: bool = False
) -> Iterator[tuple[str, Product]]:
    """Each feature's name and parts. `plain` names an indicator COLUMN=level, as the job does."""
    for block in coded:
        choices = [_choices(at, factors[at], whole, plain) for at, whole in block]
        for chosen in product(*reversed(choices)):  # the first factor changes fastest
            names, parts = zip(*reversed(chosen), strict=True)
            yield ":".join(names), parts


def _choices(
    at: int, factor: Factor, whole: bool, plain: bool
) -> Sequence[tuple[str, tuple[int, int | None]]]:
    if factor.size is None:
        return [(factor.name, (at, None))]
    form = "{}={}" if plain else "{}[{}]" if whole or factor.basis else "{}[T.{}]"
    levels = factor.levels or range(factor.size)
    named = [(form.format(factor.name, level), (at, place)) for place, level in enumerate(levels)]
    return named if whole else named[1:]


def with_plain_numbers(
    factors: Sequence[Factor], products: Sequence[Product]
) -> tuple[tuple[Factor, ...], tuple[Product, ...]]:
    """The same, with a factor for each basis function of a spline."""
    plain: list[Factor] = []
    firsts = []
    for factor in factors:
        firsts.append(len(plain))
        plain += [Factor(f"{factor.name}[{at}]", tree) for at, tree in enumerate(factor.basis)] or [factor]

    def part(at: int, level: int | None) -> tuple[int, int | None]:
        return (firsts[at] + (level or 0), None) if factors[at].basis else (firsts[at], level)

    return tuple(plain), tuple(tuple(part(*each) for each in parts) for parts in products)
