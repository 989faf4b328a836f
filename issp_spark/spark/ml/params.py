"""The params that the estimator and the model share. Each value is checked when it is set."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters

from issp_spark.common.options import FitOptions, check_feature_count

Self = TypeVar("Self", bound="ISSPParams")

# The field of FitOptions behind each param.
OPTION_FIELDS = {
    "epsilon": "epsilon",
    "delta": "delta",
    "fitIntercept": "fit_intercept",
    "calibration": "calibration",
    "outlierFilter": "outlier_filter",
    "leverageBound": "leverage_bound",
    "residualBound": "residual_bound",
    "maxOutliers": "max_outliers",
    "neighbors": "neighbors",
    "maxRowsPerId": "max_rows_per_id",
    "ridge": "ridge",
    "insecureSeed": "insecure_seed",
    "method": "method",
    "covarianceType": "covariance_type",
    "family": "family",
    "fixedEffects": "fixed_effects",
    "offsetCol": "offset",
}


def _param(name: str, doc: str, convert: Callable[[Any], Any]) -> Param[Any]:
    return Param(Params._dummy(), name, doc, typeConverter=convert)


def option_param(name: str, doc: str) -> Param[Any]:
    return _param(name, doc, partial(_check_option, OPTION_FIELDS[name]))


def _check_option(field: str, value: Any) -> Any:
    """Apply the rule that FitOptions has for one field, among others that suit any value of it."""
    fields: dict[str, Any] = {"epsilon": 0.5, "delta": 1e-6, field: value}
    return getattr(FitOptions(**fields), field)


def formula_param(convert: Callable[[Any], str]) -> Param[Any]:
    doc = "the label and the terms, such as 'log(y) ~ x + C(group)', in place of labelCol and the features"
    return _param("formula", doc, convert)


def _to_features_column(value: Any) -> str:
    if isinstance(value, (list, tuple)):
        raise TypeError("It names one vector or array column; give a list of columns as featuresCols.")
    return TypeConverters.toString(value)


def _to_feature_columns(value: Any) -> list[str]:
    if isinstance(value, str):
        raise TypeError(f"Give a list, such as [{value!r}], or a vector or array column as featuresCol.")
    names = [str(name) for name in TypeConverters.toListString(list(value))]
    check_feature_count(len(names))
    return names


class ISSPParams(Params):
    """Setting a param to None clears it, and the getter of a param with no value gives None."""

    featuresCol = _param("featuresCol", "a vector or array column of features", _to_features_column)
    featuresCols = _param(
        "featuresCols", "numeric or boolean feature columns, in place of featuresCol", _to_feature_columns
    )
    labelCol = _param("labelCol", "label column name", TypeConverters.toString)
    formula = formula_param(TypeConverters.toString)
    weightCol = _param(
        "weightCol", "a column of weights, for weighted least squares", TypeConverters.toString
    )
    predictionCol = _param("predictionCol", "prediction column name", TypeConverters.toString)
    privacyIdCol = _param(
        "privacyIdCol",
        "the column that identifies a person; if unset, each row is protected alone",
        TypeConverters.toString,
    )
    epsilon = option_param("epsilon", "epsilon of one whole fit, threshold selection and summary included")
    delta = option_param("delta", "delta of one whole fit; keep it well below 1 / (number of people)")
    fitIntercept = option_param("fitIntercept", "whether to fit an intercept term")
    family = option_param("family", "'gaussian' (least squares), 'binomial' (logit) or 'poisson'")
    offsetCol = option_param("offsetCol", "a column that is added to the linear predictor")
    fixedEffects = option_param(
        "fixedEffects", "whether to absorb an intercept for each value of privacyIdCol"
    )
    method = option_param(
        "method", "'auto' (a start, then refinement), 'gradual' (never ISSP's start) or 'issp' (ISSP only)"
    )
    covarianceType = option_param(
        "covarianceType", "'classical' or 'robust' errors; if unset, robust with a privacy id or weights"
    )
    calibration = option_param("calibration", "how the noise is calibrated: 'sharp' or 'paper'")
    outlierFilter = option_param(
        "outlierFilter", "which filter removes outliers: 'auto', 'residual' or 'joint'"
    )
    leverageBound = option_param("leverageBound", "public bound on leverage, L_0; chosen privately if unset")
    residualBound = option_param(
        "residualBound", "public bound on residuals, R_0, in the label's units; chosen privately if unset"
    )
    maxOutliers = option_param(
        "maxOutliers", "how many outliers a fit allows for, K_0; from the budget if unset"
    )
    neighbors = option_param(
        "neighbors", "what the guarantee hides: 'replace' or 'add_remove' one row or person"
    )
    maxRowsPerId = option_param(
        "maxRowsPerId",
        "the most rows kept for one value of privacyIdCol; if unset all, or 1 with method='issp'",
    )
    ridge = option_param("ridge", "lambda in X'X + lambda I, the intercept left out")

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(featuresCol="features", labelCol="label", predictionCol="prediction")

    def _set(self: Self, **values: Any) -> Self:
        """Set all of `values` or none. Of featuresCol, featuresCols and formula, the one set last holds."""
        given = {name: value for name, value in values.items() if value is not None}
        rivals = {"featuresCol", "featuresCols", "formula"}
        if "formula" in given and len(rivals & given.keys()) > 1:
            raise ValueError("A formula names the features itself. Give it or the feature columns, not both.")
        if len(rivals & given.keys()) > 1:
            raise ValueError("Give featuresCol (a vector or array) or featuresCols (a list), not both.")
        cleared = values.keys() | (rivals if rivals & given.keys() else set())
        before = self._paramMap
        self._paramMap = {param: value for param, value in before.items() if param.name not in cleared}
        try:
            super()._set(**given)
        except (TypeError, ValueError):
            self._paramMap = before
            raise
        if (
            "maxRowsPerId" in values.keys() - given.keys()
        ):  # a stage of format 1 has a cap of 1 as its default
            self._defaultParamMap = {
                p: v for p, v in self._defaultParamMap.items() if p.name != "maxRowsPerId"
            }
        return self

    def set(self, param: Param, value: Any) -> None:
        self._shouldOwn(param)
        self._set(**{param.name: value})

    def copy(self: Self, extra: dict[Param, Any] | None = None) -> Self:
        """A copy with the same uid, and with the params in `extra` that belong to this stage."""
        own = {param.name: extra[param] for param in self.params if param in extra} if extra else {}
        return super().copy(extra)._set(**own)

    def _get(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def _features(self) -> str | list[str]:
        return self.getFeaturesCols() or self.getFeaturesCol()

    def setFeaturesCol(self: Self, value: str) -> Self:
        return self._set(featuresCol=value)

    def setFeaturesCols(self: Self, value: list[str]) -> Self:
        return self._set(featuresCols=value)

    def setPredictionCol(self: Self, value: str) -> Self:
        return self._set(predictionCol=value)

    def setOffsetCol(self: Self, value: str | None) -> Self:
        return self._set(offsetCol=value)

    def getOffsetCol(self) -> str | None:
        return self._get("offsetCol")

    def getFamily(self) -> str:
        return self._get("family")

    def getFixedEffects(self) -> bool:
        return self._get("fixedEffects")

    def getFeaturesCol(self) -> str:
        return self._get("featuresCol")

    def getFeaturesCols(self) -> list[str] | None:
        return self._get("featuresCols")

    def getLabelCol(self) -> str:
        return self._get("labelCol")

    def getFormula(self) -> str | None:
        return self._get("formula")

    def getWeightCol(self) -> str | None:
        return self._get("weightCol")

    def getMethod(self) -> str:
        return self._get("method")

    def getCovarianceType(self) -> str | None:
        return self._get("covarianceType")

    def getPredictionCol(self) -> str:
        return self._get("predictionCol")

    def getPrivacyIdCol(self) -> str | None:
        return self._get("privacyIdCol")

    def getEpsilon(self) -> float | None:
        return self._get("epsilon")

    def getDelta(self) -> float | None:
        return self._get("delta")

    def getFitIntercept(self) -> bool:
        return self._get("fitIntercept")

    def getCalibration(self) -> str:
        return self._get("calibration")

    def getOutlierFilter(self) -> str:
        return self._get("outlierFilter")

    def getLeverageBound(self) -> float | None:
        return self._get("leverageBound")

    def getResidualBound(self) -> float | None:
        return self._get("residualBound")

    def getMaxOutliers(self) -> int | None:
        return self._get("maxOutliers")

    def getNeighbors(self) -> str:
        return self._get("neighbors")

    def getMaxRowsPerId(self) -> int | None:
        return self._get("maxRowsPerId")

    def getRidge(self) -> float:
        return self._get("ridge")
