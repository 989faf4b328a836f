import traceback

import pytest
from chispa import assert_df_equality

from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from issp_spark.reading.table import load

SECRET = "s3cret"
XY = Design("y", ["x"])


def write(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def assert_rows(df, rows, schema):
    expected = df.sparkSession.createDataFrame(rows, schema)
    assert df.columns == expected.columns
    plain = [name.replace(".", "_") for name in df.columns]  # chispa cannot sort by a name with a dot
    df, expected = df.toDF(*plain), expected.toDF(*plain)
    assert_df_equality(df, expected, ignore_nullable=True, ignore_row_order=True, allow_nan_equality=True)


def refusal(spark, path, design, **options):
    """The message of the ValueError, once it is known that nothing chained to it holds SECRET."""
    with pytest.raises(ValueError) as caught:
        load(spark, Source(path, **options), design)
    error = caught.value
    while error is not None:
        assert SECRET not in "".join(traceback.format_exception_only(error))
        error = error.__cause__ or error.__context__
    return str(caught.value)


def rows(spark, path, design=XY, **options):
    """The prepared rows in order, with None for NaN."""
    read = load(spark, Source(path, **options), design).df.collect()
    return sorted((tuple(None if cell != cell else cell for cell in row) for row in read), key=repr)


def save(frame, path):
    """A pandas frame in the format that the path names."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        frame.to_json(path, orient="records", lines=True)
    elif path.suffix == ".dta":
        frame.to_stata(path, write_index=False, version=118)
    else:
        getattr(frame, f"to_{'excel' if path.suffix == '.xlsx' else path.suffix[1:]}")(path, index=False)
    return path


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]
