"""What each parameter of the entry points means, written once and added to their docstrings."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Entry = TypeVar("Entry", bound=Callable[..., Any])

_ALONE = "For ISSP alone, which it selects:"
MEANINGS = {
    "formula": "The label and the terms, such as 'log(wage) ~ educ + I(exper**2) + C(region)'. Columns after a "
    "bar, as in 'y ~ x | person + year', get fixed effects.",
    "data": "A pandas, polars or Spark DataFrame. Rows with a missing, NaN or infinite value are skipped.",
    "X": "The features, rows by columns: an array, or a pandas or polars frame.",
    "y": "The label of each row.",
    "features_col": "A vector or array column of features.",
    "features_cols": "Numeric or boolean columns of features, in place of featuresCol.",
    "label_col": "The column to predict.",
    "prediction_col": "The column that the model's transform adds.",
    "epsilon": "The ε of the whole call, from 0.01 to 100. Smaller is more private; 1 is a common choice.",
    "delta": "The δ of the whole call. Keep it well below 1 / (number of people), such as 1e-8.",
    "privacy_id": "The column that says whose a row is. All of a person's rows are then protected together, and "
    "errors are clustered by person. Without it each row is protected alone.",
    "weights": "A column of positive weights. Rows with any other weight are skipped.",
    "categories": "Public levels by column, the reference first; '*' pools the rest. The levels of any other "
    "category are found privately, for a part of the budget.",
    "budget": "A PrivacyBudget to charge, or one part of a split one, which takes the place of epsilon and delta.",
    "family": "'gaussian' for least squares, 'binomial' for logit, or 'poisson'.",
    "offset": "A column that is added to the linear predictor with a coefficient of 1, such as the log of exposure.",
    "fixed_effects": "Absorb an intercept for each value of the privacy id, as naming it after a formula's bar "
    "does. For least squares only.",
    "method": "'auto' starts from ISSP where the table is large enough, and refines the fit. 'gradual' never "
    "starts from ISSP. 'issp' is ISSP alone, for least squares: noisier, and it refuses more tables.",
    "covariance_type": "'robust' or 'classical' standard errors. With a privacy id, robust ones are clustered by "
    "person. None takes the default, which is robust for logit, Poisson, a privacy id or weights.",
    "neighbors": "What the guarantee hides: 'replace' covers adding, removing or replacing a row or a person; "
    "'add_remove' leaves out replacing, for less noise.",
    "max_rows_per_id": "The most rows that are kept of one person, drawn at random. None keeps all, or one under "
    "ISSP alone.",
    "fit_intercept": "Whether the model has an intercept.",
    "ridge": "λ in XᵀX + λI, with the intercept left out. A fit with a ridge has no standard errors.",
    "calibration": "'sharp', or 'paper' for the paper's constants, which select ISSP alone and need far more rows.",
    "outlier_filter": f"{_ALONE} 'residual' or 'joint'. 'auto' selects nothing.",
    "leverage_bound": f"{_ALONE} a public bound on a row's leverage. None chooses it privately.",
    "residual_bound": f"{_ALONE} a public bound on a residual, in the label's units. None chooses it privately.",
    "max_outliers": f"{_ALONE} how many outliers to allow for. None takes it from the budget.",
    "insecure_seed": "For tests only. It makes the noise repeatable, so the result is NOT PRIVATE.",
    "progress": "Whether a long fit draws a bar in a terminal or a notebook.",
}
_SAME = {"privacy_id_col": "privacy_id", "weight_col": "weights", "offset_col": "offset"}


def _meaning(name: str) -> str:
    """A name in Spark's style means what it does in Python's."""
    plain = re.sub("(?<=[a-z])[A-Z]", lambda capital: f"_{capital[0].lower()}", name)
    return MEANINGS[_SAME.get(plain, plain)]


def documented(**own: str) -> Callable[[Entry], Entry]:
    """Appends each parameter's meaning to the docstring of a function or a class. `own` has those that are its own."""

    def document(entry: Entry) -> Entry:
        lines = [inspect.cleandoc(entry.__doc__ or ""), "", "Parameters", "----------"]
        for name in inspect.signature(vars(entry).get("__init__", entry)).parameters:
            if name != "self":
                lines += [name, textwrap.indent(textwrap.fill(own.get(name) or _meaning(name), 96), "    ")]
        entry.__doc__ = "\n".join(lines)
        return entry

    return document
