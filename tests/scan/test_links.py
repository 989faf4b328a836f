"""Working tables of logit and Poisson, and the raw rows that the driver holds for them."""

import numpy as np
import pytest
from scipy.special import expit

from issp_spark.common.options import FitOptions
from issp_spark.mechanism.gate import Gate
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.rounds import answers, linearising
from issp_spark.rounds.terms import Gradient, Gram
from issp_spark.rounds.views import View
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.assembly.folding import Grouped
from issp_spark.scan.assembly.links import Link, exponential
from issp_spark.scan.assembly.raw_rows import Labels, thinned
from issp_spark.scan.units import joined

BETA = np.array([-0.5, 0.4, -0.3])
MEANS = {"binomial": expit, "poisson": np.exp}


def test_the_exponential_is_right_to_the_last_digits():
    values = np.append(np.linspace(-700, 700, 20_001), np.random.default_rng(0).normal(size=1000))
    np.testing.assert_allclose(exponential(values), np.exp(values), rtol=1e-15)


@pytest.mark.parametrize("family", MEANS)
def test_a_row_gets_the_same_bits_in_any_place_and_layout(family):
    random = np.random.default_rng(1)
    rows, ones = random.normal(size=(1003, 4)) * [1, 30, 1, 1], random.uniform(0.5, 2, 1003)
    link, order = Link(family, True, BETA), random.permutation(1003)[:777]
    whole = link.applied(ones, rows)
    for moved in (rows[order], np.asfortranarray(rows[order]), np.repeat(rows[order], 2, axis=0)[::2]):
        for found, wanted in zip(link.applied(ones[order], moved), whole, strict=True):
            assert np.array_equal(found, wanted[order])


def exact_sums(gate, coefficients):
    view = View(np.eye(3), coefficients, 1.0, True)
    return gate.linearised(coefficients)._sums(view, [Gradient(1e12, 1e12), Gram(1e12)])


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("by_person", [False, True])
@pytest.mark.parametrize("held", [True, False])
def test_rounds_on_a_working_table_are_the_score_and_the_information(family, by_person, held, monkeypatch):
    if not held:
        monkeypatch.setattr(answers, "HELD_CELLS", 5000)
    random, n = np.random.default_rng(2), 9000
    x, offset, weights = random.normal(size=(n, 2)), random.normal(size=n) / 3, random.uniform(0.2, 3, n)
    y = random.choice([0.0, 1.0, 0.25, -1.0, 2.0, np.nan], n)
    people = np.minimum(random.geometric(0.002, n), 900) if by_person else None
    table = ArrayTable(
        x, y, weights=weights, people=people, by_person=by_person, family=family, offset=offset
    )
    ledger = RenyiLedger(terms_for(10.0, 1e-6), Randomness(1))
    gate = Gate(table, FitOptions(10.0, 1e-6, family=family), ledger, 10)
    assert gate.fits_on_driver == held

    invalid = (y < 0) | ((y > 1) & (family == "binomial"))
    kept = ~invalid & ~np.isnan(y)
    design = np.column_stack([np.ones(n), x])[kept]
    for coefficients in (BETA, -2 * BETA):
        mean = MEANS[family](design @ coefficients + offset[kept])
        slope = weights[kept] * mean * (1 - mean * (family == "binomial"))
        score, information = exact_sums(gate, coefficients)
        np.testing.assert_allclose(score, design.T @ (weights[kept] * (y[kept] - mean)), rtol=1e-10)
        np.testing.assert_allclose(information, (design.T * slope) @ design, rtol=1e-10)
    sample = gate.sample()
    assert exact_sums(sample, -2 * BETA)[1][0, 0] == pytest.approx(
        slope.sum() * sample.units / gate.units, rel=0.45
    )
    assert gate._raw.rows.invalid == (len(set(people[invalid])) if by_person else invalid.sum())


def test_held_rows_and_a_pass_give_a_person_the_same_bits(monkeypatch):
    random, n = np.random.default_rng(3), 6000
    people = np.minimum(random.geometric(0.02, n), 60)
    table = ArrayTable(
        random.normal(size=(n, 2)), random.poisson(1, n), people=people, by_person=True, family="poisson"
    )
    options = FitOptions(10.0, 1e-6, family="poisson")
    held = Gate(table, options, RenyiLedger(terms_for(10.0, 1e-6), Randomness(1)), 10)
    monkeypatch.setattr(linearising, "RAW_CELLS", 10_000)
    passed = Gate(table, options, RenyiLedger(terms_for(10.0, 1e-6), Randomness(1)), 10)
    assert held._raw.is_whole and not passed._raw.is_whole
    rows = joined(held._raw.held(BETA)._blocks).rows
    assert np.array_equal(rows, passed._raw.table(BETA).units().rows)


@pytest.mark.parametrize("cut", [1, 7, 64, 1000])
def test_a_person_is_thinned_and_counted_alike_wherever_the_stream_is_cut(cut):
    sizes = np.array([1, 8, 9, 300, 2, 17, 16])
    person = np.repeat(np.arange(len(sizes)), sizes)
    design = np.column_stack([np.ones(len(person)), np.random.default_rng(4).normal(size=len(person))])

    def blocks(size):
        whole = Grouped(design, person, person)
        return (whole.take(slice(start, start + size)) for start in range(0, len(person), size))

    units, wanted = (joined(list(thinned(blocks(size), None, 8))) for size in (cut, len(person)))
    assert np.array_equal(units.rows, wanted.rows) and list(units.sizes) == list(sizes)
    assert list(units.lengths) == [1, 8, 5, 5, 2, 5, 8]
    np.testing.assert_allclose(units.totals(units.ones**2), sizes)
    labels = Labels(Link("poisson"))
    assert sum(len(block.person) for block in labels.of_people(blocks(cut))) == (design[:, 1] >= 0).sum()
    assert labels.invalid == len(set(person[design[:, 1] < 0]))
