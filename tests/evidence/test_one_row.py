"""One row does not change how another is read."""

from datetime import datetime

import numpy as np
import pandas as pd

from issp_spark.cells.columns import FrameColumns
from issp_spark.formula.model_matrix import evaluate
from issp_spark.formula.typed import typed
from issp_spark.rounds import marks


def test_a_text_among_datetimes_leaves_their_time_of_day_alone():
    def afternoon(cells):
        table = FrameColumns(pd.DataFrame({"t": pd.Series(cells, dtype=object)}))
        return evaluate(typed([">", ["since", "t", "12:00"], 0], table), table).tolist()

    assert afternoon([datetime.max]) == [1]
    assert afternoon([datetime.max, "2020-01-01 09:30"]) == [1, 0]


def test_a_negative_zero_leaves_the_level_of_other_zeros_alone():
    def levels(cells):
        return FrameColumns(pd.DataFrame({"c": cells})).positions("c", ["0", "0.0"], None).tolist()

    assert levels([-0.0, 0.0, 0.0])[1:] == levels([0.0, 0.0])


def test_a_complex_zero_has_one_level_too():
    def levels(cells):
        return FrameColumns(pd.DataFrame({"c": cells})).keys("c")[1]

    assert levels([complex(-0.0, 0), 0j]) == levels([0j])


def test_a_new_first_row_does_not_settle_the_equal_lots_of_other_people(monkeypatch):
    monkeypatch.setattr(marks, "LOT_BITS", 0)

    def marked(cells, people):
        keys = FrameColumns(pd.DataFrame({"g": cells})).keys("g")
        found = marks.count_marks([keys], np.ones(len(cells), bool), np.array(people), 1, 3, 100)
        return {pair[1]: pair[2] for pair in found.pairs}

    cells, people = list("abcd") * 100, np.repeat(np.arange(100), 4).tolist()
    assert marked(["d", *cells], [100, *people]) == marked(cells, people) | {"d": 1}
