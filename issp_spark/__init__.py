"""Differentially private least squares for Apache Spark.

Names load on first use, so that the array path and `issp-spark --help` never import PySpark.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "BudgetExceeded": "errors",
    "BudgetFileError": "errors",
    "InsecureSeedWarning": "errors",
    "MixedGuaranteeWarning": "errors",
    "NotAvailable": "errors",
    "ReleaseRefused": "errors",
    "ScanFailed": "errors",
    "SchemaError": "errors",
    "UnidentifiedWarning": "errors",
    "UnmatchedLevelsWarning": "errors",
    "BudgetPart": "privacy.budget",
    "PrivacyBudget": "privacy.budget",
    "Release": "release",
    "fit_arrays": "api.arrays",
    "estimate_variance_arrays": "api.arrays",
    "compare": "api.compare",
    "Comparison": "release.comparison",
    "Forecast": "fitting.forecast",
    "plan": "fitting.forecast",
    "estimate_variance": "spark.dataframes",
    "ols": "api.formulas",
    "logit": "api.formulas",
    "poisson": "api.formulas",
    "log_model": "spark.mlflow.tracking",
    "ISSPRegression": "spark.ml.estimator",
    "ISSPRegressionModel": "spark.ml.model",
    "CategoryEncoder": "spark.ml.categories",
    "diagnose": "diagnosis",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
