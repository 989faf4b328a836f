"""A summary accounts for every unit once, whatever the units are and however it travels."""

import numpy as np
import pytest

from issp_spark.scan import summary as kernel
from issp_spark.scan.blocks import clean
from issp_spark.scan.keys import Pilot
from issp_spark.scan.units import Units
from issp_spark.spark.scan import records


def units_of(kind, seed):
    rng = np.random.default_rng(seed)
    rows = np.round(rng.standard_t(3, (3000, 3)))
    rows[:, 1] = 0
    ones = rng.choice([0.5, 2.0], len(rows)) if "weighted" in kind else None
    if "people" not in kind:
        return Units(rows, ones)
    starts = np.flatnonzero(np.append(True, rng.random(len(rows) - 1) < 0.4))
    return Units(rows, ones, starts, 7 * np.diff(starts, append=len(rows)))


def each(units):
    return [units.take(np.array([place])) for place in range(units.number)]


def keys_of(unit, whitener):
    whitened = unit.design(True) @ whitener
    u, e = whitened[:, :-1], whitened[:, -1]
    return [np.sum(u**2), e @ e, np.sum(whitened**2), np.sum((u.T @ e) ** 2)]


@pytest.mark.parametrize("kind", ["rows", "weighted rows", "people", "weighted people"])
@pytest.mark.parametrize("thorough", [False, True])
def test_merged_summaries_hold_the_table(kind, thorough):
    whitener = np.triu(np.random.default_rng(0).normal(size=(4, 4)))
    pilot = Pilot(whitener, True, 20, distinct=thorough, damped=thorough)
    blocks = [units_of(kind, seed) for seed in range(2)]
    parts = [kernel.summarize(part, pilot) for part in ([blocks[0]], [], [blocks[1]])]
    batches = [batch for part in parts for batch in records.encode(part, wrong_size=False)]
    summary, _ = records.decode(
        [tuple(r.values()) for batch in batches for r in batch.to_pylist()][::-1], pilot
    )
    extremes, copies = summary.extremes()

    everyone = [unit for block in blocks for unit in each(block)]
    assert summary.bulk_units + copies.sum() == len(everyone) and 20 <= extremes.number <= 80
    whole = np.vstack([block.design(True) for block in blocks]) @ whitener
    kept = extremes.design(True) @ whitener * extremes.spread(np.sqrt(copies))[:, None]
    np.testing.assert_allclose(summary.gram + kept.T @ kept, whole.T @ whole)
    keys = np.array([keys_of(unit, whitener) for unit in everyone])
    held = np.array([keys_of(unit, whitener) for unit in each(extremes)])
    above = summary.bulk_peaks * (1 + 1e-9)
    assert ((keys > above).sum(axis=0) == copies @ (held > above)).all()
    assert np.isclose(keys, summary.bulk_peaks).any(axis=0).all()
    assert summary.occupied.tolist() == [True, True, False, True]
    assert "people" not in kind or (extremes.sizes == 7 * extremes.lengths).all()


def test_cleaning_drops_invalid_rows_and_zeroes_tiny_values():
    rows = np.array([[1, 0], [np.nan, 1], [2, -1e101], [-9e-101, 1e-100], [np.inf, 0], [5e-324, -1e100]])
    before = rows.copy()
    assert clean(rows).tolist() == [[1, 0], [0, 1e-100], [0, -1e100]]
    np.testing.assert_array_equal(rows, before)
    ordinary = rows[:1]
    assert clean(ordinary) is ordinary
