"""`--outcome`: how a job ended, in a file, for a scheduler that never sees the driver's exit status.

The file is made before the table is read, and only if it is new. So a scheduler cannot take an earlier
run's outcome for this one's, and a retry stops before it spends the budget again.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from issp_spark import __version__
from issp_spark.job.console import tell
from issp_spark.job.failures import explain
from issp_spark.job.output.places import locate, locate_output
from issp_spark.job.session import spark_session
from issp_spark.spark.storage.filesystems import FileError, Place

STATES = {
    None: "started",
    0: "done",
    1: "failed",
    2: "bad_input",
    3: "refused",
    4: "not_saved",
    5: "over_budget",
    130: "interrupted",
}


@contextmanager
def recorded(command: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Starts Spark, which may be the only way to the file. The command then finds that session active."""

    def document(status: int | None, message: str | None = None) -> str:
        outcome = {"state": STATES[status], "status": status, "message": message}
        return (
            json.dumps({"format": 1, "command": command, "version": __version__} | outcome, indent=2) + "\n"
        )

    def close(status: int, message: str | None = None) -> None:
        try:
            file.write(document(status, message))
        except FileError as error:  # the job's own result stands
            tell(f"warning: the outcome still says 'started'. {error}")

    with spark_session(command, settings) as spark:
        file = locate_output(spark, settings["outcome"])
        if "output" in settings:
            _check_apart(file, locate(spark, settings["output"]))
        if file.exists():
            raise FileError(
                f"{file} already exists, so this run has been started before and does nothing now. "
                "To run again, give a new --outcome."
            )
        file.write(document(None), new=True)
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            close(*explain(error))
            raise
        close(0)


def _check_apart(file: Place, output: Place) -> None:
    if f"{file.uri}/".startswith(f"{output.uri}/"):
        raise FileError(
            "--outcome must lie outside --output, which is replaced as a whole. Put it beside it."
        )
