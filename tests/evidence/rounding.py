"""The package's rounding errors, against the same fit in extended precision.

`python -m tests.evidence.rounding` prints the figures of docs/proof.md, section 8.
"""

import math
from itertools import product

import numpy as np

from issp_spark.filtering.downdating import Downdater
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism.sharp import weighted_fit
from issp_spark.scan.array_table import ArrayTable
from tests.reference import DAMP

WIDE = np.longdouble
REMOVALS = 40


def _factor(rows):
    """R of the damped rows, by modified Gram–Schmidt, which is backward stable for R."""
    columns = np.vstack([rows, np.diag(np.sqrt(DAMP * np.square(rows).sum(axis=0)))]).T.copy()
    factor = np.zeros((len(columns),) * 2, dtype=WIDE)
    for k, column in enumerate(columns):
        factor[k, k] = np.sqrt(np.square(column).sum())
        column /= factor[k, k]
        for j in range(k + 1, len(columns)):
            factor[k, j] = (columns[j] * column).sum()
            columns[j] -= factor[k, j] * column
    return factor


def _invert(factor):
    inverse = np.eye(len(factor), dtype=WIDE)
    for k in reversed(range(len(factor))):
        inverse[k] = (inverse[k] - factor[k, k + 1 :] @ inverse[k + 1 :]) / factor[k, k]
    return inverse


def _sum_of_columns(rng, x, errors, gap):
    x[:, -1] = x[:, :-1].sum(axis=1) + 0.3 + gap * x[:, -1]
    return x, x[:, 0] + errors


# Each takes features, errors and a small number, and makes a table whose cond is about its reciprocal.
KINDS = {
    "a sum of columns": _sum_of_columns,
    "columns far from 0": lambda rng, x, errors, gap: (1.7 + gap * x, x[:, 0] + errors),
    "one column many times": lambda rng, x, errors, gap: (0.3 + x[:, :1] + gap * x[:, ::-1], errors),
    "a label far from 0": lambda rng, x, errors, gap: (x, 1.7 / gap + x[:, 0] + errors),
    "a nearly perfect fit": lambda rng, x, errors, gap: (x, x @ rng.normal(size=x.shape[1]) / gap + errors),
    "dummies that add up": lambda rng, x, errors, gap: (
        np.eye(x.shape[1])[x.argmax(axis=1)] + gap * np.sign(x),
        0.1 * np.sign(errors) + 0.3,
    ),
}


def table_of(kind, rows, features, gap, seed=0):
    rng = np.random.default_rng(seed)
    return KINDS[kind](rng, rng.standard_t(6, (rows, features)), rng.uniform(-1, 1, rows), gap)


def errors(x, y):
    """cond, and each error after some greedy removals, in the terms in which the proof bounds it.

    The last two are under a residual bound R and an L_0 that the rows only just meet, and are divided by the
    1 + 2 n L_0 that the limit allows for. They go with the second cond, which has the floor F°.
    """

    def step(scanned):
        state = Downdater(scanned, scanned.copies, np.ones(len(scanned.copies)), use_label=True)
        for _ in range(REMOVALS):
            state.remove(state.largest_leverage()[0])
        return scanned, state, weighted_fit(scanned, state.copies)

    scanned, state, fit = Scanner(ArrayTable(x, y), intercept=True).certified(step)
    rows = np.column_stack([np.ones(len(y)), x, y])
    kept = np.ones(len(rows), dtype=bool)
    for unit in np.flatnonzero(scanned.copies - state.copies):
        equal = np.flatnonzero((rows == scanned.rows[unit]).all(axis=1))
        kept[equal[: int(scanned.copies[unit] - state.copies[unit])]] = False
    exact = _factor(rows[kept].astype(WIDE))
    inverse, size, root = _invert(exact), len(exact), exact[-1, -1]

    def keys(unit):
        row = scanned.rows[unit].astype(WIDE)
        return np.square(row @ inverse) + DAMP * np.square(row) @ np.square(inverse)

    (first, leverage), (second, share) = state.largest_leverage(), state.largest_residual()
    carried = fit.factor.astype(WIDE) @ inverse
    gram = (carried.T @ carried - np.eye(size))[:-1, :-1].astype(float)
    squares = abs(WIDE(fit.residual_norm) ** 2 - root**2)
    shift = np.sqrt(np.square(exact[:-1] @ np.append(fit.coefficients, -1)).sum())
    floor = share * root**2 / leverage  # F° = R² / L_0
    crowding = 1 + 2 * len(y) * leverage
    found = {
        "leverage": abs(leverage / keys(first).sum() - 1),
        "residual": abs(share / keys(second)[-1] - 1),
        "S": np.abs(np.linalg.eigvalsh(gram)).sum(),
        "Q": squares / root**2,
        "beta": shift / root,
        "Q under a bound": squares / floor / crowding,
        "beta under a bound": shift / np.sqrt(floor) / crowding,
    }
    conditions = fit.condition(size), fit.condition(size, math.sqrt(floor))
    return {name: (float(error), conditions["bound" in name]) for name, error in found.items()}


def worst(cases):
    """For each error, its largest ratio to cond (taken as at least 10⁴), and its largest value."""
    results = [errors(*table_of(*case)) for case in cases]
    return {
        name: (
            max(each[name][0] / max(each[name][1], 1e4) for each in results),
            max(each[name][0] for each in results),
        )
        for name in results[0]
    }


if __name__ == "__main__":
    for rows, features in [(20_000, 2), (300_000, 2), (30_000, 10), (10_000, 50)]:
        gaps = [1e-2, 1e-5, 1e-7, 1e-9, 1e-13] if features < 50 else [1e-6, 1e-13]
        found = worst(product(KINDS, [rows], [features], gaps))
        print(rows, features, *(f"| {name} {a:.1e} {b:.1e}" for name, (a, b) in found.items()), flush=True)
