"""CI runs on the oldest libraries that the package accepts, and every file that names a floor names the same."""

import re
from pathlib import Path

from packaging.version import Version

ROOT = Path(__file__).parent.parent
PROJECT = (ROOT / "pyproject.toml").read_text()
FLOORS = dict(
    re.findall(r'"(\w+)(?:\[\w+\])?>=([\d.]+)"', re.search(r"(?s)\ndependencies = .*?\n]", PROJECT)[0])
)


def test_ci_pins_each_floor():
    pins = dict(
        re.findall(r"(\w+)(?:\[\w+\])?==([\d.]+)", (ROOT / ".ci/requirements-spark35.txt").read_text())
    )
    assert pins.keys() == FLOORS.keys()
    for name, pin in pins.items():
        assert Version(pin).release[:2] == (*Version(FLOORS[name]).release, 0)[:2], name


def test_the_manual_the_notebook_and_the_configs_name_the_same_floors():
    files = [file for pattern in ("docs/*.md", "jobs/*.py", "conf/*") for file in ROOT.glob(pattern)]
    text = "\n".join(file.read_text(encoding="utf-8") for file in files)
    named = set(re.findall(r"(formulaic|sqlglot)(?:>=| )(\d+(?:\.\d+)*)", text))
    assert named == {(name, FLOORS[name]) for name in ("formulaic", "sqlglot")}
