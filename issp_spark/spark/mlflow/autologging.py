"""Keeps MLflow's autologging of pyspark.ml away from a private fit.

MLflow wraps `Estimator.fit`. Before the outermost estimator starts, the wrapper logs the table's row count,
a digest and every param; afterwards, sample rows and tuning metrics. A stage is therefore too late to stop
it, and Spark's meta-estimators get a `fit` of their own here, which differs only if they hold a private stage.
"""

from __future__ import annotations

import functools
import importlib.util
import inspect
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from pyspark.ml import Estimator, Model, Pipeline, Transformer
from pyspark.ml.param import Params
from pyspark.ml.tuning import CrossValidator, TrainValidationSplit

from issp_spark.spark.mlflow import tracking

_STOP = (
    "MLflow's autologging is recording the fit of a {outer}, which holds this private fit, and what it logs "
    "(such as the table's row count) is not private. The private fit has read and spent nothing. Delete that "
    "MLflow run, call mlflow.pyspark.ml.autolog(disable=True), and fit again."
)


class NotAutologged:
    """For a private estimator to inherit, ahead of Estimator."""

    def fit(self, dataset: Any, params: Any = None) -> Any:
        """As `Estimator.fit`. If MLflow's autologging is on, it gets the release and nothing of the table."""
        if _autologging():
            return _fit_unobserved(self, dataset, params)
        return super().fit(dataset, params)  # type: ignore[misc]


def _autologging() -> bool:
    # Asked of a module that is loaded already: a fit never imports MLflow.
    module = sys.modules.get("mlflow.utils.autologging_utils")
    return module is not None and not module.autologging_is_disabled(tracking.INTEGRATION)


def _parts(value: Any) -> Iterator[Params]:
    """Every stage and evaluator in `value`, those in grids of params included."""
    if isinstance(value, Params):
        yield value
        value = value.extractParamMap()
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)


def _learns_in_the_clear(part: Params) -> bool:
    if isinstance(part, NotAutologged | Pipeline) or tracking.holds_release(part):
        return False
    return isinstance(part, Model) or not isinstance(part, Transformer)


def _fit_unobserved(estimator: Any, dataset: Any, params: Any) -> Any:
    from mlflow.pyspark.ml import _SparkTrainingSession

    if (session := _SparkTrainingSession.get_current_session()) is not None:
        raise RuntimeError(_STOP.format(outer=type(session.estimator).__name__))
    with _suspension.held() as outermost:
        fitted = inspect.unwrap(Estimator.fit)(estimator, dataset, params)
    if outermost:
        exposed = {type(part).__name__ for part in _parts([estimator, params]) if _learns_in_the_clear(part)}
        for model in fitted if isinstance(fitted, list) else [fitted]:
            tracking.log_fit(estimator, model, sorted(exposed))
    return fitted


class _Suspension:
    """MLflow's switch is one flag for all threads, so the first fit in sets it and the last one out clears it."""

    def __init__(self) -> None:
        self._lock, self._fits, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[bool]:
        """Yields whether no other private fit is under way."""
        from mlflow.utils.autologging_utils import disable_autologging

        with self._lock:
            first = not self._fits
            if first:
                self._undo.enter_context(disable_autologging())
            self._fits += 1
        try:
            yield first
        finally:
            with self._lock:
                self._fits -= 1
                if not self._fits:
                    self._undo.close()


_suspension = _Suspension()


def _guard(meta: type) -> None:
    @functools.wraps(inspect.unwrap(Estimator.fit))
    def fit(self: Any, dataset: Any, params: Any = None) -> Any:
        if _autologging() and any(isinstance(part, NotAutologged) for part in _parts([self, params])):
            return _fit_unobserved(self, dataset, params)
        inherited = super(meta, self).fit  # type: ignore[arg-type]
        return inherited(dataset) if params is None else inherited(dataset, params)

    # One that has a fit of its own is left alone; if MLflow sees it, the private stage stops.
    if "fit" not in vars(meta):
        meta.fit = fit  # type: ignore[attr-defined]


# Autologging can be turned on after a Pipeline is built, so what counts is whether MLflow is installed.
if "mlflow" in sys.modules or importlib.util.find_spec("mlflow"):
    for _meta in (Pipeline, CrossValidator, TrainValidationSplit):
        _guard(_meta)
