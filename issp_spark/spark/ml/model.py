"""ISSPRegressionModel: a Release as a Spark ML stage."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyspark.ml import Model
from pyspark.ml.linalg import DenseVector, Vector
from pyspark.sql import DataFrame

from issp_spark.common.parameters import documented
from issp_spark.formula.model_matrix import feature_matrix
from issp_spark.release import Release
from issp_spark.release.families import FAMILIES
from issp_spark.spark.ml.params import ISSPParams
from issp_spark.spark.ml.persistence import SavedAsJson
from issp_spark.spark.ml.summary import ISSPRegressionSummary
from issp_spark.spark.sql.prediction import with_prediction


@documented(release="What a fit published, from any entry point or from Release.from_dict.")
class ISSPRegressionModel(Model, ISSPParams, SavedAsJson):
    """A fitted model. It holds the release and the params, nothing else, so using it spends no budget.

        scored = ISSPRegressionModel(release).setFeaturesCols(release.features).transform(df)

    A release with a formula needs no columns set: it scores the raw columns that the formula names. A prediction
    is the mean, so for a logit it is a probability. `setOffsetCol` names another column for the fit's offset.
    """

    def __init__(self, release: Release) -> None:
        if not isinstance(release, Release):
            raise TypeError(
                f"ISSPRegressionModel takes a Release, not a {type(release).__name__}. "
                "Get one from a fit, or from Release.from_dict()."
            )
        super().__init__()
        self._release = release
        stated = {name: release.privacy[name] for name in ("epsilon", "delta", "neighbors", "calibration")}
        self._setDefault(fitIntercept=release.fit_intercept, method=release.method, **stated)
        self._setDefault(family=release.family, fixedEffects=release.fixed_effects)
        if release.offset is not None:
            self._setDefault(offsetCol=release.offset)
        if release.formula is not None:
            self._setDefault(formula=release.formula["text"])

    @property
    def release(self) -> Release:
        return self._release

    @property
    def coefficients(self) -> DenseVector:
        return DenseVector(self._release.coefficients.copy())

    @property
    def intercept(self) -> float:
        return self._release.intercept

    @property
    def numFeatures(self) -> int:
        return len(self._release.features)

    @property
    def hasSummary(self) -> bool:
        """Always true: unlike MLlib's, the summary survives saving."""
        return True

    @property
    def summary(self) -> ISSPRegressionSummary:
        return ISSPRegressionSummary(self._release)

    def setLabelCol(self, value: str) -> ISSPRegressionModel:
        return self._set(labelCol=value)

    def predict(
        self,
        value: Vector | np.ndarray | Sequence[float | None] | Mapping[str, Any],
        offset: float | None = None,
    ) -> float | None:
        """The prediction for one row, or None if a feature is missing, NaN or infinite.

        The row is its features in order, or a dict or Row of raw columns, which go through the formula. A model
        with an offset takes it from those columns, or as `offset`.
        """
        if value is None:
            return None
        if self._release.formula is not None and hasattr(value, "asDict"):
            value = value.asDict()
        if offset is None and (name := self.getOffsetCol()) is not None:
            if not (isinstance(value, Mapping) and name in value):
                raise ValueError(
                    f"The prediction needs the offset {name!r}. Give offset=, or 0 to leave it out."
                )
            offset = float(feature_matrix({name: [value[name]]}, [name], None)[0, 0])
        if isinstance(value, Mapping):
            cells = {name: [cell] for name, cell in value.items()}
            value = feature_matrix(cells, self._release.features, self._release.formula)[0]
        try:
            row = np.asarray(value.toArray() if hasattr(value, "toArray") else value, dtype=float)
        except (TypeError, ValueError):
            row = None  # NumPy's message would quote the value
        if row is None or row.shape != (self.numFeatures,):
            raise ValueError(
                f"predict takes one vector or list of {self.numFeatures} numbers. For a table, use transform."
            )
        with np.errstate(all="ignore"):
            linear = (row * self._release.coefficients).sum() + self.intercept + (offset or 0.0)
            prediction = float(FAMILIES[self._release.family].mean(linear))
        return prediction if math.isfinite(linear + prediction) else None

    def _transform(self, dataset: DataFrame) -> DataFrame:
        if not self.getPredictionCol():  # MLlib's way to ask for no output
            return dataset
        return with_prediction(
            dataset, self._release, self._features(), self.getPredictionCol(), self.getOffsetCol()
        )

    def _state(self) -> dict[str, Any]:
        return {"release": self._release.to_dict()}

    @classmethod
    def _from_state(cls, document: dict[str, Any]) -> ISSPRegressionModel:
        return cls(Release.from_dict(document["release"]))

    def __repr__(self) -> str:
        mark = "" if self._release.private else ", NOT PRIVATE"
        return f"ISSPRegressionModel: uid={self.uid}, numFeatures={self.numFeatures}{mark}"
