"""The sample that the first scan keeps: each unit by its own coin, with no pass where it can be."""

import numpy as np
import pytest
from pyspark.sql import functions as F

from issp_spark.common.options import FitOptions
from issp_spark.mechanism.gate import Gate
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.rounds import answers
from issp_spark.rounds.terms import Count
from issp_spark.rounds.views import View
from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.reserve import Reserve
from issp_spark.scan.units import Units, joined
from issp_spark.spark.scan import merging, results
from issp_spark.spark.scan import table as scan
from issp_spark.spark.scan.reserving import TaskReserve
from issp_spark.spark.sql.columns import resolve_features
from tests.evidence.statistics import has_frequencies
from tests.spark.stages import table
from tests.spark.test_passes import PILOT, SECRET, opened, plans  # noqa: F401

SHAPE = Shape(0)


def numbered(start, end, step=100):
    return [Units(np.arange(at, min(at + step, end), dtype=float)[:, None]) for at in range(start, end, step)]


def taken(reserve, rate):
    return joined([SHAPE.nothing, *(units for units, _ in reserve.under(rate))]).rows[:, 0].astype(int)


def test_a_reserve_has_all_lots_under_a_rate_that_no_lot_affects():
    for seed in range(3):
        reserve = Reserve(200)
        assert len(list(reserve.watch(numbered(0, 10_000), np.random.default_rng(seed)))) == 100
        lots = np.random.default_rng(seed).random(10_000)
        assert reserve.rate == 0.02 and reserve._held <= 400
        for rate in (0.02, 0.005):
            np.testing.assert_array_equal(taken(reserve, rate), np.flatnonzero(lots < rate))
    with pytest.raises(RuntimeError, match="cut this sample short"):
        reserve.under(0.021)


@pytest.mark.parametrize(("partitions", "rate"), [((0, 1, 2), 0.1), ((0, 1, 999), 0.00253), ((0, 1, 1), 0.0)])
def test_reserves_merge_in_any_order_and_own_up_to_a_low_rate(partitions, rate):
    records = []
    for at, partition in enumerate(partitions):
        own = TaskReserve(SHAPE, 300, SECRET)
        list(own.watch(numbered(1000 * at, 1000 * at + 1000), partition))
        records += results.records_of(own.batches())
    merger, driver = TaskReserve(SHAPE, 300), TaskReserve(SHAPE, 300)
    assert not list(merger.sifted(reversed(records)))
    list(driver.sifted(results.records_of(merger.batches())))
    lots = np.concatenate(
        [np.random.default_rng([partition, SECRET]).random(1000) for partition in partitions]
    )
    assert driver.reserve.rate == pytest.approx(rate, rel=0.01)
    assert sorted(taken(driver.reserve, driver.reserve.rate)) == list(
        np.flatnonzero(lots < driver.reserve.rate)
    )


@pytest.mark.parametrize(("rate", "reads"), [(0.5, 1), (0.7, 2)])
def test_a_sample_takes_a_pass_only_if_the_reserve_is_too_small(spark, plans, monkeypatch, rate, reads):  # noqa: F811
    monkeypatch.setattr(merging, "DRIVER_BYTES", 1)
    rows = opened(spark.range(0, 20_000, 1, 2).selectExpr("id % 10000 AS a", "1 AS b", "1 AS y"))
    rows.reserve_sample(12_000, SECRET, True)
    rows.scan(PILOT)
    copies = np.bincount(np.bincount(rows.units(rate, 1).rows[:, 0].astype(int), minlength=10_000))
    assert has_frequencies(copies, [(1 - rate) ** 2, 2 * rate * (1 - rate), rate**2])
    assert not has_frequencies(copies, [1 - rate, 1e-3, rate])  # as if the partitions shared their coins
    assert len(plans) == reads and str(SECRET)[:12] not in plans[0]


@pytest.mark.parametrize(
    ("params", "b", "size", "passes"),
    [
        ({"method": "gradual"}, "b", 10_000, 0),
        ({"covariance_type": "robust"}, "b", 100_000, 0),
        ({}, "double(id % 3000 = 0)", 10_000, 0),
        ({}, "2 * a", 10_000, 0),
        ({}, "b", 10_000, 1),
    ],
    ids=["asked for", "all of it", "a rare column", "collinear", "no sign that it is needed"],
)
def test_a_fit_gets_its_sample_with_the_first_scan(spark, plans, monkeypatch, params, b, size, passes):  # noqa: F811
    monkeypatch.setattr(scan, "HELD_BYTES", 0)
    monkeypatch.setattr(answers, "SAMPLE_UNITS", size)
    df = table(spark).withColumn("b", F.expr(b))
    rows = scan.SparkTable(df, resolve_features(df, ["a", "b"]), "label")
    options = FitOptions(2.0, 1e-6, **params)
    gate = Gate(rows, options, RenyiLedger(terms_for(2.0, 1e-6), Randomness(1)), 100)
    before, sample = len(plans), gate.sample()
    view = View(np.eye(3), np.zeros(3), 1.0, True)
    assert sample.ask(view, "count", Count(1), 0.5) == pytest.approx(min(size, 30_000), rel=0.1)
    gate.sample()
    assert len(plans) == before + passes
