"""Each sampler has its distribution, the same test rejects a scale 30% off, and there is no other source."""

import random
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import issp_spark
from issp_spark.errors import InsecureSeedWarning
from issp_spark.privacy.randomness import Randomness
from tests.evidence.statistics import follows, has_frequencies, is_standard_normal

SCALES = [0.7, 1, 1.3]


@pytest.fixture
def source():
    return Randomness(insecure_seed=1)


def test_bernoulli(source):
    hits = sum(source.bernoulli(0.2) for _ in range(10_000))
    verdicts = [has_frequencies([hits, 10_000 - hits], [0.2 * s, 1 - 0.2 * s]) for s in SCALES]
    assert verdicts == [False, True, False]
    assert all(source.bernoulli(1.0) and not source.bernoulli(0.0) for _ in range(100))


@pytest.mark.parametrize("chance", [Fraction(1, 3), 5 * 2.0**-200, 1 - 2.0**-53])
def test_bernoulli_is_exact_below_the_resolution_of_a_float(source, monkeypatch, chance):
    wins, outcomes = Fraction(chance).as_integer_ratio()
    for drawn in (0, wins - 1, wins, outcomes - 1):
        monkeypatch.setattr(source._source, "randrange", {outcomes: drawn}.get)
        assert source.bernoulli(chance) == (drawn < wins)


def test_choice(source):
    counts = np.bincount([source.choice([2e-200, 0.0, 5e-200, 1e-200]) for _ in range(6000)])
    assert counts[1] == 0
    assert [has_frequencies(counts[[0, 2, 3]], [2 * s, 5, 1]) for s in SCALES] == [False, True, False]


@pytest.mark.parametrize("scale", [Fraction(2, 3), Fraction(7, 2), 1 / Fraction(0.01)])
def test_discrete_laplace(source, scale):
    sample = [source.discrete_laplace(scale) for _ in range(4000)]
    edges = np.unique(np.floor(float(scale) * np.array([-2, -1, -0.4, -1e-9, 0, 0.4, 1, 2])))
    counts = np.bincount(np.searchsorted(edges, sample))

    def chances(factor):
        return np.diff([0, *stats.dlaplace.cdf(edges, 1 / (factor * float(scale))), 1])

    assert [has_frequencies(counts, chances(s)) for s in SCALES] == [False, True, False]


def test_laplace(source):
    sample = [float(source.laplace(Fraction(5, 2))) for _ in range(5000)]
    assert [follows(sample, stats.laplace(scale=2.5 * s).cdf) for s in SCALES] == [False, True, False]


def test_normal(source):
    sample = source.normal(120_000).reshape(-1, 3)
    assert [is_standard_normal(sample * s) for s in (0.7, 0.97, 1, 1.3)] == [False, False, True, False]


@pytest.mark.parametrize("freedom", [1, 30, 10_000])
def test_chi_square(source, freedom):
    sample = source.chi_square(np.full(10_000, freedom))
    assert [follows(sample * s, stats.chi2(freedom).cdf) for s in SCALES] == [False, True, False]


@pytest.mark.parametrize(("byte", "least", "most"), [(b"\x00", 13, 14), (b"\xff", 0, 1e-15)])
def test_the_most_extreme_bits_give_finite_draws_far_in_the_tail(source, monkeypatch, byte, least, most):
    monkeypatch.setattr(source._source, "randbytes", lambda count: byte * count)
    assert least <= abs(source.normal(1)[0]) <= most
    assert 0 < source.chi_square(np.array([1]))[0] < np.inf


def test_the_default_source_is_the_operating_systems_and_ignores_global_seeds():
    def draw():
        random.seed(0)
        np.random.seed(0)
        source = Randomness()
        assert source.secure and type(source._source) is random.SystemRandom
        return source.secret(), *source.normal(2)

    assert not set(draw()) & set(draw())


@pytest.mark.parametrize("seed", [0, 5])
def test_a_seed_warns_and_repeats(seed):
    with pytest.warns(InsecureSeedWarning, match="NOT PRIVATE"):
        first, second = Randomness(seed), Randomness(seed)
    assert not first.secure and first.secret() == second.secret()


def test_no_other_module_of_a_fit_has_randomness_of_its_own():
    """A NumPy generator may deal rows, but only from Randomness.secret."""
    package = Path(issp_spark.__file__).parent
    drawing = re.compile(
        r"(import|from) (random|secrets)\b|urandom|(np|numpy)\.random(?!\.Generator)|\.randn?\("
    )
    files = list(package.rglob("*.py"))
    found = {
        (f.name, line.strip()) for f in files for line in f.read_text().splitlines() if drawing.search(line)
    }
    unseeded = {place for place in found if not re.search(r"default_rng\(.*secret", place[1])}
    assert unseeded == {("randomness.py", "import random")}
