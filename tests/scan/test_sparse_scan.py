"""Sparse rows give the summary that the same rows give when expanded."""

from fractions import Fraction

import numpy as np
import pytest

from issp_spark.scan import sparse_scan
from issp_spark.scan import summary as kernel
from issp_spark.scan.factors import damped, invert, triangular
from issp_spark.scan.keys import LEVERAGE, Pilot, whiten
from issp_spark.scan.sparse_rows import SparseRows
from issp_spark.scan.summary import Summary
from issp_spark.scan.units import Units

pytestmark = pytest.mark.filterwarnings("error")

FEATURES, ROWS = 60, 1500
AWKWARD = {
    "empty": ([], [], 1.0),
    "large": ([3], [1e90], 1.0),
    "large label": ([3], [1.0], 1e90),
    "too large": ([3], [1e120], 1.0),
    "tiny": ([3, 4], [1e-120, 1.0], 1e-130),
    "small": ([3], [1e-99], 0.0),
    "listed zero": ([3, 4], [0.0, -0.0], 1.0),
    "NaN": ([3], [np.nan], 1.0),
    "no label": ([], [], np.nan),
    "twice": ([3, 3], [1.0, 1.0], 1.0),
    "unsorted": ([40, 3], [1.0, 1.0], 1.0),
    "long": (range(FEATURES), [1.0] * FEATURES, 1.0),
}


def block(rows):
    indices, values, label = zip(*rows, strict=True)
    flat = np.concatenate(indices).astype(np.int32), np.concatenate(values).astype(float)
    return SparseRows(np.array([len(each) for each in indices]), *flat, np.array(label))


def one_hot(seed=0, ones=True, mean=3.0):
    """Four categories, a column of zeros, and unless `ones` a number in column 0."""
    random, rows = np.random.default_rng(seed), []
    for levels in random.integers(15, size=(ROWS, 4)):
        indices = [2 + 14 * at + level for at, level in enumerate(levels) if level < 14]
        values = [1.0] * len(indices)
        if not ones:
            indices, values = [0, *indices], [mean + random.normal(), *values]
        rows.append((indices, values, 50.0 + levels[0] + random.normal()))
    return rows


def pilot_of(rows, intercept=True):
    units = Units(block(rows).dense(FEATURES))
    whitener = invert(damped(triangular(units.design(intercept)), empty=1.0))
    pilot = Pilot(whitener, intercept, 1000)
    return pilot._replace(floors=np.quantile(whiten(units, pilot)[1], 0.97, axis=1) * 1.0001)


def both_ways(rows, pilot):
    """The sparse summary, the plain one, and how many rows the first expanded."""
    expanded, sparse = [], Summary(pilot)
    sparse.add = lambda units: (expanded.append(units.number), Summary.add(sparse, units))
    sparse_scan.extend(sparse, [block(rows)])
    return sparse, kernel.summarize([block(rows).dense(FEATURES)], pilot), sum(expanded)


def gap(gram, other):
    norms = np.maximum(np.sqrt(np.diag(other)), 1e-100)
    return np.abs((gram - other) / norms / norms[:, None]).max()


def assert_same(sparse, plain):
    np.testing.assert_array_equal(sparse.extremes()[0].rows, plain.extremes()[0].rows)
    np.testing.assert_array_equal(sparse.occupied, plain.occupied)
    np.testing.assert_allclose(sparse.peaks, plain.peaks, rtol=1e-7)
    assert sparse.bulk_units == plain.bulk_units and gap(sparse.gram, plain.gram) < 1e-12


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("ones", [True, False])
def test_most_rows_stay_sparse_and_the_summary_is_the_same(ones, intercept):
    rows = one_hot(ones=ones)
    sparse, plain, expanded = both_ways(rows, pilot_of(rows, intercept))
    assert_same(sparse, plain)
    assert 0 < expanded < ROWS / 8 and sparse.peaks[LEVERAGE] > plain.peaks[LEVERAGE]
    assert not sparse.occupied[intercept + 1]
    assert gap(both_ways(rows[:700], sparse.pilot)[0].gram, plain.gram) > 0.1  # the control


@pytest.mark.parametrize("floor", [None, np.inf, -1.0])
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_row_is_read_as_when_expanded(name, floor):
    rows = one_hot()
    pilot = pilot_of(rows)
    pilot = pilot._replace(floors=pilot.floors * [3, 1e9, 1e9, 1e9] if floor is None else np.full(4, floor))
    rows.insert(700, AWKWARD[name])
    assert_same(*both_ways(rows, pilot._replace(room=2000))[:2])


def test_a_scan_with_damped_keys_expands_every_row():
    rows = one_hot()
    sparse, plain, expanded = both_ways(rows, pilot_of(rows)._replace(damped=True, floors=np.full(7, np.inf)))
    assert_same(sparse, plain)
    assert expanded == ROWS


def exact_square(rows, pilot, column):
    weights = [Fraction(weight) for weight in pilot.whitener[:, column]]
    sums = (sum(weights[1 + i] * Fraction(v) for i, v in zip(*row[:2], strict=True)) for row in rows)
    return float(sum((weights[0] + each) ** 2 for each in sums))


def test_cancellation_that_is_let_through_loses_nothing():
    rows = one_hot(ones=False, mean=28.0)
    pilot = pilot_of(rows)._replace(floors=np.full(4, np.inf))
    sparse, _, expanded = both_ways(rows, pilot)
    design = Units(block(rows).dense(FEATURES)).design(True)
    naive, exact = pilot.whitener.T @ (design.T @ design) @ pilot.whitener, exact_square(rows, pilot, 1)
    assert expanded == 0 and abs(sparse.gram[1, 1] / exact - 1) < 1e-14
    assert abs(naive[1, 1] / exact - 1) > 1e-14  # the control


@pytest.mark.parametrize("pilot_mean", [1e7, 3.0], ids=["a pilot that shows it", "one that hides it"])
def test_a_block_with_much_cancellation_is_expanded(pilot_mean, monkeypatch):
    rows = one_hot(ones=False, mean=pilot_mean)
    pilot = pilot_of(rows)._replace(floors=np.full(4, np.inf))
    if pilot_mean < 10:  # column 0 is all but constant in this block, at the pilot's mean
        centre = -pilot.whitener[0, 1] / pilot.whitener[1, 1]
        rows = [(indices, [centre + 1e-7 * values[0], *values[1:]], y) for indices, values, y in rows]
    exact = exact_square(rows, pilot, 1)
    sparse, _, expanded = both_ways(rows, pilot)
    assert expanded == ROWS and abs(sparse.gram[1, 1] / exact - 1) < 1e-8
    monkeypatch.setattr(sparse_scan, "MOST_GROSS", 1e20)
    assert both_ways(rows, pilot)[2] == 0  # the control


@pytest.mark.parametrize("features", [127, 128, 300])
def test_a_wide_row_is_whitened_by_the_whole_triangle(features):
    random = np.random.default_rng(0)
    units = Units(random.normal(size=(20, features + 1)))
    for intercept in (True, False):
        whitener = np.triu(random.normal(size=(features + 1 + intercept,) * 2))
        whitened = whiten(units, Pilot(whitener, intercept, 1))[0]
        np.testing.assert_allclose(whitened.T, units.design(intercept) @ whitener, atol=1e-11)
