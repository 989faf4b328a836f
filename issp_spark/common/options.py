"""The options of one fit, checked before any data is read or budget spent."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

MAX_FEATURES = 1000

Family = Literal["gaussian", "binomial", "poisson"]
Method = Literal["auto", "gradual", "issp"]
CovarianceType = Literal["classical", "robust"]
Neighbors = Literal["replace", "add_remove"]
Calibration = Literal["sharp", "paper"]
OutlierFilter = Literal["auto", "residual", "joint"]


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """`value` as a float in the interval from low to high, which includes its ends if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high if closed else low < number < high:
            return number
    rule = f"from {low:g} to {high:g}" if closed else f"above {low:g} and below {high:g}"
    raise ValueError(f"{name} must be a number {rule}, but is {value!r}.")


def check_whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def check_budget(epsilon: Any, delta: Any) -> tuple[float, float]:
    if epsilon is None or delta is None:
        raise ValueError(
            "Set epsilon and delta, the privacy budget of the fit; they have no default. "
            "A common choice is epsilon=1 with delta well below 1 / (number of people), such as 1e-8."
        )
    return (
        check_number("epsilon", epsilon, 0.01, 100, closed=True),
        check_number("delta", delta, 1e-15, 0.5, closed=True),
    )


def check_feature_count(features: int) -> None:
    if features < 1:
        raise ValueError("There are no features. Give at least one.")
    if features > MAX_FEATURES:
        raise ValueError(
            f"There are {features:,} features and the limit is {MAX_FEATURES:,}. "
            "Drop features or pool rare categories."
        )


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")


@dataclass(frozen=True)
class FitOptions:
    """Everything public about a fit except its terms. docs/api.md describes each option."""

    epsilon: float
    delta: float
    fit_intercept: bool = True
    calibration: str = "sharp"
    outlier_filter: str = "auto"
    leverage_bound: float | None = None
    residual_bound: float | None = None
    max_outliers: int | None = None
    neighbors: str = "replace"
    max_rows_per_id: int | None = None
    ridge: float = 0.0
    insecure_seed: int | None = None
    method: str = "auto"
    covariance_type: str | None = None
    family: str = "gaussian"
    fixed_effects: bool = False  # if so, there is no intercept
    offset: str | None = None  # the name of its column

    def __post_init__(self) -> None:
        _check_choice("fitIntercept", self.fit_intercept, (True, False))  # type: ignore[arg-type]
        _check_choice("calibration", self.calibration, get_args(Calibration))
        _check_choice("outlierFilter", self.outlier_filter, get_args(OutlierFilter))
        _check_choice("neighbors", self.neighbors, get_args(Neighbors))
        _check_choice("method", self.method, get_args(Method))
        _check_choice("family", self.family, get_args(Family))
        _check_choice("fixedEffects", self.fixed_effects, (True, False))  # type: ignore[arg-type]
        if self.covariance_type is not None:
            _check_choice("covarianceType", self.covariance_type, get_args(CovarianceType))
        plain: dict[str, Any] = {"fixed_effects": bool(self.fixed_effects)}
        plain["fit_intercept"] = bool(self.fit_intercept) and not self.fixed_effects
        if isinstance(self.offset, str):
            plain["offset"] = self.offset or None  # as in MLlib, an empty name is none
        plain["epsilon"], plain["delta"] = check_budget(self.epsilon, self.delta)
        if self.max_rows_per_id is not None:
            plain["max_rows_per_id"] = check_whole("maxRowsPerId", self.max_rows_per_id, 1)
        plain["ridge"] = check_number("ridge", self.ridge, 0, 1e200, closed=True)
        if self.leverage_bound is not None:
            plain["leverage_bound"] = check_number("leverageBound", self.leverage_bound, 0, 1)
        if self.residual_bound is not None:
            plain["residual_bound"] = check_number("residualBound", self.residual_bound, 1e-100, 1e100)
        if self.max_outliers is not None:
            plain["max_outliers"] = check_whole("maxOutliers", self.max_outliers, 0)
        if self.insecure_seed is not None:
            plain["insecure_seed"] = check_whole("insecureSeed", self.insecure_seed, 0)
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.outlier_filter == "joint" and self.residual_bound is not None:
            raise ValueError(
                "The joint filter takes no residualBound. Leave it out, or set outlierFilter to 'residual'."
            )
        if self.calibration == "paper":
            self._check_paper()
        self._check_method()
        self._check_model()

    @property
    def _issp_options(self) -> list[str]:
        """Those that are set, of the options that only ISSP alone has."""
        given = {
            "calibration='paper'": self.calibration == "paper",
            "outlierFilter": self.outlier_filter != "auto",
            "leverageBound": self.leverage_bound is not None,
            "residualBound": self.residual_bound is not None,
            "maxOutliers": self.max_outliers is not None,
        }
        return [name for name, is_set in given.items() if is_set]

    @property
    def refined(self) -> bool:
        """False where ISSP runs alone."""
        return self.method != "issp" and not self._issp_options

    @property
    def is_plain(self) -> bool:
        """Whether the model is least squares of the label on the features, and no more."""
        return self.family == "gaussian" and self.offset is None and not self.fixed_effects

    @property
    def cap(self) -> int | None:
        """The most rows that are kept of one person. None keeps all."""
        return self.max_rows_per_id if self.refined else self.group

    @property
    def group(self) -> int:
        """g: how many units one person can be. A refined fit takes a person as one."""
        return 1 if self.refined else self.max_rows_per_id or 1

    @property
    def sides(self) -> int:
        """r."""
        return 2 if self.neighbors == "replace" else 1

    def errors(self, *, by_id: bool, weighted: bool) -> str:
        """The kind of standard errors that a fit gives."""
        robust = self.refined and (by_id or weighted or self.family != "gaussian")
        return self.covariance_type or ("robust" if robust else "classical")

    @property
    def _why_issp_alone(self) -> str:
        return "method='issp'" if self.method == "issp" else self._issp_options[0]

    def _check_model(self) -> None:
        if not isinstance(self.offset, str | None):
            raise ValueError(
                f"offset must be the name of a column of the data, but is a {type(self.offset).__name__}."
            )
        if self.fixed_effects and self.family != "gaussian":
            raise ValueError(
                f"Fixed effects of the privacy id are for least squares, but the family is {self.family!r}. Use "
                "ols, which for a 0/1 label is the linear probability model, or leave the id's effects out. "
                "Other columns may stay after the bar."
            )
        if not self.refined and (self.fixed_effects or self.family != "gaussian"):
            wanted = "fixed effects" if self.fixed_effects else f"the family {self.family!r}"
            raise ValueError(
                f"With {self._why_issp_alone}, ISSP runs alone, and cannot fit {wanted}. Leave that out."
            )
        if self.fixed_effects and self.max_rows_per_id == 1:
            raise ValueError(
                "Fixed effects compare a person's rows with each other, but maxRowsPerId=1 keeps only one. "
                "Raise it, or leave it out."
            )

    def _check_method(self) -> None:
        if self.method == "gradual" and self._issp_options:
            raise ValueError(
                f"{self._issp_options[0]} is an option of ISSP alone, which method='gradual' never runs. "
                "Leave one of the two out."
            )
        if self.covariance_type == "robust" and not self.refined:
            raise ValueError(
                f"With {self._why_issp_alone}, ISSP runs alone and its errors are always classical. For robust "
                "errors, leave that out."
            )

    def _check_paper(self) -> None:
        rules = {
            "epsilon below 1": self.epsilon < 1,
            "delta at most epsilon / 10": self.delta <= self.epsilon / 10,
            "ridge = 0": self.ridge == 0,
            "maxRowsPerId = 1": self.max_rows_per_id in (None, 1),
            "the residual filter": self.outlier_filter != "joint",
            "maxOutliers left out": self.max_outliers is None,
        }
        if broken := [rule for rule, holds in rules.items() if not holds]:
            raise ValueError(
                f"The paper's proof needs {' and '.join(broken)}. "
                "Change that, or use calibration='sharp', which has no such limit."
            )
