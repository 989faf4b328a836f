"""What goes to MLflow: a release's own figures, and a model that brings this package with it."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pyspark
from pyspark.ml import PipelineModel

from issp_spark import __version__
from issp_spark.release import Release
from issp_spark.spark.mlflow.wheel import write_wheel

INTEGRATION = "pyspark.ml"  # MLflow's name for its autologging of Spark ML

_VERSION_TAG = "issp_spark.version"
_METRICS = {"noisy_rows": "rows", "noisy_people": "people"} | {
    key: key for key in ("rmse", "r2", "noise_share")
}
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic")

log = logging.getLogger(__name__)


def log_model(model: Any, artifact_path: str = "model", **options: Any) -> Any:
    """`mlflow.spark.log_model`, with this package stored beside the model and named in its requirements.

    The requirement is the stored wheel's path. A bare name would have pip ask a public index, where
    issp-spark is not published and anyone could publish something under its name.
    """
    import mlflow.spark

    for name in ("pip_requirements", "conda_env"):
        if name in options:
            raise ValueError(f"log_model writes {name} itself. Add to it with extra_pip_requirements=[...].")
    extra = options.pop("extra_pip_requirements", None) or []
    with tempfile.TemporaryDirectory() as folder:
        wheel = write_wheel(Path(folder))
        requirements = [
            f"code/{wheel.name}",
            *_pins(),
            *([f"-r {extra}"] if isinstance(extra, str) else extra),
        ]
        code = [str(wheel), *(options.pop("code_paths", None) or [])]
        return mlflow.spark.log_model(
            model, artifact_path, code_paths=code, pip_requirements=requirements, **options
        )


def _pins() -> Iterator[str]:
    yield f"pyspark=={pyspark.__version__.partition('.dev')[0].partition('+')[0]}"
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            yield f"{name}=={metadata.version(name)}"


def log_fit(estimator: Any, model: Any, exposed: Sequence[str]) -> None:
    """Log in place of autologging, under its settings. `exposed` names the stages that are not private.

    The budget is spent by now, so a failure here must not cost the caller the model.
    """
    import mlflow

    try:
        with _run():
            kind = type(estimator)
            tags = {"estimator_name": kind.__name__, "estimator_class": f"{kind.__module__}.{kind.__name__}"}
            mlflow.set_tags(tags | {_VERSION_TAG: __version__})
            if exposed:
                reason = f"the result depends on {', '.join(exposed)}, which read the table without privacy"
                mlflow.set_tag("issp_spark.withheld", reason)
                log.warning("Neither the release nor the model was logged to MLflow: %s.", reason)
                return
            stages = list(_private_stages(model))
            for number, stage in enumerate(stages, 1):
                _log_release(stage, f"fit{number}." if len(stages) > 1 else "")
            if _setting("log_models"):
                log_model(model, registered_model_name=_setting("registered_model_name"))
    except Exception as error:  # MLflow was given nothing of the table, so its words are safe
        log.warning("The fit is done, but logging it to MLflow failed: %s", error)


def _setting(name: str) -> Any:
    from mlflow.utils.autologging_utils import get_autologging_config

    return get_autologging_config(INTEGRATION, name)


@contextmanager
def _run() -> Iterator[None]:
    """The active run, unless it is closed to autologging or holds a release that this one would overwrite."""
    import mlflow

    active = mlflow.active_run()
    if active and not (_setting("exclusive") or _VERSION_TAG in mlflow.get_run(active.info.run_id).data.tags):
        yield
        return
    with mlflow.start_run(nested=active is not None, tags=_setting("extra_tags")):
        yield


def holds_release(stage: Any) -> bool:
    """Whether this is the model of a private fit."""
    return isinstance(getattr(stage, "release", None), Release)


def _private_stages(model: Any) -> Iterator[Any]:
    if holds_release(model):
        yield model
    elif isinstance(model, PipelineModel):
        for stage in model.stages:
            yield from _private_stages(stage)


def _log_release(model: Any, prefix: str) -> None:
    import mlflow

    published = model.release.to_dict()
    mlflow.log_dict(published, f"{prefix}release.json")
    mlflow.set_tag(f"{prefix}issp_spark.private", str(model.release.private).lower())
    figures = {prefix + name: published.get(key) for name, key in _METRICS.items()}
    mlflow.log_metrics({name: value for name, value in figures.items() if value is not None})
    # The model's params, which are those of the estimator less its seed. MLflow limits a value's length.
    params = {param.name: value for param, value in model.extractParamMap().items() if value is not None}
    mlflow.log_params({prefix + name: str(value)[:500] for name, value in params.items()})
