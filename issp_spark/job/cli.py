"""The `issp-spark` command. PySpark is imported only once the arguments are known to be good."""

from __future__ import annotations

import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from issp_spark.job import console
from issp_spark.job.arguments import parse
from issp_spark.job.failures import explain
from issp_spark.job.output.outcome_file import recorded


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    debug = False
    try:
        command, settings = parse(sys.argv[1:] if arguments is None else list(arguments))
        from issp_spark.job import commands  # only now, so that --help and --version need no library

        settings["own_process"] = arguments is None  # and not a program that calls this function
        debug = settings.get("debug", False)
        if debug:
            console.tell("warning: --debug can print values from the table. What it prints is NOT PRIVATE.")
        prefix = "NOT PRIVATE: " if command == "diagnose" else ""
        progress = console.progress_to(lambda line: console.tell(prefix + line))
        with (
            _orderly_termination(),
            console.own_warnings(debug),
            nullcontext() if settings.get("quiet") else progress,
            recorded(command, settings) if "outcome" in settings else nullcontext(),
        ):
            getattr(commands, command)(settings)
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            console.tell(traceback.format_exc())
        status, message = explain(error)
        console.tell(message)
        return status
    return 0


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that a job which a scheduler stops clears up after itself."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
