"""What the command says when it stops. Only the package's own messages are known to quote no row."""

from __future__ import annotations

import re
import traceback

from issp_spark.errors import BudgetExceeded, ReleaseRefused, ScanFailed
from issp_spark.spark.quiet import error_kind

FAILED, BAD_INPUT, REFUSED, NOT_SAVED, OVER_BUDGET, INTERRUPTED = 1, 2, 3, 4, 5, 130

_DEBUG = "--debug shows it, which is NOT PRIVATE."
_FLAGS = {
    "fitIntercept": "--fit-intercept",
    "outlierFilter": "--outlier-filter",
    "leverageBound": "--leverage-bound",
    "residualBound": "--residual-bound",
    "maxOutliers": "--max-outliers",
    "maxRowsPerId": "--max-rows-per-id",
    "privacyIdCol": "--privacy-id",
    "fixedEffects": "--fixed-effects",
    "weightCol": "--weights",
    "covarianceType": "--covariance-type",
    "insecureSeed": "--insecure-seed",
    "featuresCols": "--features",
    "featuresCol": "--features",
    "predictionCol": "--prediction-column",
    "CategoryEncoder": "--category",
}


class JobFailed(RuntimeError):
    """The job could not run, for a reason that holds nothing of the data."""


class NotSaved(RuntimeError):
    """A fit released, and so spent its budget, but its output was not written."""


def in_flags(message: str) -> str:
    """`message` with the Python API's names as the command spells them."""
    message = re.sub(r"\b(calibration|method|neighbors)='(\w+)'", r"--\1 \2", message)
    return re.sub(r"(?<![\w'])\w+", lambda word: _FLAGS.get(word[0], word[0]), message)


def explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message."""
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted."
    if isinstance(error, ReleaseRefused):
        return REFUSED, f"refused: {in_flags(str(error))}"
    if isinstance(error, BudgetExceeded):
        return OVER_BUDGET, f"error: {error}"
    if isinstance(error, NotSaved):
        return NOT_SAVED, f"error: {error}"
    if isinstance(error, JobFailed):
        return FAILED, f"error: {error}"
    if isinstance(error, ScanFailed):
        cause = str(error).partition(". ")[0]
        return FAILED, (
            f"error: {cause}. Count the budget as spent. Check that the input is undamaged, and that the "
            f"executors have enough memory, and NumPy, pyarrow and pandas. Spark's message may quote a row; {_DEBUG}"
        )
    if isinstance(error, ValueError) and _is_ours(error):
        return BAD_INPUT, f"error: {in_flags(str(error))}"
    if isinstance(error, ModuleNotFoundError):
        return FAILED, (
            f"error: this Python has no module {error.name!r}. Install it; under spark-submit, set "
            "PYSPARK_PYTHON to the Python that has issp-spark."
        )
    return FAILED, f"error: the job failed ({error_kind(error)}). The message may quote a row; {_DEBUG}"


def _is_ours(error: ValueError) -> bool:
    """PySpark, pyarrow and NumPy raise ValueErrors too."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    own_class = type(error) is ValueError or type(error).__module__.startswith("issp_spark.")
    return own_class and bool(modules) and modules[-1].startswith("issp_spark.")
