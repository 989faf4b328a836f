"""Runs the examples of the manual: each page's python and sh fences, in order, in a scratch folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import tutorial

ROOT = Path(__file__).parent.parent
FENCE = re.compile(r"^( *)```(python|sh)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
# Set-up commands, which .ci/run and the installation tests cover.
SET_UP = re.compile(r"\s*(make\b|git clone\b|cd issp-spark\b|(\S*python\S* -m |\S*/)?pip (install|wheel)\b)")
DEMO = re.compile(r"^make demo\b")  # later examples may read the table that it writes


def fences(page):
    """The language and the code of each example. Blank lines in front keep the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        indent, language, code = match.groups()
        lines = [line.removeprefix(indent) for line in code.splitlines()]
        if language == "sh":
            commands = re.split(r"(?<!\\)\n", "\n".join(lines))
            commands = [DEMO.sub("python jobs/demo.py", command) for command in commands]
            lines = [command for command in commands if not SET_UP.match(command)]
        if any(lines):
            yield language, "\n" * text.count("\n", 0, match.start(3)) + "\n".join(lines) + "\n"


def run_page(page, folder):
    """Run the examples from one Python process, so that the python fences share their names."""
    script = ["import subprocess", "names = {'__name__': '__main__'}"]
    for language, code in fences(page):
        if language == "python":
            script.append(f"exec(compile({code!r}, {str(page)!r}, 'exec'), names)")
        else:
            script.append(f"subprocess.run(['bash', '-exo', 'pipefail', '-c', {code!r}], check=True)")
    for name in ("conf", "jobs", "benchmarks"):
        (folder / name).symlink_to(ROOT / name)
    (folder / ".venv").symlink_to(sys.prefix)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-c", "\n".join(script)],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(fences(page))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, tmp_path_factory):
    done = run_page(page, tmp_path)
    if done.returncode and re.search("ReleaseRefused|issp-spark: refused", done.stderr):
        # The examples draw real noise, and the private test refuses a small share of good tables.
        done = run_page(page, tmp_path_factory.mktemp("again"))
    assert done.returncode == 0, f"{done.stdout[-3000:]}\n{done.stderr[-6000:]}"


@pytest.mark.parametrize(
    ("last", "passes"),
    [
        ("```python\nassert open(name).read() == 'hello\\n'\n```", True),
        ("```text\nfalse\n```", True),
        ("```python\nassert name == 'other'\n```", False),
        ("```sh\nfalse\ntrue\n```", False),
        ("- item\n  ```python\n  undefined\n  ```", False),
    ],
)
def test_examples_share_their_state_and_a_broken_one_is_caught(last, passes, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        f"```python\nname = 'a'\n```\n```sh\nmake absent \\\n  more\necho hello > a\n```\n{last}\n"
    )
    assert (run_page(page, tmp_path).returncode == 0) == passes


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    """If this fails after a change of wording, run `python -m tests.tutorial`."""
    monkeypatch.chdir(tmp_path)
    for example, printed in tutorial.outputs(tutorial.PAGE.read_text(encoding="utf-8")):
        assert tutorial.agrees(example["shown"] or "", printed), printed


def test_stale_output_is_caught_and_new_noise_is_not():
    shown = "Rows: 9\n===\nx  1.0  0.1  10  0.0  0.8  1.2  5%\n===\nA note.\nDifferentially private: each row"
    assert tutorial.agrees(shown, shown.replace("1.0", "1.2").replace("A note.", "Another."))
    for old, new in [("1.0", "3.0"), ("Rows", "People"), ("each row", "each person")]:
        assert not tutorial.agrees(shown, shown.replace(old, new))
