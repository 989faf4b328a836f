import json
from contextlib import suppress

import numpy as np
import pytest

from issp_spark import ReleaseRefused, plan
from tests.fits import fit, gaussian


def noise_ratio(rows, fits=9, **options):
    """What fits say of their own noise. One small fit's figure varies by a fifth, so this is a median over tables."""
    shares = []
    for seed in range(fits):
        with suppress(ReleaseRefused):  # ISSP alone refuses a good table now and then
            shares.append(fit(*gaussian(rows, seed=seed), insecure_seed=seed, **options).noise_shares[0])
    return np.sqrt(np.median(shares) / (1 - np.median(shares)))


@pytest.mark.parametrize(("method", "fits"), [("auto", 31), ("issp", 9)])
def test_the_forecast_is_what_fits_give(method, fits):
    forecast = plan(300_000, 3, 1.0, 1e-6, method=method)
    assert forecast.possible
    assert noise_ratio(300_000, method=method) == pytest.approx(forecast.noise_ratio, rel=0.2)
    assert noise_ratio(forecast.rows_for_equal_noise, fits, method=method) == pytest.approx(1, rel=0.25)
    assert noise_ratio(3 * forecast.minimum_rows // 2, method=method) > 1.25
    with pytest.raises(ReleaseRefused):
        fit(*gaussian(forecast.minimum_rows // 4), method=method)


def test_a_small_table_is_told_what_it_would_take():
    forecast = plan(500, 10, 1.0, 1e-6)
    assert (forecast.possible, forecast.noise_ratio) == (False, None)
    assert "not possible" in str(forecast) and f"{forecast.minimum_rows:,} rows" in str(forecast)
    assert json.loads(json.dumps(forecast.to_dict()))["rows"] == 500


@pytest.mark.parametrize(("rows", "features"), [(0, 1), (1.5, 1), (10, -1), (10, 1001)])
def test_bad_sizes(rows, features):
    with pytest.raises(ValueError, match=r"rows|features"):
        plan(rows, features, 1.0, 1e-6)


def test_a_ninth_of_a_ledger_has_three_times_the_noise_and_a_cap_counts_people():
    whole = plan(10**6, 3, 1.0, 1e-6)
    assert 2.3 < plan(10**6, 3, 1.0, 1e-6, share=1 / 9).noise_ratio / whole.noise_ratio < 3.2
    assert plan(10**6, 3, 1.0, 1e-6, max_rows_per_id=5).minimum_rows == pytest.approx(
        5 * whole.minimum_rows, rel=0.1
    )
