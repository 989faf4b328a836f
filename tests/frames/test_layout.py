"""Levels that are found, as a user sees them."""

import json

import numpy as np
import pandas as pd
import pytest

from issp_spark import ReleaseRefused, UnidentifiedWarning
from issp_spark.fitting import layout
from tests.frames.wages import features, levels, opened


def table(*cells, **others):
    c = pd.Series([cell for cell, times in cells for _ in range(times)], dtype=object)
    return pd.DataFrame({"y": 1.0, "x": 2.0, "c": c, **others})


def test_levels_are_normalised_and_the_commonest_is_the_reference():
    data = table(
        *[("Straße", 150), ("STRASSE ", 150), ("Café  Noir", 300), ("cafe\u0301\xa0noir", 300)],
        *[(1, 150), (1.0, 150), ("1", 150), (None, 900), ("  ", 900)],
    )
    assert levels(data) == [["café noir", "1", "strasse"]]
    assert features(data, "y ~ c").sum().to_dict() == {"c[T.1]": 450, "c[T.strasse]": 300}


def test_rare_levels_are_pooled_or_else_skipped_and_never_named():
    common = [("a", 900), ("b", 500)]
    many = table(*common, *((f"rare{index}", 2) for index in range(200)), ("*", 300), ("x" * 201, 300))
    assert features(many, "y ~ C(c)").sum().to_dict() == {"C(c)[T.b]": 500, "C(c)[T.*]": 1000}
    assert "rare" not in json.dumps(opened(many, "y ~ C(c)")[0].formula)
    few = features(table(*common, ("jane", 1)), "y ~ C(c)")
    assert list(few.columns) == ["C(c)[T.b]"] and np.isnan(few.iloc[-1, 0])


def test_a_frames_own_categories_are_not_used():
    data = table(("b", 900), ("a", 500), ("jane", 1))
    data["c"] = pd.Categorical(data.c, categories=["unused", "jane", "a", "b"])
    assert levels(data, "y ~ c") == [["b", "a"]]


def test_only_valid_rows_mark_levels():
    data = table(("a", 900), ("b", 500), ("no label", 500), ("no weight", 500), ("nobody's", 500), w=1.0)
    data["id"] = data.index.where(data.c != "nobody's")
    data.loc[data.c == "no label", "y"] = 0
    data.loc[data.c == "no weight", "w"] = 0
    assert levels(data, "log(y) ~ c", weights="w", privacy_id="id") == [["a", "b"]]
    assert len(levels(data, "y ~ c")[0]) == 5


def test_all_columns_share_one_round_and_listed_levels_need_none():
    data = table(("a", 900), ("b", 500), d=[0, 1] * 700, flag=[True, True, False, False] * 350)
    _, ledger = opened(data, "y ~ c + C(c):x + C(d)")
    assert [step["k"] for step in ledger.steps if step["kind"] == "levels"] == [2]
    result, ledger = opened(data, "y ~ c + C(d, levels=[1, 0]) + C(flag)", categories={"c": ["B", "*"]})
    assert result.names == ["c[T.*]", "C(d, levels=[1, 0])[T.0]", "C(flag)[T.True]"] and not ledger.steps


def test_the_rarest_levels_are_cut_so_that_interactions_keep_to_the_limit(monkeypatch):
    monkeypatch.setattr(layout, "MAX_FEATURES", 20)
    data = table(*((f"c{index}", 2000 - 200 * index) for index in range(8)))
    data["d"] = np.arange(len(data)) % 2
    assert features(data, "y ~ c * C(d)").shape[1] <= 20
    assert levels(data, "y ~ c * C(d)")[0] == ["c0", "c1", "c2", "c3", "c4", "c5", "*"]
    assert len(levels(data, "y ~ c + C(d)")[0]) == 8


def test_a_column_with_no_common_level_warns_and_alone_is_refused():
    data = table(*((f"id{index}", 1) for index in range(2000)))
    with pytest.warns(UnidentifiedWarning, match="levels of 'c'"):
        assert list(features(data, "y ~ x + c").columns) == ["x"]
    with pytest.raises(ReleaseRefused, match="list them") as refusal:
        features(data, "y ~ c")
    assert refusal.value.epsilon_spent == 2.0 and "epsilon = 2" in str(refusal.value)


def test_found_columns_are_named_as_the_job_names_them():
    data = table(("a", 900), ("b", 500), flag=True)
    result, _ = opened(data, None, features=["x", "c", "flag"], label="y", found=["c"])
    assert (result.names, result.formula["text"]) == (["c=b", "x", "flag"], "y ~ x + C(c) + flag")
