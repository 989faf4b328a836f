"""The functions that executors run. No Spark is needed."""

import subprocess
import sys
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from pyspark import cloudpickle

from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.keys import Pilot
from issp_spark.spark.scan import marking, queries, records, results, tasks
from tests.panels import gram, panel, unit_bytes
from tests.spark.test_batches import SCHEMA

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PEOPLE = Shape(2, by_id=True, by_person=True)


def batches(step):
    x, y, people = panel()
    columns = {
        "values": np.column_stack([x, y]).tolist(),
        "person": [b"%d" % p for p in people],
        "seed": people,
    }
    return pa.table(columns).to_batches(step)


def test_every_task_loads_where_the_package_is_missing():
    """In another process: loading a class here would part its methods from the modules that other tests patch."""
    shipped = cloudpickle.dumps(
        [
            tasks.sample,
            tasks.read,
            tasks.merge,
            tasks.units,
            tasks.deal,
            tasks.fold,
            tasks.on_stored,
            tasks.watched,
            marking.count_people,
        ]
    )
    script = "import pickle, sys; sys.modules['issp_spark'] = None; print(len(pickle.load(sys.stdin.buffer)))"
    load = partial(subprocess.run, [sys.executable, "-c", script], capture_output=True)
    assert load(input=shipped).stdout.strip() == b"9"
    assert b"ModuleNotFoundError" in load(input=cloudpickle.dumps([queries.collect])).stderr  # the control


@pytest.mark.parametrize("shape", [PEOPLE, PEOPLE._replace(cap=500)], ids=["all rows", "capped"])
def test_people_do_not_depend_on_where_batches_are_cut(shape):
    def people(step):
        records = results.records_of(tasks.units(batches(step), shape, 1.0, 0))
        return set().union(*(unit_bytes(results.unpacked(record, shape)) for record in records))

    assert len(people(10**6)) == 17 and people(10**6) == people(13) == people(1024)


def test_results_can_be_merged_in_any_tree():
    pilot = Pilot(np.eye(4), True, 3)
    one = list(tasks.read(batches(5000), PEOPLE, pilot, gram, False))
    assert list(tasks.read([], PEOPLE, pilot, gram, False)) == list(tasks.merge([], pilot, 16)) == []
    alone = results.merged(results.records_of(one), pilot, 16)
    five = results.merged(results.records_of([*tasks.merge(one * 3, pilot, 16), *one * 2]), pilot, 16)
    extremes = five.summary.extremes()[0]
    assert five.partitions == 5 and five.summary.bulk_units + extremes.number == 5 * 17
    np.testing.assert_allclose(five.total, 5 * alone.total, rtol=1e-15)
    np.testing.assert_allclose(five.summary.gram.ravel() + gram(extremes), five.total, rtol=1e-10)


def test_thousands_of_partitions_send_a_small_part_of_their_room():
    shares = [tasks.share_of_room(3000, partition) for partition in range(7000)]
    assert shares[:64] == [3000] * 64 and min(shares) == 100 and sum(shares) < 0.07 * 3000 * 7000


@pytest.mark.parametrize("dense_every", [1, 7, 10**9])
def test_a_pilot_and_a_scan_of_vectors_count_each_row_once(dense_every):
    random = np.random.default_rng(0)
    x, y = np.eye(41)[random.integers(41, size=6000), :40], random.normal(size=6000)
    vectors = [
        {"values": [*row, label], "indices": []}
        if (at + 1) % dense_every == 0
        else {"values": [*row[row > 0], label], "indices": np.flatnonzero(row).tolist()}
        for at, (row, label) in enumerate(zip(x, y, strict=True))
    ]
    table = pa.Table.from_pylist(vectors, SCHEMA)
    sampled = list(
        results.records_of(tasks.sample(table.to_batches(1000), Shape(40, sparse=True), 100, True, 50))
    )
    whitener = np.frombuffer(b"".join(data for kind, _, data in sampled if kind == records.WHITENER))
    pilot = Pilot(whitener.reshape(42, 42), True, 50)
    scanned = results.records_of(
        tasks.read(table.to_batches(1000), Shape(40, sparse=True), pilot, None, False)
    )
    design, back = np.column_stack([np.ones(6000), x, y]), np.linalg.inv(pilot.whitener)
    for summary in (records.decode(each, pilot)[0] for each in (sampled, scanned)):
        extremes = summary.extremes()[0].design(True)
        assert summary.bulk_units + len(extremes) == 6000
        whole = back.T @ summary.gram @ back + extremes.T @ extremes
        np.testing.assert_allclose(whole, design.T @ design, atol=1e-8)
