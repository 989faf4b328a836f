"""Demeaning within a person."""

import numpy as np
import pytest

from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.shape import Shape, scaled, valid
from issp_spark.scan.units import joined

SIZES = np.array([1, 2, 3, 5, 6, 40, 1, 2500, 4])
PEOPLE = np.repeat(np.arange(len(SIZES)), SIZES)


def table_of(weighted):
    random = np.random.default_rng(0)
    constant = random.normal(size=len(SIZES))[PEOPLE] * 1e6
    x = np.column_stack([random.normal(size=len(PEOPLE)) + constant, constant, np.full(len(PEOPLE), 0.1)])
    return x, random.normal(size=len(PEOPLE)), random.lognormal(size=len(PEOPLE)) if weighted else None


@pytest.mark.parametrize("weighted", [False, True])
def test_each_person_has_the_gram_matrix_of_their_demeaned_rows(weighted):
    x, y, weights = table_of(weighted)
    units = ArrayTable(x, y, weights=weights, people=PEOPLE, by_person=True, within=True).units()
    assert list(units.sizes) == list(SIZES[SIZES > 1])
    assert not units.rows[:, 1:3].any()
    for person, rows in zip(np.flatnonzero(SIZES > 1), np.split(units.rows, units.starts[1:]), strict=True):
        own = np.column_stack([x, y])[person == PEOPLE]
        w = weights[person == PEOPLE] if weighted else np.ones(len(own))
        own = own - np.average(own, axis=0, weights=w)
        np.testing.assert_allclose(rows.T @ rows, (own.T * w) @ own, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_person_gets_the_same_bits_wherever_the_stream_is_cut(weighted):
    x, y, weights = table_of(weighted)
    whole = valid(Grouped(scaled(np.column_stack([x, y]), weights), PEOPLE, PEOPLE))
    shape = Shape(3, weighted, True, True, within=True)

    def rows(size, first=0):
        blocks = (whole.take(slice(start, start + size)) for start in range(first, len(PEOPLE), size))
        return joined(list(shape.people(blocks))).rows

    assert np.array_equal(rows(7), rows(10_000))
    assert np.array_equal(rows(500, first=3), rows(10_000)[2:])
