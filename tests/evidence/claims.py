"""The claims of the two proofs, measured on the package's own output for a pair of neighbours.

Each measure is a fraction of its bound, so that a claim holds where it is at most 1.
"""

import math

import numpy as np
from scipy.linalg import eigvalsh

from issp_spark.filtering.levels import Levels
from issp_spark.filtering.paper import leverage_filtering, residual_filtering
from issp_spark.mechanism.precision import condition_terms
from issp_spark.mechanism.selection import Selection
from tests.evidence.harness import filtered, on_rows_of, scanner_of
from tests.evidence.neighbours import build


def _gram_distance(fit, other):
    grams = [f.factor[:-1, :-1].T @ f.factor[:-1, :-1] for f in (fit, other)]
    return np.abs(eigvalsh(grams[1], grams[0]) - 1).sum()


def shift(fit, other):
    """‖β − β'‖ in the norm of S'."""
    return np.linalg.norm(other.factor[:-1, :-1] @ (fit.coefficients - other.coefficients))


def _growth(before, after, floor):
    """(F + after²) / (F + before²) − 1, without the cancellation."""
    return (after - before) * (after + before) / (floor + before**2)


def _level_sets(table, scanner, plan):
    """U_j for each j, or None where the level removes more than m + g rows."""
    ladder, depth = plan.ladder(), plan.most_removed + plan.group

    def step(scanned):
        offset = math.sqrt(table.floor)
        levels = Levels(scanned, joint=plan.share is None, lowest=ladder[0], depth=depth, offset=offset)
        outcomes = [levels.run(rung, depth) for rung in ladder]
        return [outcome and on_rows_of(table, scanned, levels.kept(outcome)) for outcome in outcomes]

    return scanner.certified(step)


def _intertwined(table, shared, lower, upper, allowed):
    """Whether `upper` keeps all of `lower` that is not in X, if `lower` has removed at most `allowed`."""
    if lower is None or (table.copies - lower).sum() > allowed:
        return True
    return upper is not None and bool((upper >= lower - (table.copies - shared)).all())


def sharp_measures(scene, plan=None):
    """Lemmas 1 and 2 and the corollary, for `plan` on the tables that were built for the scene's own."""
    plan = plan or scene.plan
    *tables, shared = build(scene)
    scanners = [scanner_of(table) for table in tables]
    sets = [_level_sets(table, scanner, plan) for table, scanner in zip(tables, scanners, strict=True)]
    holds = all(
        _intertwined(
            tables[one], common, lower, upper, min(plan.allowance + plan.group * j, plan.most_removed)
        )
        for one in (0, 1)
        for other, common in ((1 - one, shared), (one, tables[one].copies))
        for j, (lower, upper) in enumerate(zip(sets[one], sets[other][1:], strict=False))
    )
    scores, weights, fits = zip(*map(filtered, tables, scanners, [plan] * 2), strict=True)
    measures = {"intertwining": 0 if holds else math.inf, "score": abs(scores[0] - scores[1])}
    if max(scores) == plan.test_levels:
        return measures
    bounds = plan.bounds()
    root, _, step = condition_terms(plan, 1, math.sqrt(scene.floor))
    conditions = [fit.condition(len(fit.factor), root) for fit in fits]
    return measures | {
        "cond": abs(math.log(conditions[0] / conditions[1])) / (step / 2),
        "a": np.abs(weights[0] - weights[1]).sum() / bounds.weights,
        **fit_measures(fits, bounds, scene.floor, scene.intercept),
    }


def fit_measures(fits, bounds, floor, intercept):
    """What lemma 2 says of the two weighted fits. `floor` is F."""
    pairs = fits, fits[::-1]
    totals = [math.hypot(*fit.factor[int(intercept) :, -1]) for fit in fits]
    return {
        "gamma": max(_gram_distance(*pair) for pair in pairs) / bounds.gram,
        "kappa": max(_growth(f.residual_norm, g.residual_norm, floor) for f, g in pairs) / bounds.squares,
        "Delta": max(shift(f, g) / math.sqrt(floor + g.residual_norm**2) for f, g in pairs)
        / bounds.coefficients,
        "T": _growth(*sorted(totals), floor) / (bounds.gram + bounds.squares),
    }


def selection_measures(scene, kind, make=Selection):
    """The sensitivity of the f_i and of the misses, and the privacy loss of the draw."""
    plan = scene.plan
    base = plan.share if kind == "residual" else plan.leverage
    grid = tuple(base * factor for factor in (0.5, 0.999, 1, 1.0005, 1.002, 2, 20))
    selection = make(kind, 0.2, grid, 3, plan.test_levels + plan.averaging_levels, plan.group, plan.leverage)
    scores = [scanner_of(table).certified(selection.scores) for table in build(scene)[:2]]
    chances = [np.divide(weights, sum(weights)) for weights in map(selection.weights, scores)]
    return {
        "selection scores": np.abs(np.subtract(*scores)).max(),
        "misses": np.abs(np.subtract(*map(selection.misses, scores))).max(),
        "selection loss": np.abs(np.log(chances[0] / chances[1])).max() / selection.epsilon,
    }


def _paper_stages(table, scanner, plan):
    """The leverage score, k·w, and each level's u. A ladder of equal rungs has that level's u as its mean."""

    def step(scanned):
        score, start = leverage_filtering(scanned, plan.leverage_thresholds())
        if start is None:
            return score, None, None
        flat = ([threshold] * (2 * plan.levels + 1) for threshold in plan.residual_thresholds())
        levels = [on_rows_of(table, scanned, residual_filtering(scanned, start, rungs)[1]) for rungs in flat]
        return score, on_rows_of(table, scanned, start * scanned.copies / plan.levels), levels

    return scanner.certified(step)


def paper_measures(scene, plan=None):
    """The paper's claims at L = 2e² L_0, for one row replaced."""
    plan = plan or scene.plan
    *tables, shared = build(scene)
    scanners = [scanner_of(table) for table in tables]
    firsts, starts, levels = zip(*map(_paper_stages, tables, scanners, [plan] * 2), strict=True)
    scores, weights, fits = zip(*map(filtered, tables, scanners, [plan] * 2), strict=True)
    measures = {
        "leverage score": abs(firsts[0] - firsts[1]) / 2,
        "score": float(abs(scores[0] - scores[1])) / 4,
    }
    if max(firsts) == plan.levels:
        return measures

    def distance(pair):  # the replaced row has one index in both tables, and may equal a shared row
        each = [w / np.maximum(table.copies, 1) for w, table in zip(pair, tables, strict=True)]
        own = [w @ (table.copies - shared) for w, table in zip(each, tables, strict=True)]
        return np.abs(each[0] - each[1]) @ shared + abs(own[0] - own[1])

    holds = all(  # a level is left unchecked once it has lost the weight of k rows
        upper is None or not ((lower > 0) & (starts[1 - one] > 0) & (shared > 0) & (upper == 0)).any()
        for one in (0, 1)
        for lower, upper in zip(levels[one], levels[1 - one][1:], strict=False)
        if lower is not None
    )
    measures |= {"intertwining": 0 if holds else math.inf, "w": distance(starts) / 2}
    if max(scores) == plan.levels:
        return measures
    limit, top, pairs = plan.leverage_limit, plan.residual_thresholds()[-1], (fits, fits[::-1])
    plain = [table.fit(v) for table, v in zip(tables, weights, strict=True)]
    return measures | {
        "v": distance(weights) / 5,
        "leverage": max(fit.leverages.max() for fit in plain) / (4 * limit),
        "residual": max(np.abs(fit.residuals).max() for fit in plain) / (2 * top),
        "covariance": max(_gram_distance(*pair) for pair in pairs) / (56 * limit),
        "Delta": max(shift(*pair) for pair in pairs) / (56 * math.sqrt(limit) * top),
    }


def broken(measures):
    return {name for name, value in measures.items() if not value <= 1 + 1e-9}
