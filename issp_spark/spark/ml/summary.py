"""A model's summary under MLlib's names. Every figure comes from the release, so all are safe to publish."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from issp_spark.release import Release
from issp_spark.release.wald import WaldTest

if TYPE_CHECKING:
    import pandas as pd


class ISSPRegressionSummary:
    """Lists run over the features, then the intercept. A figure that is not valid raises NotAvailable."""

    def __init__(self, release: Release) -> None:
        self._release = release

    @property
    def terms(self) -> list[str]:
        """The name of each entry of the other lists."""
        return list(self._release.terms)

    @property
    def coefficientStandardErrors(self) -> list[float]:
        """Standard errors of sampling and privacy noise together."""
        return self._release.standard_errors.tolist()

    @property
    def tValues(self) -> list[float]:
        return self._release.t_values.tolist()

    @property
    def pValues(self) -> list[float]:
        return self._release.p_values.tolist()

    @property
    def noiseShares(self) -> list[float]:
        """The share of each squared standard error that is privacy noise."""
        return self._release.noise_shares.tolist()

    def confidenceIntervals(self, level: float = 0.95) -> list[tuple[float, float]]:
        return [(low, high) for low, high in self._release.confidence_intervals(level).tolist()]

    @property
    def covariance(self) -> list[list[float]]:
        """Of the estimates, sampling error and privacy noise together."""
        return self._release.covariance.tolist()

    @property
    def covarianceType(self) -> str:
        return self._release.covariance_type

    @property
    def unidentified(self) -> list[str]:
        """The terms that the table does not pin down. Their standard errors are infinite."""
        return list(self._release.unidentified)

    def waldTest(self, terms: Any, values: Any = None) -> WaldTest:
        """A joint test, as `Release.wald_test`."""
        return self._release.wald_test(terms, values)

    def marginalEffects(self, level: float = 0.95) -> pd.DataFrame:
        """As `Release.marginal_effects`."""
        return self._release.marginal_effects(level)

    @property
    def numPeople(self) -> int | None:
        """A noisy count of the people, in a refined fit with a privacy id."""
        return self._release.people

    @property
    def r2(self) -> float:
        return self._release.r2

    @property
    def rootMeanSquaredError(self) -> float:
        return self._release.rmse

    @property
    def meanSquaredError(self) -> float:
        return self._release.rmse**2

    @property
    def numInstances(self) -> int:
        """A noisy count of the rows."""
        return self._release.rows

    @property
    def degreesOfFreedom(self) -> int:
        """Of the t distribution. Unlike MLlib's, it measures the noise in the standard errors."""
        return self._release.degrees_of_freedom

    def to_pandas(self, level: float = 0.95) -> pd.DataFrame:
        return self._release.to_pandas(level)

    def __repr__(self) -> str:
        return str(self._release)

    def _repr_html_(self) -> str:
        return self._release._repr_html_()
