"""The coefficients of logit and Poisson on other scales: marginal effects, and odds or rate ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtr

from issp_spark.errors import NotAvailable
from issp_spark.release import display
from issp_spark.release.figures import Figures

if TYPE_CHECKING:
    import pandas as pd


class OtherScales(Figures):
    def marginal_effects(self, level: float = 0.95) -> pd.DataFrame:
        """For each feature, the mean over the rows of the prediction's slope along it, with errors and intervals.

        These are the effects of statsmodels' `get_margeff()`: an indicator or a product counts as a number of its
        own. For least squares they are the coefficients. The fit paid for them, so they spend nothing more.
        """
        import pandas as pd

        count, stored = len(self.features), self._data["marginal_effects"]
        if self.family != "gaussian" and stored is None:
            raise NotAvailable("This fit has no valid marginal effects: the fit did not release them.")
        effects = self.coefficients * (1.0 if stored is None else stored["mean_slope"])
        table = {"estimate": effects}
        if self.has_inference:
            errors = self.standard_errors[:count]
            if stored is not None:
                errors = np.array([np.inf if error is None else error for error in stored["standard_errors"]])
            t = effects / errors + 0.0
            lower, upper = self._intervals(effects, errors, level).T
            p = 2 * stdtr(self.degrees_of_freedom, -np.abs(t))
            table |= {"std_error": errors, "t": t, "p": p, "lower": lower, "upper": upper}
        return pd.DataFrame(table, index=pd.Index(self.features, name="term"))

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """e to each estimate, with its interval: the odds ratios of a logit, or the rate ratios of a Poisson fit."""
        import pandas as pd

        if self.family == "gaussian":
            raise NotAvailable("Least squares has no odds or rate ratios. Fit with logit or poisson.")
        figures = display.columns(self, level)
        with np.errstate(over="ignore"):
            table = {
                name: np.exp(figures[name]) for name in ("estimate", "lower", "upper") if name in figures
            }
        return pd.DataFrame(table, index=pd.Index(self.terms, name="term"))
