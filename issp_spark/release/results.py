"""What a fit publishes. Everything here is post-processing, and safe to share."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from issp_spark.cells.columns import FrameColumns, is_frame
from issp_spark.cells.values import numbers
from issp_spark.errors import NotAvailable, SchemaError
from issp_spark.formula.model_matrix import feature_matrix
from issp_spark.release import display, notes, report, wald
from issp_spark.release.families import FAMILIES
from issp_spark.release.formats import for_saving
from issp_spark.release.marginal import OtherScales
from issp_spark.release.protocols import MaketablesModel, StatsmodelsNames

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


class Release(StatsmodelsNames, MaketablesModel, OtherScales):
    """The coefficients of a private fit, their uncertainty and the terms of the guarantee.

    `estimates` and the figures that go with it follow `terms`: the features, then the intercept if one was
    fitted. A figure that is not valid for the fit raises NotAvailable.
    """

    @classmethod
    def from_dict(cls, published: Mapping[str, Any]) -> Release:
        """Open the result of `to_dict`. Raises ValueError if it is damaged or from a newer version."""
        return cls(published)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with null for what is infinite. Keys that follow from others are ignored on opening."""
        derived: dict[str, Any] = dict.fromkeys(
            ("t_values", "p_values", "confidence_intervals", "error_kind")
        )
        if self.has_inference:
            ends = self.confidence_intervals()
            figures = self.t_values, self.p_values, ends
            plain = [np.where(np.isfinite(values), values, None).tolist() for values in figures]  # type: ignore[call-overload]
            derived = dict(zip(derived, [*plain, self.error_kind], strict=True))
        data = for_saving(self._data)
        bulky = {name: data.pop(name) for name in ("covariance_root", "privacy")}
        return data | derived | {"notes": notes.notes(self)} | bulky

    def _with_privacy(self, facts: Mapping[str, str]) -> Release:
        """The same release, with more public facts in `privacy`."""
        release = copy.copy(self)
        release._data = self._data | {"privacy": self._data["privacy"] | facts}
        return release

    def wald_test(self, terms: Any, values: Any = None) -> wald.WaldTest:
        """A joint test that the named terms are all 0, or equal `values`.

        In place of names give a matrix R, with a column for each of `terms`, to test R · estimates = values.
        """
        matrix, wanted = wald.hypothesis(terms, values, self.terms)
        if self._data["covariance_root"] is None and np.count_nonzero(matrix.any(axis=0)) == 1:
            root = np.diag(np.nan_to_num(self.standard_errors, posinf=1.0))
        else:
            root = self._root("joint test")
        return wald.wald_test(
            np.column_stack([matrix, wanted]),
            self.estimates,
            root,
            terms=self.terms,
            unidentified=self.unidentified,
            freedom=self.degrees_of_freedom,
            wishart=self.method == "issp",
        )

    def _design(self, data: Any) -> np.ndarray:
        """A row for each row of `data`, and a column for each term."""
        features = feature_matrix(data, self.features, self._data["formula"])
        return np.column_stack([features, np.ones(len(features))]) if self.fit_intercept else features

    def _offsets(self, data: Any, offset: ArrayLike | str | None, rows: int) -> np.ndarray:
        if offset is None:
            offset = 0.0 if self.offset is None else self.offset
        if isinstance(offset, str):
            try:
                if not (is_frame(data) or isinstance(data, Mapping)):
                    raise SchemaError("An array has no named columns.")
                return FrameColumns(data).numbers(offset)
            except SchemaError as error:
                raise SchemaError(
                    f"The prediction needs the offset {offset!r}. {error} Give offset= as a column's name or a "
                    "number for each row, or give offset=0 to leave it out."
                ) from None
        values = numbers(offset)
        if values is None or values.shape not in ((), (rows,)):
            raise SchemaError("offset must be a column's name, one number, or one for each row of the data.")
        return values.astype(float)

    def _means(self, predictors: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return FAMILIES[self.family].mean(np.where(np.isfinite(predictors), predictors, np.nan))

    def predict(self, data: Any, *, offset: ArrayLike | str | None = None) -> np.ndarray:
        """A prediction for each row of an array or a pandas or polars frame; NaN where a feature is missing.

        With a formula, `data` holds the raw columns, and the prediction is of the formula's left side. It is
        the mean: for a logit a probability, and for Poisson an expected count. A person's own fixed effect is left
        out. `offset` is a column's name, one number or one for each row; by default it is the fit's column.
        An UnmatchedLevelsWarning says that much of a category matches none of its levels.
        """
        features = feature_matrix(data, self.features, self._data["formula"])
        with np.errstate(all="ignore"):
            linear = np.einsum("ij,j->i", features, self.coefficients) + self.intercept
            predictions = self._means(linear + self._offsets(data, offset, len(features)))
        return np.where(np.isfinite(predictions), predictions, np.nan)

    def _around_predictions(
        self, data: Any, level: float, scatter: np.ndarray | float, offset: ArrayLike | str | None
    ) -> np.ndarray:
        root, design = self._root("intervals for predictions"), self._design(data)
        if np.shape(scatter) not in ((), (len(design),)):
            raise ValueError("weights must be one number, or one for each row of the data.")
        with np.errstate(all="ignore"):
            errors = np.hypot(np.linalg.norm(design @ root, axis=1), scatter)
            centres = design @ self.estimates + self._offsets(data, offset, len(design))
            return FAMILIES[self.family].mean(self._intervals(centres, errors, level))

    def mean_intervals(
        self, data: Any, level: float = 0.95, *, offset: ArrayLike | str | None = None
    ) -> np.ndarray:
        """For each row of `data`, the lower and the upper end for the mean label of such rows."""
        return self._around_predictions(data, level, 0.0, offset)

    def prediction_intervals(
        self,
        data: Any,
        level: float = 0.95,
        *,
        weights: ArrayLike | str | None = None,
        offset: ArrayLike | str | None = None,
    ) -> np.ndarray:
        """The same for the label of one new row, if errors are normal with a variance of rmse² / weight.

        `weights` is one number, one for each row, or the name of a column of `data`.
        """
        if self.family != "gaussian" or self.fixed_effects:
            cause = (
                "it depends on the person's own effect" if self.fixed_effects else "its error is not normal"
            )
            raise NotAvailable(
                f"This fit has no valid interval for a new label: {cause}. Use mean_intervals."
            )
        if isinstance(weights, str):
            if not (is_frame(data) or isinstance(data, Mapping)):
                raise ValueError(
                    "weights names a column, so the data must be a data frame or a dict of columns."
                )
            weights = feature_matrix(data, [weights], None)[:, 0]
        if weights is None and self.weighted:
            raise ValueError(
                "The fit is weighted, so a new row's variance depends on its weight. Give weights=, on the "
                "scale of the fit's weights."
            )
        sizes = np.asarray(1.0 if weights is None else weights, dtype=float)
        sizes = np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan)
        return self._around_predictions(data, level, self.rmse / np.sqrt(sizes), offset)

    def guarantee(self) -> str:
        """The guarantee in plain words."""
        return notes.guarantee(self._data["privacy"])

    def summary(self) -> str:
        """The table of terms with its notes, as `print` shows it."""
        return display.as_text(self)

    def to_html(self) -> str:
        """The report: one page with the guarantee, the table, a plot of the intervals and what was spent."""
        return report.report(self, self.label or "the label")

    def to_pandas(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each term; only the estimates where the fit has no valid standard errors."""
        import pandas as pd

        return pd.DataFrame(display.columns(self, level), index=pd.Index(self.terms, name="term"))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return report.for_notebook(self)
