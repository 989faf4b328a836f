"""One row does not change how another is read."""

from datetime import datetime

import pandas as pd

from issp_spark.cells.columns import FrameColumns
from issp_spark.formula.model_matrix import evaluate
from issp_spark.formula.typed import typed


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
