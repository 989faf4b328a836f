from dataclasses import replace

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors

from issp_spark import SchemaError, diagnose
from issp_spark.diagnosis import raw_dataframe
from issp_spark.reading.design import Design
from issp_spark.reading.inspection import diagnose_source
from issp_spark.reading.spec import Source
from tests.diagnosis.test_diagnose import BUDGET, gaussian

OPTIONS = {"formula": "y ~ a + b + I(2 * a)", "privacy_id": "id", "weights": "w", **BUDGET}


@pytest.fixture
def tables(spark, tmp_path):
    frame = gaussian(6_000)
    frame = frame.assign(id=frame.index // 2 * 1.0, w=1.0 * (frame.index % 7))
    frame.loc[:9, "id"], frame.loc[10:12, "a"], frame.loc[13, "b"] = np.nan, np.nan, 1e6
    frame.to_parquet(tmp_path / "t.parquet")
    return frame, spark.read.parquet(str(tmp_path / "t.parquet"))


def test_a_small_dataframe_is_examined_as_a_frame_is(tables):
    local, collected = (diagnose(table, **OPTIONS) for table in tables)
    rest = {"trials": None, "extreme_rows": (), "culprits": ()}
    assert replace(collected, **rest) == replace(local, **rest)
    assert collected.trials.distance == pytest.approx(local.trials.distance, rel=0.01)


@pytest.mark.slow
def test_a_large_dataframe_stays_on_the_cluster(tables, monkeypatch):
    monkeypatch.setattr(raw_dataframe, "MOST_ROWS", 100)
    local, large = (diagnose(table, **OPTIONS) for table in tables)
    for name in ("rows", "rows_used", "people", "dependencies"):
        assert getattr(large, name) == getattr(local, name)
    for ours, exact in zip(large.columns, local.columns, strict=True):
        assert ours.invalid == exact.invalid and ours.spread == pytest.approx(exact.spread, abs=0.1)
    assert (large.trials.released, large.trials.unidentified) == (3, local.trials.unidentified)


@pytest.mark.slow
def test_sparse_vectors(spark):
    rows = [(Vectors.sparse(2, {1: 4.0}), 1.0), (Vectors.dense(np.nan, 2), 2.0), (None, 3.0)]
    found = diagnose(spark.createDataFrame(rows, ["v", "y"]), "v", "y")
    facts = [(c.name, c.invalid, c.spread[-1]) for c in found.columns]
    assert facts == [("v[0]", 2, 0), ("v[1]", 1, 4), ("y", 0, 3)]
    with pytest.raises(SchemaError, match="one size"):
        diagnose(spark.createDataFrame([*rows, (Vectors.sparse(3, {}), 1.0)], ["v", "y"]), "v", "y")


@pytest.mark.slow
def test_the_job_shows_how_columns_were_read(spark, tmp_path):
    frame = gaussian().astype({"a": object})
    frame["kind"] = np.where(frame.index < 5, "rare", np.where(frame.index % 2, "p", "q"))
    frame.loc[200:202, "a"], frame.loc[203, "a"], frame.loc[204:205, "kind"] = "<b>?", None, "other"
    frame.to_csv(tmp_path / "t.csv", index=False)
    design = Design("y", ["a", "b"], {"kind": ["p", "q", "rare"]})
    found = diagnose_source(spark, Source(tmp_path / "t.csv"), design, **BUDGET)
    assert [(r.name, r.empty, r.unusable, r.example) for r in found.readings] == [
        ("a", 1, 3, "<b>?"),
        ("b", 0, 0, None),
        ("kind", 0, 2, "other"),
        ("y", 0, 0, None),
    ]
    assert found.rows_used == 9_994
    assert "Column 'a' holds text" in found.advice[0]
    assert "'kind=rare' is too rare" in found.advice[1]
    assert "<b>" not in found.to_html()
