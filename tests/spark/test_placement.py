"""The tasks' check of where their rows are, and what they do in place of Spark's sorts. No Spark is needed."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from issp_spark.scan.assembly.folding import Grouped, chained, mixed
from issp_spark.scan.assembly.ordering import ordered
from issp_spark.scan.assembly.shape import scaled, valid
from issp_spark.spark.scan import marking
from issp_spark.spark.scan.placement import BUCKETS, NEEDS_RANK, SPLIT, UNSORTED, Placement
from tests.panels import SIZES, panel


def faults(*tasks, few=0, step=2):
    """Each task is its columns. Whole-number ids are their own seeds."""
    whole = Placement()
    for columns in tasks:
        placement = Placement(few)
        list(placement.watch(pa.table({"seed": columns["person"]} | columns).to_batches(step)))
        whole.add(placement.report())
    return whole.faults


@pytest.mark.parametrize("step", [1, 2, 9])
@pytest.mark.parametrize(
    ("tasks", "expected"),
    [
        ([{"person": [-(2**63), -1, 4, 4, 4, 4 + BUCKETS]}, {"person": [2, 2, 2, 3]}], 0),
        ([{"person": [1, 2]}, {"person": [3]}, {"person": [2, 4]}], SPLIT),
        ([{"person": [1, 2, 1]}], UNSORTED),
        ([{"person": [1, 2, 2, 2, 2, 3]}], NEEDS_RANK),
        ([{"person": [1, 2, 2, 2, 2, 3], "rank": [9, -1, 0, 0, 5, 1]}], 0),
        ([{"person": [1, 2, 2, 3], "rank": [0, 1, 0, 2]}], UNSORTED),
        ([{"person": [b"z", b"a", b"\xff"], "seed": [1, 2, 2]}], 0),
        ([{"person": [b"a", b"b", b"a"], "seed": [2, 2, 2]}], UNSORTED),
    ],
)
def test_faults_are_found_wherever_batches_are_cut(tasks, expected, step):
    assert faults(*tasks, few=3, step=step) == expected


def test_rows_without_ids_are_not_one_long_person():
    placement, batches = Placement(few=3), pa.table({"values": range(9)}).to_batches(2)
    assert list(placement.watch(batches)) == batches and not placement.faults


@pytest.mark.parametrize("step", [7, 1024, 10**6])
def test_few_rows_are_put_in_one_order_and_many_are_never_held(step):
    x, y, people = panel()
    few, read = 1024, 0

    def stream(order):
        nonlocal read
        rows = valid(Grouped(scaled(np.column_stack([x, y])[order], None), people, people))
        for start in range(0, len(people), step):
            read = min(start + step, len(people))
            yield rows.take(slice(start, read))

    def through(order):
        blocks = []
        for block in ordered(stream(order), few):
            assert read - sum(len(each.person) for each in blocks) <= few + step
            blocks.append(block)
        return chained(blocks)

    shuffled = np.lexsort((np.random.default_rng(1).random(len(people)), people))
    one, other = through(np.arange(len(people))), through(shuffled)
    has_few = np.repeat(np.array(SIZES) <= few, SIZES)
    assert (one.person == people).all() and (other.person == people).all()
    assert one.design[has_few].tobytes() == other.design[has_few].tobytes()
    assert sorted(one.design[has_few, -1]) == sorted(y[has_few])
    assert (other.design[~has_few, -1] == y[shuffled][~has_few]).all()


def test_the_marks_of_a_person_depend_on_no_order_no_cut_and_no_other():
    random = np.random.default_rng(0)
    people = np.repeat(np.arange(6), [1, 40, 3, 90, 2, 30])
    cells = [[b"%d" % random.integers(20), random.choice([b"a", b"A", b"b", b" ", None])] for _ in people]

    def counted(rows, step):
        columns = {"person": people[rows], "seed": mixed(people[rows].astype(np.uint64)).view(np.int64)}
        table = pa.table(columns | {"cells": pa.array([cells[at] for at in rows], pa.list_(pa.binary()))})
        totals = Counter()
        for row in pa.Table.from_batches(marking.count_people(table.to_batches(step), 2, 5, 6)).to_pylist():
            totals.update({(row["place"], row["level"], kind): row[kind] for kind in ("marks", "firsts")})
        return +totals

    alone = [counted(np.flatnonzero(people == person), 1000) for person in range(6)]
    assert sum(count for (place, _, kind), count in alone[3].items() if place >= 0 and kind == "marks") == 6
    for step in (1, 7, 1000):
        assert counted(np.lexsort((random.random(len(people)), people)), step) == sum(alone, Counter())
