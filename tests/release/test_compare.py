import math
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from issp_spark import PrivacyBudget, Release, compare, ols
from issp_spark.release.formats import PLAIN_MODEL
from tests.job.test_report import Page
from tests.release.made import format_1, made, squares

MARKED = ["[a]_b & 5% $x$ #1 {~^\\}", "*≥<script>|`x`--'\"", "two\nlines"]


def paid(estimate, **privacy):
    return made([estimate, 3.0], privacy={"epsilon": 1.0, "delta": 1e-7} | privacy)


def part(estimate, share=0.5, split="s", **privacy):
    return paid(estimate, share=share, **({"split": split} if split else {}), **privacy)


def texts(table):
    views = [
        str(table),
        table.to_markdown(),
        Page(table.to_html()).text,
        " ".join(table.to_pandas().attrs["notes"]),
    ]
    return [" ".join(view.split()) for view in views]


def test_terms_line_up_by_name_with_their_errors_and_stars():
    first = made([1.8, 0.00123, 3.0], np.diag([1, 0.0002, 1]), formula=squares())
    second = made([-2.1, 7.0, 0.1], features=["c", "a"], unidentified=["a"])
    ridge = made([0.5, 1.0], standard_errors=None, ridge=1.0, r2=None)
    frame = compare({"A": first, "B": second, "C": ridge}, labels={"b": "Bee", "y": "Why"}).to_pandas()
    assert frame.head(5).T.to_dict("list") == {
        "a": ["1.800* (1.000)", "unidentified", "0.500"],
        "Bee": ["0.00123*** (0.00020)", "", ""],
        "c": ["", "-2.100** (1.000)", ""],
        "Intercept": ["3.000*** (1.000)", "0.100 (1.000)", "1.000"],
        "Outcome": ["Why", "", ""],
    }
    assert list(frame.index[:4]) == ["a", "Bee", "c", "Intercept"] and list(frame) == ["A", "B", "C"]
    assert "Model B. Unidentified: a." in frame.attrs["notes"][1]
    assert "*" not in str(compare(first, stars=None))


@pytest.mark.parametrize(
    ("models", "epsilon", "delta"),
    [
        ([part(1), part(2)], 1, 1e-7),
        ([part(1, 0.25)], 1, 1e-7),
        ([paid(1), paid(2)], 2, 2e-7),
        ([paid(1), paid(1)], 1, 1e-7),
        ([part(1), paid(2, epsilon=0.5), part(3)], 1.5, 2e-7),
        ([part(1), part(2, split="other")], 2, 2e-7),
        ([part(1, split=None), part(2, split=None)], 1, 1e-7),
        ([part(number, split=None) for number in range(3)], 2, 2e-7),
        ([paid(1), paid(2, neighbors="add_remove")], 3, (2 + math.e) * 1e-7),
        ([Release.from_dict(format_1()), paid(1, delta=1e-6)], 1 + format_1()["privacy"]["epsilon"], 2e-6),
    ],
)
def test_the_footnote_is_the_guarantee_of_all_the_models(models, epsilon, delta):
    table = compare(models)
    assert f"replaced, at epsilon = {epsilon:g} and delta = {delta:g}." in table.guarantee().replace(
        "d at", "d, at"
    )
    assert all(table.guarantee() in text for text in texts(table))
    assert rf"$\varepsilon$ = {epsilon:g} and $\delta$ = {delta:g}." in table.to_latex()


def test_people_are_claimed_only_if_every_model_protects_the_same_ones():
    person, household = (paid(1, unit="person", id_column=name) for name in ("pid", "home"))
    assert "each person (by 'pid')" in compare([person, paid(2, **person.privacy)]).guarantee()
    for other in (household, paid(2)):
        assert "each row, and not people" in compare([person, other]).guarantee()
    seeded = compare([person, paid(2, private=False)])
    assert all("NOT PRIVATE. Model (2)" in text and "Differentially" not in text for text in texts(seeded))


def test_a_study_names_its_split_and_its_people_in_what_it_saves():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(4_000, 2)), columns=["x", "y"]).assign(pid=np.arange(4_000) // 2)
    parts = [*PrivacyBudget(20, 1e-6).split(2), PrivacyBudget(20, 1e-6).split(2)[0]]
    fits = [Release.from_dict(ols("y ~ x", table, privacy_id="pid", budget=each).to_dict()) for each in parts]
    assert re.search(
        r"by 'pid'.* epsilon = 20 .*\(1\) and \(2\) spent 100 percent", compare(fits[:2]).guarantee()
    )
    assert "epsilon = 40 " in compare(fits[1:]).guarantee()


def test_effects_are_named_and_their_terms_left_out():
    fit = made(features=["x", "hidden"], formula=squares() | {"effects": [1]})
    table = compare([fit, made()])
    assert list(table.to_pandas().loc["a effects"]) == ["yes", "no"]
    assert not any("hidden" in text for text in [*texts(table), str(fit), fit._repr_html_(), fit.to_html()])
    assert "hidden" in fit.params and "hidden" in fit.to_pandas().index


def marked(names):
    fit = made([1e12, -1e-12, 3, 4], np.diag([1, 1e-13, 1, 1]), features=names, unidentified=names[2:])
    return compare([fit], names=names[:1])


def test_names_stay_text():
    table, plain = marked(MARKED), marked(["a", "b", "c"])
    assert [tag for tag, _ in Page(table.to_html()).elements] == [
        tag for tag, _ in Page(plain.to_html()).elements
    ]
    assert all(name in Page(table.to_html()).text for name in MARKED)
    bare = [re.sub(r"\\.|&\w+;", "", each.to_markdown()) for each in (table, plain)]
    assert re.findall(r"[|*_`<>\[$~&\n]", bare[0]) == re.findall(r"[|*_`<>\[$~&\n]", bare[1])
    assert (
        r"{[}a{]}\_b \& 5\% \$x\$ \#1 \{\textasciitilde{}\textasciicircum{}\textbackslash{}\} &"
        in table.to_latex()
    )
    assert r"$-1\times10^{-12}{}^{***}$" in table.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(tmp_path):
    table = marked(MARKED).to_latex(MARKED[0], "tab:a_b")
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "t.tex").write_text(source)
    done = subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "no models"),
        ([made().to_dict()], {}, "got a dict"),
        ([made()] * 2, {"names": ["a", "a"]}, "2 different names"),
        ([made()] * 2, {"names": "ab"}, "2 different names"),
        ([made()], {"labels": ["a"]}, "labels must be"),
        ([made()], {"stars": True}, "stars must be"),
        ([made()], {"stars": [5]}, "stars must be"),
        ([made()], {"digits": -1}, "digits must be"),
    ],
)
def test_bad_input_is_named(models, options, message):
    with pytest.raises(ValueError, match=message):
        compare(models, **options)


def test_each_kind_of_model_is_named_with_its_own_r_squared():
    by_person = {"unit": "person", "id_column": "pid", "max_rows_per_id": None}
    plain = {"format": 3, **PLAIN_MODEL}
    within = made(**plain | {"fixed_effects": True}, privacy=by_person)
    logit = made(**plain | {"family": "binomial"}, rmse=None)
    table = compare([made(), within, logit])
    frame = table.to_pandas()
    assert list(frame.loc["Model"]) == ["least squares", "least squares", "logit"]
    assert list(frame.loc["pid effects"]) == ["no", "yes", "no"]
    assert (frame.loc[["R-squared", "Within R-squared", "Pseudo R-squared"]].to_numpy() != "").tolist() == (
        np.eye(3, dtype=bool).tolist()
    )
    assert "logit are on the scale of the log odds" in table.notes[0]
    assert "scale" not in compare([within]).notes[0]
