"""Tables, estimators and models for the tests of the Spark ML stages."""

import json
from pathlib import Path

import pyspark
import pytest

from issp_spark import ISSPRegression, ISSPRegressionModel, Release
from tests.conftest import KIND
from tests.seeds import shifted

SAVED = Path(__file__).parent / "saved"

needs_mllib = pytest.mark.skipif(
    KIND == "connect" and pyspark.__version__.startswith("3."),
    reason="PySpark 3.5 has neither MLlib's stages nor pipeline saving under Connect",
)


def table(spark, rows=30_000):
    """label = 1 + 2a − 3b + standard normal noise."""
    a, b, noise = (f"randn({shifted(seed)})" for seed in (1000, 2000, 3000))
    features = spark.range(0, rows, 1, 2).selectExpr("id", f"{a} AS a", f"{b} AS b")
    return features.selectExpr("*", f"1 + 2 * a - 3 * b + {noise} AS label")


def estimator(**params):
    columns = {} if "featuresCol" in params else {"featuresCols": ["a", "b"]}
    return ISSPRegression(**({"epsilon": 2.0, "delta": 1e-6, "insecureSeed": 7} | columns | params))


def saved_document(name):
    (part,) = (SAVED / name / "metadata").glob("part-*")
    return json.loads(part.read_text())


def model_with(coefficients, intercept=1.0):
    changes = {
        "features": [f"x{index}" for index in range(len(coefficients))],
        "coefficients": coefficients,
        "intercept": intercept,
        "standard_errors": [1.0] * (len(coefficients) + 1),
    }
    return ISSPRegressionModel(Release.from_dict(saved_document("format1-model")["release"] | changes))


def values(stage):
    return {param.name: value for param, value in stage.extractParamMap().items()}
