"""`help` explains every parameter of an entry point, and shows an example."""

import inspect
import re
from typing import get_args, get_type_hints

import pytest

import issp_spark
from issp_spark.common.options import FitOptions

ENTRY_POINTS = [
    "ols", "logit", "poisson", "fit_arrays", "plan", "diagnose", "estimate_variance", "estimate_variance_arrays",
    "ISSPRegression", "ISSPRegressionModel", "CategoryEncoder", "PrivacyBudget",
]  # fmt: skip
CHOICES = ("family", "method", "covariance_type", "neighbors", "calibration", "outlier_filter")


def unexplained(entry):
    parameters = inspect.signature(entry.__init__ if inspect.isclass(entry) else entry).parameters
    return [
        name
        for name in parameters
        if name != "self" and not re.search(rf"^{name}\n    \S+ \S+", entry.__doc__, re.M)
    ]


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_parameter_is_explained_and_there_is_an_example(name):
    entry = getattr(issp_spark, name)
    assert unexplained(entry) == []
    assert re.search(rf"^(    |>>> ).*\b{name}\(", entry.__doc__, re.M)


def test_control_a_parameter_that_is_left_out_is_found():
    def entry(epsilon, delta):
        pass

    entry.__doc__ = "epsilon\n    The budget."
    assert unexplained(entry) == ["delta"]


@pytest.mark.parametrize("name", ["ols", "logit", "poisson", "fit_arrays", "plan", "diagnose"])
def test_an_option_with_fixed_choices_lists_them_in_its_type(name):
    for option, kind in get_type_hints(getattr(issp_spark, name)).items():
        if option in CHOICES:
            choices = get_args(get_args(kind)[0] if option == "covariance_type" else kind)
            assert len(choices) > 1
            assert all(
                getattr(FitOptions(0.5, 1e-6, **{option: choice}), option) == choice for choice in choices
            )
