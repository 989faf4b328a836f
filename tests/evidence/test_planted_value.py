"""A recognisable value in a row, and the true counts, appear in no log, warning, exception or output."""

import json
import logging
import re
import traceback
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from issp_spark import ISSPRegression, ReleaseRefused, ScanFailed, estimate_variance_arrays, fit_arrays
from issp_spark.filtering.scanner import Scanner
from issp_spark.job.cli import main

VALUE = 7391548.625
ROWS, INVALID = 41_873, 1_597
BUDGET = {"epsilon": 2.0, "delta": 1e-6, "insecure_seed": 1}


def traces(text):
    """The value in any usual notation, down to six digits, or a true count."""
    counts = "|".join(str(count) for count in (ROWS, ROWS - INVALID))
    return re.findall(
        rf"(?<![\d.])(?:7\.?3915[45]\d*|(?:{counts})(?!\d))", re.sub(r"(?<=\d),(?=\d{3})", "", text)
    )


def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["a", "b", "y"])
    frame.iloc[0] = frame.iloc[100, 0] = frame.iloc[200, 2] = VALUE
    frame.iloc[-INVALID:, 1] = np.nan
    return frame


def with_text():
    frame = table().astype({"a": str})
    frame.iloc[100, 0] = f"id {VALUE}"
    return frame


@pytest.fixture
def seen(capfd, caplog, recwarn):
    """Runs a fit, and returns its result or exception with all the text that it has let out."""
    caplog.set_level(logging.DEBUG, logger="issp_spark")

    def run(action):
        try:
            result = action()
            release = getattr(result, "release", result)
            shown = [repr(result), repr(release)]
            with suppress(AttributeError):
                shown += [json.dumps(release.to_dict()), release._repr_html_()]
        except Exception as error:
            result, shown = error, traceback.format_exception(error)
            while error:  # a suppressed context is not printed, but error trackers record it
                shown += [repr(error), repr(vars(error))]
                error = error.__cause__ or error.__context__
        warned = [str(warning.message) for warning in recwarn]
        return result, "\n".join([*shown, *warned, caplog.text, *capfd.readouterr()])

    return run


@pytest.fixture
def clean(monkeypatch, caplog, recwarn):
    """Whether a fit's text has no trace. One noisy count in 100 is the true one, so a count gets three seeds."""

    def is_clean(text_of_a_fit):
        for seed in (1, 2, 3):
            monkeypatch.setitem(BUDGET, "insecure_seed", seed)
            found = set(traces(text_of_a_fit(seed)))
            if found != {str(ROWS - INVALID)} and found != {str(ROWS)}:
                return not found
            caplog.clear()
            recwarn.clear()
        return False

    return is_clean


def on_arrays(frame, columns=("a", "b"), **options):
    return fit_arrays(frame[list(columns)], frame["y"], **BUDGET | options)


PAPER = {"calibration": "paper", "epsilon": 0.9, "delta": 0.01}
ARRAY_FITS = {
    "released": (lambda: on_arrays(table()), None),
    "by person": (lambda: on_arrays(table(), privacy_ids=np.arange(ROWS) + VALUE), None),
    "variance": (lambda: estimate_variance_arrays(table()[["a", "b"]], table()["y"], **BUDGET), None),
    "ISSP alone": (lambda: on_arrays(table(), method="issp"), None),
    "collinear": (lambda: on_arrays(table(), "aab", method="issp"), ReleaseRefused),
    "tight bounds": (lambda: on_arrays(table(), leverage_bound=1e-6, residual_bound=0.1), ReleaseRefused),
    "paper, too small": (lambda: on_arrays(table(), **PAPER), ReleaseRefused),
    "paper, test failed": (lambda: on_arrays(table(), **PAPER, leverage_bound=1e-7), ReleaseRefused),
    "text": (lambda: on_arrays(with_text()), ValueError),
    "ragged": (lambda: fit_arrays([[VALUE, 1], [VALUE]], [1, 2], **BUDGET), ValueError),
    "wrong length": (lambda: fit_arrays(table()[["a"]], table()["y"][:-INVALID], **BUDGET), ValueError),
}


@pytest.mark.parametrize("name", ARRAY_FITS)
def test_arrays(seen, clean, name):
    action, error = ARRAY_FITS[name]

    def text_of_a_fit(_):
        result, text = seen(action)
        assert isinstance(result, error) if error else not isinstance(result, Exception)
        return text

    assert clean(text_of_a_fit)


@pytest.mark.parametrize(
    "leak",
    [
        lambda scanned: logging.getLogger("issp_spark").debug("largest %g", scanned.rows.max()),
        lambda scanned: print(f"{scanned.count:,} rows"),
        lambda scanned: float(f"row {scanned.rows.max()}"),
    ],
    ids=["log", "print", "exception"],
)
def test_control_a_leak_is_found(seen, clean, monkeypatch, leak):
    certified = Scanner.certified
    monkeypatch.setattr(
        Scanner, "certified", lambda self, step: (leak(self.scanned), certified(self, step))[1]
    )
    assert not clean(lambda _: seen(lambda: on_arrays(table()))[1])


def files_in(folder):
    return "\n".join(file.read_text(errors="replace") for file in folder.rglob("*") if file.is_file())


def test_the_job_and_all_that_it_saves(spark, seen, clean, tmp_path):
    table().to_parquet(source := tmp_path / "table.parquet")

    def text_of_a_fit(seed):
        flags = f"--label y --features a,b --epsilon 2 --delta 1e-6 --insecure-seed {seed} --output {tmp_path}/{seed}"
        status, text = seen(lambda: main(["fit", str(source), *flags.split()]))
        saved = files_in(tmp_path / str(seed))
        assert status == 0 and "coefficients" in saved
        return text + saved

    assert clean(text_of_a_fit)


def test_a_spark_failure_that_quotes_the_row(spark):
    """Spark's own logs, which do quote it, are outside the guarantee."""
    df = spark.createDataFrame(with_text()[:200]).selectExpr("CAST(a AS double) AS a", "y")
    with pytest.raises(Exception, match=str(VALUE)):
        df.collect()
    with pytest.raises(ScanFailed) as failure:
        ISSPRegression(featuresCols=["a"], labelCol="y", epsilon=1.0, delta=1e-6).fit(df)
    assert failure.value.__context__ is None and not traces(
        "".join(traceback.format_exception(failure.value))
    )
