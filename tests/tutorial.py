"""Runs docs/tutorial.md. `python -m tests.tutorial` puts new output on the page, and a new picture in the README."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "tutorial.md"
# A python fence, and the text fence right after it that shows what it prints.
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.DOTALL | re.MULTILINE
)


def outputs(text):
    """Each example with what it prints, run in order in the current folder."""
    names = {}
    for example in EXAMPLE.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], names)
        yield example, printed.getvalue()


def wording(output):
    """The words that no draw of the noise changes. The notes between a table and its guarantee come and go."""
    output = re.sub(r"(?s)(.*^=+$).*(?=^Differentially private)", r"\1", output, flags=re.MULTILINE)
    return re.findall(r"[A-Za-z_]{2,}", output)


def estimates(output):
    """By term, the estimate and the standard error in a printed summary."""
    rows = re.findall(r"^(\S+) +(\S+) +(\S+)(?: +\S+){4} +\d+%$", output, re.MULTILINE)
    return {term: (float(estimate), float(error)) for term, estimate, error in rows}


def agrees(shown, printed):
    old, new = estimates(shown), estimates(printed)
    return wording(shown) == wording(printed) and all(
        abs(estimate - new[term][0]) < 5 * (error + new[term][1]) for term, (estimate, error) in old.items()
    )


def refresh():
    text = PAGE.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for example, printed in reversed(list(outputs(text))):
            if example["shown"] is not None:
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
        PAGE.write_text(text, encoding="utf-8")
        if not shutil.which("chromium"):
            raise SystemExit("The page is refreshed, but the picture needs chromium.")
        picture = PAGE.with_name("report.png")
        flags = ["--headless", "--hide-scrollbars", "--window-size=900,1030"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it does not start as root otherwise
        subprocess.run(
            ["chromium", *flags, f"--screenshot={picture}", Path("report.html").resolve().as_uri()],
            check=True,
            capture_output=True,
        )
        if shutil.which("pngquant"):
            subprocess.run(["pngquant", "--force", "--ext", ".png", "32", picture], check=True)


if __name__ == "__main__":
    refresh()
