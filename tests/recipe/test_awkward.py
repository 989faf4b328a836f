"""Tables that break other tools fit as well as clean ones, and hopeless ones are refused with advice."""

import numpy as np
import pytest

from issp_spark import ReleaseRefused
from tests.evidence.harness import fit_issp as fit
from tests.fits import CLOSE, distance, gaussian

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_control_ols_is_moved_by_one_wild_row():
    x, y = gaussian()
    release = fit(x, y)
    assert distance(release, x, y) < CLOSE
    x[0, 0] = 1e10
    assert distance(release, x, y) > 100


@pytest.mark.parametrize("columns", [[0], [3], [0, 1], [0, 1, 2, 3]], ids=str)
@pytest.mark.parametrize("value", [1e10, -1e30, 1e100, 1e200, np.nan, np.inf, -np.inf])
def test_a_handful_of_wild_rows_do_not_move_the_fit(value, columns):
    table = np.column_stack(gaussian())
    table[np.ix_([0, 3, 6, 50_000, 99_999], columns)] = value
    assert distance(fit(table[:, :-1], table[:, -1]), *gaussian()) < CLOSE


@pytest.mark.parametrize("outlier_filter", ["joint", "residual"])
def test_wild_rows_of_every_kind_at_once(outlier_filter):
    clean = gaussian(1_000_000, 1)
    x, y = (array.copy() for array in clean)
    x[:4, 0], y[2:7] = [1e10, -1e30, 1e60, np.nan], [1e10, 1e200, -1e30, 1e10, np.inf]
    assert distance(fit(x, y, epsilon=3.0, outlier_filter=outlier_filter), *clean) < CLOSE


def years(x, y):
    year = 2010 + np.arange(len(x)) % 15
    return np.column_stack([year, year**2, x]), y + 0.01 * (year - 2015) ** 2


def sorted_by(key):
    return lambda x, y: (x[np.argsort(key(x, y))], y[np.argsort(key(x, y))])


RESHAPES = {
    "epoch seconds": lambda x, y: (x * [3600, 1, 1] + [1.7e9, 0, 0], y),
    "scales 1e20 apart": lambda x, y: (x * [1e-10, 1, 1e10], y),
    "a tiny label": lambda x, y: (x, y * 1e-40),
    "year beside its square": years,
    "sorted by a feature": sorted_by(lambda x, y: x[:, 0]),
    "sorted by the label": sorted_by(lambda x, y: y),
    "500 copies of each row": lambda x, y: (np.repeat(x[:200], 500, axis=0), np.repeat(y[:200], 500)),
    "eight distinct rows": lambda x, y: ((x[:, :2] > 0) * 1.0, (y > 1) * 1.0),
}


@pytest.mark.parametrize("name", RESHAPES)
def test_awkward_tables_fit_as_well_as_clean_ones(name):
    x, y = RESHAPES[name](*gaussian())
    assert np.median([distance(fit(x, y, insecure_seed=seed), x, y) for seed in range(5)]) < CLOSE / 2


HOPELESS = {
    "a copied column": lambda x, y: (x[:, [0, 1, 1]], y),
    "a sum of columns": lambda x, y: (np.column_stack([x, x[:, 0] + 0.1 * x[:, 1]]), y),
    "all levels of a category": lambda x, y: (np.eye(3)[x.argmax(axis=1)], y),
    "a constant column": lambda x, y: (x * [0, 1, 1] + 7, y),
    "a zero column": lambda x, y: (x * [0, 1, 1], y),
    "a constant label": lambda x, y: (x, np.full(len(y), 3.0)),
    "a zero label": lambda x, y: (x, 0 * y),
    "a perfect fit": lambda x, y: (x, x @ [0.1, 2, 3]),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_singular_tables_are_refused_with_advice(name):
    with pytest.raises(ReleaseRefused, match=r"(?s)collinear.*perfectly fitted.*Spent"):
        fit(*HOPELESS[name](*gaussian()))


@pytest.mark.parametrize("rows", [0, 1, 3, 500, 5000])
def test_small_tables_are_refused_with_advice(rows):
    with pytest.raises(ReleaseRefused, match="issp-spark plan") as refusal:
        fit(*gaussian(rows))
    assert 0 < refusal.value.epsilon_spent <= 1


def test_a_table_with_no_valid_row_is_refused():
    x, y = gaussian()
    with pytest.raises(ReleaseRefused, match="too small"):
        fit(x, y * np.nan)


@pytest.mark.parametrize(("centre", "releases"), [(1e4, True), (1e12, False)])
def test_a_fit_whose_rounding_would_pass_the_sensitivity_is_refused(centre, releases):
    """Under a residual bound the floor F hides the label from cond, so it takes the lower floor F°."""
    rng = np.random.default_rng(0)
    x = rng.integers(-1000, 1000, size=(200_000, 1)).astype(float)
    options = {"leverage_bound": 2.5e-5, "residual_bound": 1.0, "max_outliers": 20}
    if releases:
        assert fit(x, centre + x[:, 0], **options).coefficients == pytest.approx([1], abs=1e-3)
    else:
        with pytest.raises(ReleaseRefused, match="public centre"):
            fit(x, centre + x[:, 0], **options)
