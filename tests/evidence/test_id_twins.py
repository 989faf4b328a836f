"""Two id columns whose names differ in letter case alone are two kinds of person."""

import warnings

import numpy as np
import pandas as pd

from issp_spark import PrivacyBudget, ols
from issp_spark.common.options import FitOptions
from issp_spark.frames.inputs import frame_input


def test_a_budget_keeps_them_apart_but_takes_one_column_in_any_case():
    random, rows = np.random.default_rng(0), np.arange(6000)
    data = pd.DataFrame(
        {"x": random.normal(size=6000), "y": random.normal(size=6000), "id": rows, "ID": rows // 2}
    )
    for table, mixed in ((data, True), (data.drop(columns="ID"), False)):
        budget = PrivacyBudget(8, 2e-7)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for name in ("id", "ID"):
                ols("y ~ x", table, privacy_id=name, epsilon=4, delta=1e-7, budget=budget)
        assert any("person" in str(each.message) for each in caught) == mixed


def test_a_level_of_the_index_is_a_twin_too():
    data = pd.DataFrame({"x": [1.0], "y": [1.0], "id": [1]}, index=pd.Index([1], name="ID"))
    first, second = (
        frame_input(data, FitOptions(1.0, 1e-6), formula="y ~ x", privacy_id=name).id_column
        for name in ("id", "ID")
    )
    assert first.casefold() != second.casefold()
