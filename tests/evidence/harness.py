"""Runs the package's filters on the reference's tables, and puts their answers in the reference's terms."""

import math
from dataclasses import dataclass

import numpy as np

from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism import paper, sharp
from issp_spark.mechanism.precision import ROUNDING
from issp_spark.privacy.ladder import LEAST_MARGIN, ROUNDING_SLACK
from issp_spark.privacy.paper import PaperPlan
from issp_spark.privacy.plan import Plan
from issp_spark.scan.summary import Summary, summarize_sample
from issp_spark.scan.units import Units
from tests import fits, reference

MOST_SCANS = 12


def fit_issp(x, y, **options):
    return fits.fit(x, y, method="issp", **options)


def ladder_plan(leverage, share=None, *, allowance=3, test_levels=6, averaging_levels=5, group=1, sides=2):
    """A plan with a short ladder and no noise, for the filters alone. The checker would reject it."""
    unused = ("epsilon", "delta", "dimension", "scale", "draws", "sigma_q", "sigma_t", "epsilon_c", "delta_c")
    return Plan(
        **dict.fromkeys((*unused, "order", "pass_chances")),
        filter="joint" if share is None else "residual",
        leverage=leverage,
        share=share,
        allowance=allowance,
        test_levels=test_levels,
        averaging_levels=averaging_levels,
        group=group,
        sides=sides,
        slack=ROUNDING_SLACK,
        margin=LEAST_MARGIN,
    )


@dataclass(frozen=True)
class ShortPaperPlan(PaperPlan):
    """The paper's filters at a k of one's choice. Its stability claims hold for every k."""

    levels: int = 6
    leverage_limit: float = 0.0


def short_paper_plan(leverage, residual, levels=6, step=None):
    """`step` sets the ratio of two residual rungs, which on a small table would be too large to cut anything."""
    plan = PaperPlan(0.9, 0.01, leverage, residual)
    limit = math.log(step) / (108 * levels) if step else plan.leverage_limit
    return ShortPaperPlan(**vars(plan), levels=levels, leverage_limit=limit)


class CountedTable:
    """Scans a reference table, so that a million copies of a unit cost no more than one."""

    def __init__(self, table):
        present = np.flatnonzero(table.copies)
        self.by_person, self.weighted = table.by_person, table.weighted
        ones = table.rows[:, 0] if table.weighted and table.intercept else None
        starts = np.flatnonzero(np.diff(table.owners, prepend=-1)) if table.by_person else None
        self._units = Units(table.rows[:, int(table.intercept) :], ones, starts).take(present)
        self._copies = table.copies[present]
        self.features = self._units.rows.shape[1] - 1

    def sample(self, rows, intercept, room):
        head = self._units.take(np.arange(0, self._units.number, self._units.number // rows | 1))
        return summarize_sample(iter([head]), self.features + 1, intercept, room)

    def scan(self, pilot):
        summary = Summary(pilot)
        summary.add_extremes(self._units, self._copies)
        return summary


class Watched:
    """Counts the scans of a table, and stops a fit that would go on for ever."""

    def __init__(self, table):
        self._table, self.scans = table, 0

    def __getattr__(self, name):
        return getattr(self._table, name)

    def scan(self, pilot):
        self.scans += 1
        assert self.scans <= MOST_SCANS, "the scans do not end"
        return self._table.scan(pilot)


def scanner_of(table, source=None, kind=Scanner):
    return kind(source or CountedTable(table), intercept=table.intercept, ridge=table.ridge)


def on_rows_of(table, scanned, weights):
    """Weights on a scan's extreme units as weights on the table's. The bulk has full weight."""
    if weights is None:
        return None
    result = table.copies.copy()
    units = np.split(scanned.rows + 0.0, np.cumsum(scanned.units.lengths))[:-1]
    np.add.at(result, [table.places[unit.tobytes()] for unit in units], weights - scanned.copies)
    return result


def filtered(table, scanner, plan):
    """The package's score, v and fit, under either calibration."""

    def step(scanned):
        if isinstance(plan, PaperPlan):
            score, weights = paper.score_and_weights(scanned, plan)
        else:
            score, weights = sharp.score_and_weights(scanned, plan, math.sqrt(table.floor))
        return score, on_rows_of(table, scanned, weights), sharp.weighted_fit(scanned, weights)

    return scanner.certified(step)


def assert_matches_reference(table, scanner, plan):
    """Returns the score and the weight that each unit has lost."""
    score, weights, fit = filtered(table, scanner, plan)
    expected_score, expected = (reference.paper if isinstance(plan, PaperPlan) else reference.sharp)(
        table, plan
    )
    assert scanner.scanned.count == table.copies.sum()
    assert (score, weights is None) == (expected_score, expected is None)
    if expected is None:
        return score, None
    np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-7)
    plain = table.fit(expected)
    root, rounding = plain.root[:, :-1], max(1e-6, ROUNDING * fit.condition(len(fit.factor)))
    assert np.linalg.norm(root @ (fit.coefficients - plain.coefficients)) <= rounding * math.sqrt(
        plain.squares
    )
    assert math.isclose(fit.residual_norm**2 + table.floor, plain.squares, rel_tol=rounding)
    whitened = root @ fit.inverse[:-1, :-1]
    np.testing.assert_allclose(whitened.T @ whitened, np.eye(root.shape[1]), atol=rounding)
    return score, table.copies - weights
