"""A release under the names that other libraries know: those of statsmodels, and the protocol of maketables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from issp_spark.common.options import check_number
from issp_spark.release import display
from issp_spark.release.figures import Figures

if TYPE_CHECKING:
    import pandas as pd


class MaketablesModel(Figures):
    """What `maketables.ETable` reads of a model."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame({"b": self.estimates}, index=pd.Index(display.names(self), name="Coefficient"))
        table[["se", "t", "p", "ci95l", "ci95u", "ci90l", "ci90u"]] = np.nan
        if self.has_inference:
            ends = self.confidence_intervals(0.95), self.confidence_intervals(0.9)
            table.iloc[:, 1:] = np.column_stack([self.standard_errors, self.t_values, self.p_values, *ends])
        return table.iloc[display.shown(self)]

    @property
    def __maketables_depvar__(self) -> str:
        return self.label or "y"

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        if not self.has_inference:
            return {}
        person = self._data["privacy"].get("id_column", "person")
        return {
            "vcov_type": self.error_kind,
            "clustervar": person if self.error_kind == "clustered" else None,
        }

    @property
    def _r2_key(self) -> str:
        return "r2_within" if self.fixed_effects else "r2" if self.family == "gaussian" else "pseudo_r2"

    def __maketables_stat__(self, key: str) -> Any:
        if key in (spent := display.spending(self)):
            return spent[key]
        name = {"N": "rows", "n_clusters": "people", self._r2_key: "r2", "rmse": "rmse"}.get(key)
        return name and display.optional(self, name)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ["N", "n_clusters", self._r2_key, *display.spending(self)]
        return [key for key in keys if self.__maketables_stat__(key) is not None]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"N": "Rows (noisy)", "n_clusters": "People (noisy)"}

    def to_list(self) -> list[MaketablesModel]:
        """For maketables, which calls this first. It gets the fit without statsmodels' names, since it would
        otherwise take it for one of statsmodels' and leave out the label, the effects and the budget."""
        return [MaketablesModel(self._data)]


class StatsmodelsNames(Figures):
    """As in statsmodels, these are pandas objects by term, and the constant comes first, as `Intercept`."""

    def _by_term(self, values: np.ndarray) -> Any:
        import pandas as pd

        kind = pd.Series if values.ndim == 1 else pd.DataFrame
        order = np.roll(np.arange(len(values)), self.fit_intercept)
        return kind(values, index=display.names(self)).iloc[order]

    @property
    def params(self) -> pd.Series:
        return self._by_term(self.estimates)

    @property
    def bse(self) -> pd.Series:
        return self._by_term(self.standard_errors)

    @property
    def tvalues(self) -> pd.Series:
        return self._by_term(self.t_values)

    @property
    def pvalues(self) -> pd.Series:
        return self._by_term(self.p_values)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at the level 1 − alpha, with the lower ends in column 0 and the upper in column 1."""
        return self._by_term(self.confidence_intervals(1 - check_number("alpha", alpha, 0, 1)))

    def cov_params(self) -> pd.DataFrame:
        return self._by_term(self._by_term(self.covariance).to_numpy().T).set_axis(self.params.index, axis=1)

    @property
    def nobs(self) -> float:
        """The noisy count of valid rows."""
        return float(self.rows)

    @property
    def rsquared(self) -> float:
        return self.r2

    @property
    def prsquared(self) -> float:
        """The pseudo R² of logit or Poisson, which is `r2`."""
        return self.r2
