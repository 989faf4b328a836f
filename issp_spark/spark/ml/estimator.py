"""ISSPRegression, the Spark ML estimator: params in, a call to `fit_dataframe`, a model out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, fields
from typing import Any

from pyspark import keyword_only
from pyspark.ml import Estimator
from pyspark.ml.param import Param
from pyspark.sql import DataFrame

from issp_spark.common.options import (
    Calibration,
    CovarianceType,
    Family,
    FitOptions,
    Method,
    Neighbors,
    OutlierFilter,
)
from issp_spark.common.parameters import documented
from issp_spark.formula.parsing import parse_formula
from issp_spark.privacy.budget import Budget, amounts, require_room
from issp_spark.spark.dataframes import fit_dataframe
from issp_spark.spark.ml.model import ISSPRegressionModel
from issp_spark.spark.ml.params import OPTION_FIELDS, ISSPParams, formula_param, option_param
from issp_spark.spark.ml.persistence import SavedAsJson
from issp_spark.spark.mlflow.autologging import NotAutologged


def _checked(budget: Any) -> Budget | None:
    if budget is not None and not isinstance(budget, Budget):
        raise TypeError(
            f"budget must be a PrivacyBudget(epsilon, delta) or one part of a split one, but is {budget!r}."
        )
    return budget


def _checked_progress(progress: Any) -> bool:
    if not isinstance(progress, bool):
        raise TypeError(f"progress must be True or False, but is {progress!r}.")
    return progress


@documented()
class ISSPRegression(NotAutologged, Estimator[ISSPRegressionModel], ISSPParams, SavedAsJson):
    """Least squares, logit or Poisson with (epsilon, delta)-differential privacy, and no bounds on the data.

        model = ISSPRegression(formula="spend ~ age + C(region)", epsilon=1.0, delta=1e-8).fit(df)

    Every fit spends epsilon and delta again, even one that raises ReleaseRefused. A `budget` adds them up.
    """

    # Not HasSeed: its default is a hash of the class name, which anyone can compute.
    insecureSeed = option_param(
        "insecureSeed", "for tests only: seeds the noise, so the model is NOT private"
    )

    formula = formula_param(lambda text: parse_formula(text).text)

    _unsaved_params = frozenset({"insecureSeed"})
    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        featuresCol: str = "features",
        featuresCols: list[str] | None = None,
        labelCol: str = "label",
        predictionCol: str = "prediction",
        privacyIdCol: str | None = None,
        epsilon: float | None = None,
        delta: float | None = None,
        fitIntercept: bool = True,
        calibration: Calibration = "sharp",
        outlierFilter: OutlierFilter = "auto",
        leverageBound: float | None = None,
        residualBound: float | None = None,
        maxOutliers: int | None = None,
        neighbors: Neighbors = "replace",
        maxRowsPerId: int | None = None,
        ridge: float = 0.0,
        insecureSeed: int | None = None,
        method: Method = "auto",
        covarianceType: CovarianceType | None = None,
        weightCol: str | None = None,
        formula: str | None = None,
        budget: Budget | None = None,
        progress: bool = True,
        family: Family = "gaussian",
        offsetCol: str | None = None,
        fixedEffects: bool = False,
    ) -> None:
        super().__init__()
        self._budget: Budget | None = None
        self._progress = True
        defaults = {f.name: f.default for f in fields(FitOptions) if f.default not in (None, MISSING)}
        self._setDefault(**{name: defaults[f] for name, f in OPTION_FIELDS.items() if f in defaults})
        self.setParams(**self._input_kwargs)
        if self.isSet("epsilon") and self.isSet("delta"):
            self._options()  # values that conflict fail here, not at the fit

    def setParams(self, **params: Any) -> ISSPRegression:
        """Set any of the constructor's arguments."""
        budget = _checked(params.pop("budget", self._budget))
        progress = _checked_progress(params.pop("progress", self._progress))
        if params.get("formula") is not None and params.get("labelCol") is not None:
            raise ValueError("A formula names the label itself. Give it or labelCol, not both.")
        for name in params:
            if not self.hasParam(name):
                raise TypeError(f"ISSPRegression has no param {name!r}; explainParams() lists them.")
        return self._set(**params).setBudget(budget).setProgress(progress)

    def _options(self) -> FitOptions:
        values = {field: self._get(name) for name, field in OPTION_FIELDS.items()}
        values["epsilon"], values["delta"] = amounts(self._budget, values["epsilon"], values["delta"])
        return FitOptions(**values)

    def _fit(self, dataset: DataFrame) -> ISSPRegressionModel:
        formula = self.getFormula()
        release = fit_dataframe(
            dataset,
            self._options(),
            features=None if formula else self._features(),
            label=None if formula else self.getLabelCol(),
            formula=formula,
            privacy_id=self.getPrivacyIdCol(),
            weights=self.getWeightCol(),
            budget=self._budget,
            progress=self._progress,
        )
        model = ISSPRegressionModel(release)._resetUid(self.uid)
        self._copyValues(model)
        if model.getFitIntercept() != release.fit_intercept:  # the formula took it out
            model._set(fitIntercept=release.fit_intercept)
        if model.getFixedEffects() != release.fixed_effects:
            model._set(fixedEffects=release.fixed_effects)
        return model

    def fitMultiple(
        self, dataset: DataFrame, paramMaps: Sequence[dict[Param, Any]]
    ) -> Iterator[tuple[int, ISSPRegressionModel]]:
        """Fit once for each param map, if all are valid and affordable. With no budget, warns of the total."""
        options = [self.copy(paramMap)._options() for paramMap in paramMaps]
        if self._budget is not None:
            # Stopping halfway would throw away models that are paid for. Each fit makes the exact check.
            if options:
                require_room(self._budget, options)
        elif options:
            epsilon, delta = math.fsum(o.epsilon for o in options), math.fsum(o.delta for o in options)
            warnings.warn(
                f"These {len(options)} fits spend epsilon={epsilon:g} and delta={delta:g} in total. "
                "CrossValidator spends that for each fold, then fits once more, and its metrics "
                "and its choice of model are not private. Pass budget=PrivacyBudget(...) to cap the total.",
                stacklevel=2,
            )
        return super().fitMultiple(dataset, paramMaps)

    def _state(self) -> dict[str, Any]:
        if self._budget is not None:
            warnings.warn(
                "The PrivacyBudget is not saved with the estimator. After loading it, call setBudget(), "
                "or nothing will cap what its fits spend.",
                stacklevel=2,
            )
        return {}

    def setBudget(self, value: Budget | None) -> ISSPRegression:
        """Charge every fit to `value`. Copies of the estimator share it; it is never saved."""
        self._budget = _checked(value)
        return self

    def getBudget(self) -> Budget | None:
        return self._budget

    def setProgress(self, value: bool) -> ISSPRegression:
        """Whether a long fit draws a bar in a terminal or a notebook. It is not a param, and is not saved."""
        self._progress = _checked_progress(value)
        return self

    def getProgress(self) -> bool:
        return self._progress

    def getInsecureSeed(self) -> int | None:
        return self._get("insecureSeed")

    def setLabelCol(self, value: str) -> ISSPRegression:
        return self._set(labelCol=value)

    def setFormula(self, value: str | None) -> ISSPRegression:
        return self._set(formula=value)

    def setWeightCol(self, value: str | None) -> ISSPRegression:
        return self._set(weightCol=value)

    def setFamily(self, value: Family) -> ISSPRegression:
        return self._set(family=value)

    def setFixedEffects(self, value: bool) -> ISSPRegression:
        return self._set(fixedEffects=value)

    def setMethod(self, value: Method) -> ISSPRegression:
        return self._set(method=value)

    def setCovarianceType(self, value: CovarianceType | None) -> ISSPRegression:
        return self._set(covarianceType=value)

    def setPrivacyIdCol(self, value: str | None) -> ISSPRegression:
        return self._set(privacyIdCol=value)

    def setEpsilon(self, value: float) -> ISSPRegression:
        return self._set(epsilon=value)

    def setDelta(self, value: float) -> ISSPRegression:
        return self._set(delta=value)

    def setFitIntercept(self, value: bool) -> ISSPRegression:
        return self._set(fitIntercept=value)

    def setCalibration(self, value: Calibration) -> ISSPRegression:
        return self._set(calibration=value)

    def setOutlierFilter(self, value: OutlierFilter) -> ISSPRegression:
        return self._set(outlierFilter=value)

    def setLeverageBound(self, value: float | None) -> ISSPRegression:
        return self._set(leverageBound=value)

    def setResidualBound(self, value: float | None) -> ISSPRegression:
        return self._set(residualBound=value)

    def setMaxOutliers(self, value: int | None) -> ISSPRegression:
        return self._set(maxOutliers=value)

    def setNeighbors(self, value: Neighbors) -> ISSPRegression:
        return self._set(neighbors=value)

    def setMaxRowsPerId(self, value: int | None) -> ISSPRegression:
        return self._set(maxRowsPerId=value)

    def setRidge(self, value: float) -> ISSPRegression:
        return self._set(ridge=value)

    def setInsecureSeed(self, value: int | None) -> ISSPRegression:
        return self._set(insecureSeed=value)
