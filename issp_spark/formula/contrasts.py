"""From a formula's terms to its features, in the coding and the order of statsmodels.

A category drops its reference level only where an earlier term already spans it. So `C(b)` in `y ~ C(b) - 1`,
and `x:C(b)` with no `x`, keep every level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product

from issp_spark.cells.columns import NUMBER
from issp_spark.formula.factors import Factor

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
        families.setdefault(frozenset(at for at in term if factors[at].kind == NUMBER), []).append(term)
    result: tuple[list[Block], list[Block]] = ([], [])
    for numbers, family in families.items():
        spanned: set[frozenset[int]] = {frozenset()} if intercept and not numbers else set()
        for term in sorted(family, key=len):
            crossed = [at for at in term if at not in numbers]
            if len(crossed) > MOST_CROSSED:
                raise ValueError(f"A term crosses more than {MOST_CROSSED} categories. Cross fewer.")
            subsets = [frozenset(s) for size in range(len(crossed) + 1) for s in combinations(crossed, size)]
            pieces = [dict.fromkeys(subset, False) for subset in subsets if subset not in spanned]
            spanned.update(subsets)
            while _merge_two(pieces):
                pass
            for piece in pieces:
                result[term not in shown].append(
                    tuple((at, piece.get(at, False)) for at in term if at in numbers or at in piece)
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
    """`sizes` has each factor's number of levels, and None for a number."""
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
    if factor.kind == NUMBER:
        return [(factor.name, (at, None))]
    form = "{}={}" if plain else "{}[{}]" if whole else "{}[T.{}]"
    named = [(form.format(factor.name, level), (at, place)) for place, level in enumerate(factor.levels)]
    return named if whole else named[1:]
