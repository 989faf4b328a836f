"""The examples of the manual run, and the tutorial prints what it shows."""

from contextlib import nullcontext
from subprocess import CalledProcessError

import pytest

from tests import tutorial
from tests.examples import ROOT, fences, run_page

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if any(fences(page)) and not page.samefile(tutorial.PAGE)]


@pytest.mark.slow
@pytest.mark.classic
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, spark, tmp_path):
    assert run_page(page, tmp_path, spark)


@pytest.mark.parametrize(
    ("last", "error"),
    [
        ("```python\nassert open(name).read() == 'hello\\n'\n```", None),
        ("```text\nfalse\n```", None),
        ("```sh\nissp-spark --version | grep issp-spark\n```", None),
        ("```sh\nissp-spark fit --no-such-flag\ntrue\n```", CalledProcessError),
        ("```python\nassert name == 'other'\n```", AssertionError),
        ("```sh\nfalse\ntrue\n```", CalledProcessError),
        ("- item\n  ```python\n  undefined\n  ```", NameError),
    ],
)
def test_examples_share_their_state_and_a_broken_one_is_caught(last, error, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        f"```python\nname = 'a'\n```\n```sh\nmake absent \\\n  more\necho hello > a\n```\n{last}\n"
    )
    with pytest.raises(error) if error else nullcontext():
        run_page(page, tmp_path)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path_factory, monkeypatch):
    """If this fails after a change of wording, run `python -m tests.tutorial`.

    A seed would make the page say NOT PRIVATE, so the noise is real. Stale output differs in every run.
    """

    def differences():
        monkeypatch.chdir(tmp_path_factory.mktemp("tutorial"))
        outputs = tutorial.outputs(tutorial.PAGE.read_text(encoding="utf-8"))
        return [
            printed for example, printed in outputs if not tutorial.agrees(example["shown"] or "", printed)
        ]

    assert not (differences() and differences())


def test_stale_output_is_caught_and_new_noise_is_not():
    shown = "Rows: 9\n===\nx  1.0  0.1  10  0.0  0.8  1.2  5%\n===\nA note.\nDifferentially private: each row"
    assert tutorial.agrees(shown, shown.replace("1.0", "1.2").replace("A note.", "Another."))
    for old, new in [("1.0", "3.0"), ("Rows", "People"), ("each row", "each person")]:
        assert not tutorial.agrees(shown, shown.replace(old, new))
