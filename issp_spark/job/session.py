"""The job's Spark session: quiet, with its jobs named after the progress lines."""

from __future__ import annotations

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from issp_spark.common.muting import muted
from issp_spark.job.console import log, progress_to
from issp_spark.job.failures import JobFailed
from issp_spark.spark.connect import is_connect, on_databricks
from issp_spark.spark.quiet import error_logs_off
from issp_spark.spark.storage.paths import is_small

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_JAVA_ADVICE = (
    "Spark 4 needs Java 17 or 21, and Spark 3.5 needs Java 11 or 17. Install one (on Debian or Ubuntu: apt "
    "install openjdk-17-jre-headless) and put it on PATH or in JAVA_HOME. Or run a checkout's "
    "scripts/ensure_java.py with this Python, which puts one into its virtual environment."
)
_LIGHT = {
    "spark.ui.enabled": "false",
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
}
# Not with --where: how a user's expression is planned and compiled might decide whether it fails on some row.
_PLAIN_PLANS = {"spark.sql.codegen.wholeStage": "false", "spark.sql.adaptive.enabled": "false"}


@contextmanager
def spark_session(command: str, settings: Mapping[str, Any]) -> Iterator[SparkSession]:
    """A new session, stopped afterwards. If the caller has an active one, that is used as it is."""
    from pyspark.sql import SparkSession

    debug = settings.get("debug", False)
    with ExitStack() as stack:
        if not debug:
            stack.enter_context(_no_library_logs())
        spark = SparkSession.getActiveSession()
        if spark is None and on_databricks():  # the platform's session: not ours to set up or to stop
            spark = SparkSession.builder.getOrCreate()
        elif spark is None:
            spark = _start(command, settings, debug)
            stack.callback(_stop, spark)
        if not is_connect(spark):
            stack.callback(_describe, spark, None)
            stack.enter_context(progress_to(lambda line: _describe(spark, f"issp-spark {command}: {line}")))
        yield spark


def _describe(spark: SparkSession, description: Any) -> None:
    with suppress(Exception):  # a label is not worth a release
        spark.sparkContext.setJobDescription(description)


def _stop(spark: SparkSession) -> None:
    with suppress(Exception):
        spark.stop()


def prepare_start(command: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Spark's settings, of which the user's own win. It also sets what a new JVM reads from the environment."""
    conf = dict(settings.get("spark_conf", {}))
    if "master" in settings:
        conf["spark.master"] = settings["master"]
    if "SPARK_REMOTE" in os.environ or "spark.remote" in conf:
        return conf
    conf = {"spark.ui.showConsoleProgress": "false"} | conf
    if not settings.get("debug"):
        conf["spark.log.level"] = "OFF"
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit has started the JVM
        return conf
    _require_java()
    conf.setdefault("spark.app.name", f"issp-spark {command}")
    master = conf.get("spark.master", "local").partition("[")[0]
    if master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    # A job on a few small files spends its time warming up the JVM, so it starts one that warms up less. A JVM
    # keeps that for good, which suits only a process that ends with the job.
    if master == "local" and settings.get("own_process") and is_small(settings.get("input", ())):
        # Of two such options, the JVM takes the last.
        os.environ["SPARK_SUBMIT_OPTS"] = f"-XX:TieredStopAtLevel=1 {os.environ.get('SPARK_SUBMIT_OPTS', '')}"
        return _LIGHT | ({} if "where" in settings else _PLAIN_PLANS) | conf
    return conf


def _start(command: str, settings: Mapping[str, Any], debug: bool) -> SparkSession:
    from pyspark.sql import SparkSession

    conf = prepare_start(command, settings)
    log.info("Starting Spark")
    with tempfile.TemporaryFile() as noise:
        try:
            with _output_to(2 if debug else noise.fileno()):
                spark = SparkSession.builder.config(map=conf).getOrCreate()
        except Exception as error:
            # No data has been read yet, so Spark's own words are safe.
            noise.seek(0)
            lines = f"{noise.read().decode(errors='replace')}\n{error}".splitlines()
            said = [f"    {line}" for line in lines if line.strip() and not line.startswith("\t")]
            advice = (
                _JAVA_ADVICE if "JAVA_GATEWAY_EXITED" in str(error) else "Check --master and --spark-conf."
            )
            raise JobFailed("\n".join(["Spark did not start. It said:", *said[-8:], advice])) from error
    if not debug and not is_connect(spark):
        spark.sparkContext.setLogLevel("OFF")
    return spark


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=os.path.join(home, "bin") if home else None):
        place = f"JAVA_HOME is {home}, which has no bin/java" if home else "Java was not found"
        raise JobFailed(f"{place}. {_JAVA_ADVICE}")


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """A JVM started within keeps `descriptor` as its standard output and error, as do its Python workers."""
    sys.stdout.flush()
    sys.stderr.flush()
    kept = {number: os.dup(number) for number in (1, 2)}
    try:
        for number in kept:
            os.dup2(descriptor, number)
        yield
    finally:
        for number, copy in kept.items():
            os.dup2(copy, number)
            os.close(copy)


@contextmanager
def _no_library_logs() -> Iterator[None]:
    """PySpark and Py4J log the text of a failed query's error, values included; Py4J to the root logger too."""
    with error_logs_off(), muted(*map(logging.getLogger, (None, "py4j.java_gateway", "py4j.clientserver"))):
        yield
