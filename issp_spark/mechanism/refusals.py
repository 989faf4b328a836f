"""What a refusal says. These texts are built from public and released values only."""

from __future__ import annotations

_DIAGNOSE = (
    "`issp-spark diagnose` (issp_spark.diagnose) finds the cause, but is NOT PRIVATE: "
    "prefer to run it on public or synthetic data."
)
_CAUSES = """The default method, with none of ISSP's own options, fits most such tables. For ISSP alone, try these:
- too few rows for this budget and this many features: see `issp-spark plan`, raise epsilon, or drop features;
- exactly collinear or constant columns, such as all levels of a category: drop one, or set ridge;
- a constant or perfectly fitted label: check that it is not among the features;
- a column or label that is millions of times as large as its spread: subtract a public centre from it;
- rare categories or wild tails: pool the levels, take logarithms, clip to a public range, or raise maxOutliers;
- a leverageBound or residualBound that is too tight: raise it, or leave it out.
"""

TEST_FAILED = f"The private test did not find the fit stable enough.\n{_CAUSES}{_DIAGNOSE}"
PAPER_TEST_FAILED = (
    "The private test did not find the fit stable enough. Under the paper's calibration hardly a row may be "
    "over leverageBound or residualBound: raise them, drop collinear columns, centre large ones, or use "
    f"calibration='sharp', the default.\n{_DIAGNOSE}"
)
NO_VARIANCE = (
    "The private estimate of the error variance found no common value. The table is too small, or its "
    "errors have very heavy tails. Use more rows or a larger budget, or give residualBound."
)
ZERO_VARIANCE = "The label is constant or perfectly fitted. Check that it is not among the features."
OVERFLOW = "The noisy coefficients are beyond floating point. Rescale the columns."


def too_small(units: float, least: int | None = None, by_person: bool = False) -> str:
    kind = "people with a valid row" if by_person else "valid rows"
    needed = "" if least is None else f", and a fit needs {least:,}"
    return (
        f"The table is too small for this budget: its noisy count of {kind} is {max(units, 0):,.0f}{needed}. "
        "Rows with a missing, NaN or infinite value are not valid. Use more of them, fewer features or a larger "
        "epsilon; `issp-spark plan` (issp_spark.plan) says what to expect, and reads no data."
    )


def no_plan(leverage: float) -> str:
    return (
        f"No private plan exists at this budget for a leverage threshold of {leverage:.3g}, or for the residual "
        f"threshold that goes with it.\n{_CAUSES}"
        "- a leverageBound or maxOutliers that is too large, or the residual filter on a small table: "
        f"lower it, or leave it out.\n{_DIAGNOSE}"
    )


def paper_out_of_reach(leverage: float, runs: float, useful: float) -> str:
    return (
        f"At a leverage bound of {leverage:.3g} the paper's entry conditions fail or its noise overflows. On "
        f"Gaussian data it needs about {runs:.1e} rows to run at this budget, and {useful:.1e} for noise as "
        "small as the sampling error. Use calibration='sharp', the default, which needs far fewer."
    )


def invalid_labels(family: str, units: float, by_person: bool) -> str:
    who = f"By a noisy count, about {units:,.0f} {'people have a row with' if by_person else 'rows have'}"
    if family == "binomial":
        return (
            f"{who} a label below 0 or above 1, and a logit needs 0 and 1. If it is coded 1 and 2, name the event, "
            "as in I(y == 2) ~ x. If a code such as -9 or 99 stands for a missing value, make it missing."
        )
    return (
        f"{who} a negative label, and a Poisson model needs counts, which are 0 or more. If a code such as -9 "
        "stands for a missing value, make it missing. If the label can be negative, use ols."
    )


def constant_label(family: str) -> str:
    values, fix = ("0, or nearly all are 1", " If it is coded 1 and 2, name the event, as in I(y == 2) ~ x.")
    if family == "poisson":
        values, fix = "0", ""
    return (
        f"Nearly all valid labels are {values}, so at this budget there are too few events to fit.{fix} "
        "Otherwise use more rows, a larger epsilon or a commoner outcome."
    )
