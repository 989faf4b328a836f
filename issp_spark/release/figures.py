"""The figures of a release: what was stored, and the tests and intervals of single terms."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from issp_spark.common.options import check_number
from issp_spark.errors import NotAvailable
from issp_spark.formula.coding import Coding
from issp_spark.release.formats import INTERCEPT, validated


class Figures:
    """The base of Release, and all that its views need."""

    def __init__(self, published: Mapping[str, Any]) -> None:
        self._data = validated(published)

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(self._data["features"])

    @property
    def coefficients(self) -> np.ndarray:
        return np.array(self._data["coefficients"], dtype=float)

    @property
    def intercept(self) -> float:
        return float(self._data["intercept"])

    @property
    def fit_intercept(self) -> bool:
        return self._data["fit_intercept"]

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.features, INTERCEPT) if self.fit_intercept else self.features

    @property
    def estimates(self) -> np.ndarray:
        return np.append(self.coefficients, self.intercept) if self.fit_intercept else self.coefficients

    @property
    def method(self) -> str:
        """As it ran: "auto", "gradual", or "issp" for ISSP alone."""
        return self._data["method"]

    @property
    def family(self) -> str:
        """ "gaussian" for least squares, "binomial" for logit, or "poisson"."""
        return self._data["family"]

    @property
    def offset(self) -> str | None:
        """The name of the column that is added to the linear predictor, if there is one."""
        return self._data["offset"]

    @property
    def fixed_effects(self) -> bool:
        """Whether each person had an intercept of their own. Those are never released."""
        return self._data["fixed_effects"]

    @property
    def formula(self) -> dict[str, Any] | None:
        """The parsed formula as plain JSON, with its "text". None if the fit had none."""
        return copy.deepcopy(self._data["formula"])

    @property
    def label(self) -> str | None:
        """The formula's left side. None if the fit had no formula."""
        return self._data["formula"] and self._data["formula"]["label"]

    @property
    def effects(self) -> tuple[str, ...]:
        """What the formula has after its bar, with the privacy id if that is absorbed. Tables leave their terms out."""
        formula, person = self._data["formula"], self._data["privacy"].get("id_column", "person")
        others = () if formula is None else Coding.from_dict(formula).effect_names
        return (person, *others) if self.fixed_effects else others

    @property
    def weighted(self) -> bool:
        return self._data["weighted"]

    @property
    def privacy(self) -> dict[str, Any]:
        return copy.deepcopy(self._data["privacy"])

    @property
    def private(self) -> bool:
        """False if the noise came from an insecure seed."""
        return self._data["privacy"]["private"]

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The terms that the table does not pin down: collinear, constant or too rare."""
        return tuple(self._data["unidentified"])

    @property
    def clipping_mattered(self) -> bool:
        """True if released values show that down-weighting the extreme units moved the fit."""
        return self._data["clipping_mattered"]

    @property
    def has_inference(self) -> bool:
        return self._data["standard_errors"] is not None

    @property
    def covariance_type(self) -> str:
        """ "classical" or "robust"."""
        return self._data["covariance_type"]

    @property
    def error_kind(self) -> str:
        """As `covariance_type`, but "clustered" for robust errors by person."""
        by_person = self._data["privacy"]["unit"] == "person"
        return "clustered" if self.covariance_type == "robust" and by_person else self.covariance_type

    def _figure(self, key: str, name: str) -> Any:
        if self._data[key] is not None:
            return self._data[key]
        if self._data["privacy"]["calibration"] == "paper":
            cause = "the paper's calibration releases the coefficients alone. Use calibration='sharp'"
        elif key == "rmse" and self.family != "gaussian":
            cause = "logit and Poisson have no error variance. See r2, which is their pseudo R²"
        elif self._data["ridge"]:
            cause = "ridge biases the coefficients and enters the sum of squares. Fit with ridge=0"
        elif key == "covariance_root":
            cause = (
                "the release holds standard errors but not their correlations, as all do that were saved "
                "in format 1. Single terms can be tested; for more, fit again with the default method"
            )
        elif self._data["residual_bound"]:
            cause = "under residualBound the total sum of squares is not released. Leave residualBound out"
        else:
            cause = "the fit did not release it"
        raise NotAvailable(f"This fit has no valid {name}: {cause}.")

    @property
    def standard_errors(self) -> np.ndarray:
        """Of sampling error and privacy noise together. Infinite for an unidentified term."""
        errors = self._figure("standard_errors", "standard errors or intervals")
        return np.array([np.inf if error is None else error for error in errors], dtype=float)

    def _root(self, name: str) -> np.ndarray:
        self._figure("standard_errors", name)
        return np.array(self._figure("covariance_root", name), dtype=float)

    @property
    def covariance(self) -> np.ndarray:
        """Of `estimates`: sampling error and privacy noise. An unidentified term's variance is infinite."""
        root = self._root("covariance")
        covariance = root @ root.T
        places = np.flatnonzero(np.isinf(self.standard_errors))
        covariance[places, places] = np.inf
        return covariance

    @property
    def noise_shares(self) -> np.ndarray:
        """The part of each squared standard error that is privacy noise; NaN where none was released."""
        self._figure("standard_errors", "standard errors or intervals")
        return np.array(self._data["noise_shares"], dtype=float)

    @property
    def degrees_of_freedom(self) -> int:
        """ν of the t distribution. It measures the noise in the standard errors, not the rows."""
        return self._figure("degrees_of_freedom", "degrees of freedom")

    @property
    def t_values(self) -> np.ndarray:
        return self.estimates / self.standard_errors + 0.0  # adding 0 turns −0 into 0

    @property
    def p_values(self) -> np.ndarray:
        sizes = np.abs(self.t_values)
        return 2 * stdtr(self.degrees_of_freedom, -sizes)

    def _intervals(self, centres: np.ndarray, errors: np.ndarray, level: float) -> np.ndarray:
        level = check_number("level", level, 0, 1)
        half = errors * stdtrit(self.degrees_of_freedom, (1 + level) / 2)
        return np.column_stack([centres - half, centres + half])

    def confidence_intervals(self, level: float = 0.95) -> np.ndarray:
        """One row for each term: the lower and the upper end."""
        return self._intervals(self.estimates, self.standard_errors, level)

    @property
    def r2(self) -> float:
        """With fixed effects, the within R². For logit and Poisson, the share of the deviance that is explained."""
        return self._figure("r2", "R²")

    @property
    def rmse(self) -> float:
        return self._figure("rmse", "RMSE")

    @property
    def rows(self) -> int:
        """The noisy count of valid rows."""
        return self._figure("rows", "row count")

    @property
    def people(self) -> int | None:
        """The noisy count of people, where the fit took each person as one unit."""
        return self._data["people"]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Figures) and self._data == other._data

    def __hash__(self) -> int:
        return hash((self.features, *self._data["coefficients"]))
