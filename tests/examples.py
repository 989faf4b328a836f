"""Runs the examples of a page of the manual: its python and sh fences, in order, in a scratch folder.

Starting a JVM costs more than most examples. So they run in this process and on the tests' session, and the shell
hands each `issp-spark` command back to this process. tests/job/test_processes.py starts the command as users do.
"""

import io
import itertools
import os
import random
import re
import subprocess
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import pytest

from issp_spark.job.cli import main

ROOT = Path(__file__).parent.parent
FENCE = re.compile(r"^( *)```(python|sh)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
# Set-up commands, which .ci/run and the installation tests cover.
SET_UP = re.compile(r"\s*(make\b|git clone\b|cd issp-spark\b|(\S*python\S* -m |\S*/)?pip (install|wheel)\b)")
DEMO = re.compile(r"^make demo\b", re.MULTILINE)  # later examples may read the table that it writes
COMMAND = r"""issp-spark() {
    printf '%s\0' "$PWD" "$@" > "$EXCHANGE/arguments"
    echo >&$ASK
    read -r status <&$ANSWER
    cat "$EXCHANGE/output"
    return $status
}
"""


def fences(page):
    """The language and the code of each example. Blank lines in front keep the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        indent, language, code = match.groups()
        lines = [line.removeprefix(indent) for line in code.splitlines()]
        if language == "sh":
            commands = re.split(r"(?<!\\)\n", "\n".join(lines))
            lines = [command for command in commands if not SET_UP.match(command)]
        if any(lines):
            yield language, "\n" * text.count("\n", 0, match.start(3)) + "\n".join(lines) + "\n"


def run_page(page, folder, spark=None):
    """What each example printed. The python fences share their names, and a broken example raises."""
    names, printed, seeds = {"__name__": "__main__"}, [], itertools.count()
    for name in ("conf", "jobs", "benchmarks"):
        (folder / name).symlink_to(ROOT / name)
    (folder / ".venv").symlink_to(sys.prefix)
    with ExitStack() as undo:
        patch = undo.enter_context(pytest.MonkeyPatch.context())
        patch.chdir(folder)
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        # The examples ask for real noise, under which a private test refuses a small share of good tables.
        patch.setattr(random, "SystemRandom", lambda: random.Random(next(seeds)))
        if spark is not None:
            patch.setattr(type(spark), "stop", lambda _: None)
            hadoop = spark._jvm.org.apache.hadoop.fs
            disk = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration())
            undo.callback(disk.setWorkingDirectory, disk.getWorkingDirectory())
            disk.setWorkingDirectory(hadoop.Path(str(folder)))
        if DEMO.search(page.read_text(encoding="utf-8")):
            from jobs import demo

            demo.TABLE.parent.mkdir()
            demo.flights().to_parquet(demo.TABLE, index=False)
        for language, code in fences(page):
            if language == "sh":
                printed.append(_run_shell(code, folder))
                continue
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(code, str(page), "exec"), names)
            printed.append(output.getvalue())
    return printed


def _run_shell(code, folder):
    exchange = folder / ".exchange"
    exchange.mkdir(exist_ok=True)
    (asked, ask), (answer, answering) = os.pipe(), os.pipe()
    with (
        open(asked) as requests,
        open(answering, "w") as answers,
        (exchange / "printed").open("w") as printed,
    ):
        shell = subprocess.Popen(
            ["bash", "-eo", "pipefail", "-c", COMMAND + code],
            env=os.environ | {"EXCHANGE": str(exchange), "ASK": str(ask), "ANSWER": str(answer)},
            stdin=subprocess.DEVNULL,
            stdout=printed,
            pass_fds=(ask, answer),
        )
        os.close(ask)
        os.close(answer)
        for _ in requests:
            here, *arguments, _ = (exchange / "arguments").read_text().split("\0")
            assert folder.samefile(here), "The session's JVM cannot follow an example into another folder."
            with (exchange / "output").open("w") as output, redirect_stdout(output):
                status = main(arguments)
            print(status, file=answers, flush=True)
    if shell.wait():
        raise subprocess.CalledProcessError(shell.returncode, code.strip())
    return (exchange / "printed").read_text()
