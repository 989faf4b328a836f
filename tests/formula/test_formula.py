import copy

import numpy as np
import pytest

from issp_spark.cells.columns import FrameColumns
from issp_spark.common.options import FitOptions
from issp_spark.fitting.layout import Layout
from issp_spark.formula.coding import Coding
from issp_spark.formula.parsing import parse_formula
from tests.frames.wages import REGIONS, features, opened, wages

DATA = wages()


@pytest.mark.parametrize(
    "terms",
    [
        "educ + exper + I(exper**2) + female * C(region)",
        "C(region) - 1",
        "0 + female + region + educ",
        "educ:C(region)",
        "educ + educ:C(region)",
        "C(region):C(grade)",
        "C(region):C(grade) - 1",
        "C(grade) + C(region):C(grade)",
        "region * C(grade) * female",
        "educ * exper * region - educ:exper",
        "female:region:C(grade) + educ:female",
        "region / educ",
        """Q("unit price") + np.log(Q('unit price')):female""",
        "I(educ>12) + C(female) + I((exper>=5)&(educ!=3)):exper + I(region=='south'):educ",
        "C(region,levels=['south','east','north']) + C(grade, levels=[3, 1, 2])",
        "I((exper**2)/1e2) + I(-educ) + I(2*-exper+.5) + np.sqrt(exper) + np.log1p(educ) + np.exp(-exper/9)",
        "np.abs(educ-12) + np.power(exper,3) + np.log10(educ) + np.minimum(exper,20) + I(~female):educ",
    ],
)
def test_terms_are_named_ordered_and_coded_as_in_statsmodels(terms):
    smf = pytest.importorskip("statsmodels.formula.api")
    theirs = smf.ols(f"np.log(wage) ~ {terms}", DATA)
    result, _ = opened(DATA, f"np.log(wage) ~ {terms}")
    ours = features(DATA, f"np.log(wage) ~ {terms}")
    first = int(theirs.exog_names[0] == "Intercept")
    assert list(ours.columns) == theirs.exog_names[first:]
    np.testing.assert_allclose(ours, theirs.exog[:, first:], rtol=1e-13)
    np.testing.assert_allclose(result.source[1], theirs.endog, rtol=1e-13)
    assert parse_formula(f"wage ~ {terms}").intercept == bool(first)


def coded(formula, **arguments):
    categories = {"region": REGIONS, "grade": [1, 2, 3]}
    listed = {name: levels for name, levels in categories.items() if name in formula}
    layout = Layout(FrameColumns(DATA), FitOptions(1, 1e-6), formula=formula, categories=listed, **arguments)
    return layout, *layout.settle(None, None, by_id=False)


def test_the_privacy_id_after_the_bar_is_absorbed_and_other_columns_are_marked_categories():
    layout, coding, names = coded("wage ~ educ + region - 1 | Person + grade", privacy_id="person")
    assert layout.absorbed and not layout.options.fit_intercept
    assert names == ["region[T.north]", "region[T.south]", "educ", "grade[T.2]", "grade[T.3]"]
    assert (coding.effects, coding.effect_names) == ((3, 4), ("grade",))
    assert "Person" not in coding.feature_columns and Coding.from_dict(coding.to_dict()).effects == (3, 4)
    layout, coding, names = coded("wage ~ I((educ > 9) | female) | region^grade", privacy_id="person")
    assert not layout.absorbed and layout.options.fit_intercept and coding.effects == tuple(range(1, 9))
    with pytest.raises(ValueError, match="stand alone"):
        coded("wage ~ educ | person:grade", privacy_id="person")


def test_a_category_on_both_sides_of_the_bar_is_not_repeated():
    _, coding, names = coded("wage ~ C(grade):female | grade")
    assert len(names) == 5 and [names[at] for at in coding.effects] == ["C(grade)[T.2]", "C(grade)[T.3]"]


def test_any_name_can_be_quoted():
    names = ["a)b", "x'; DROP TABLE t --", "log(x)", "class", "नाम", "Sepal.Length", "${x}", "a`b"]
    data = DATA.assign(x=DATA.educ, **dict.fromkeys(names, DATA.exper))
    found = features(
        data,
        "wage ~ Q('a)b') + `x'; DROP TABLE t --` + `log(x)` + I(class + नाम) + log(Sepal.Length) "
        "+ sqrt(`${x}`) + Q('a`b') + {x + 1}",
    )
    assert list(found.columns) == [
        *["Q('a)b')", names[1], "log(x)", "I(class + नाम)", "log(Sepal.Length)"],
        *["sqrt(`${x}`)", "Q('a`b')", "x + 1"],
    ]
    assert (found["log(x)"] == data.exper).all() and (found["I(class + नाम)"] == 2 * data.exper).all()


def test_a_formula_tells_its_columns_without_data():
    formula = parse_formula("log(y / n) ~ a + C(b) + C(c, levels=['NA', 2]) + I(d == 'x') + I(b > 1) - 1")
    assert (formula.label, formula.label_columns, formula.intercept) == ("log(y / n)", ("y", "n"), False)
    assert formula.feature_columns == ("a", "b", "c", "d")
    assert (formula.numeric_columns, formula.text_columns) == (("y", "n", "a", "b"), ("b", "c", "d"))
    assert formula.listed == {"c": ("NA", "2")}


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        *((f"y ~ {call}", "depend on other rows") for call in ("center(x)", "poly(x, 2)", "I(x - x.mean())")),
        *(
            (f"y ~ {call}", "depend on other rows")
            for call in ("bs(x, df=4)", "scale(x)", "I(x / np.std(x))")
        ),
        ("y ~ sin(x)", "function that is not supported"),
        ("y ~ I(x[0])", "not supported"),
        ("y ~ I(a @ b)", "not supported"),
        ("y ~ I(x ^ 2)", r"power with \*\*"),
        ("y ~ I(a > 1 & b < 2)", "own brackets"),
        ("y ~ I(a < 'x')", "== or !="),
        ("y ~ log('x')", "use Q"),
        ("y ~ log(x, 2)", "one argument"),
        ("y ~ log(C(x))", "inside another function"),
        ("y ~ C(x, Treatment('a'))", "reference first"),
        ("y ~ C(x, levels=['a'])", "at least two"),
        ("y ~ C(x, levels=['a', 'a'])", "listed twice"),
        ("y ~ C(x, levels=[a, b])", "text in quotes"),
        ("y ~ C(x + 1)", "takes a column"),
        ("y ~ 2:x", "uses no column"),
        ("y ~ I(1e999 * x)", "too large"),
        ("y ~ .", "Name them"),
        ("y ~ 1", "no features"),
        ("y ~ y + x", "also a feature"),
        ("y + z ~ x", "one label"),
        ("C(y) ~ x", "cannot be a category"),
        ("y ~ `x", "not closed"),
        (f"y ~ I({'-' * 5000}x)", "nested too deeply"),
        *(
            (text, "Cannot read")
            for text in (
                "",
                "x + z",
                "y ~ (a",
                "y ~ a | b | c",
                "y ~ a |",
                "y | a ~ b",
                "y ~ a b",
                "y ~ x > 1",
            )
        ),
        (None, "must be text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_formula_gets_its_cause(formula, words):
    with pytest.raises(ValueError, match=words):
        parse_formula(formula)


@pytest.mark.parametrize(
    "call",
    ["open({!r}, 'w')", "I(open({!r}, 'w'))", "__import__('os').mkdir({!r})", "C(x, levels=open({!r}, 'w'))"],
)
def test_nothing_in_a_formula_is_run(call, tmp_path):
    with pytest.raises(ValueError, match="Cannot"):
        parse_formula(f"y ~ x + {call.format(str(tmp_path / 'made'))}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("factors", 0, "value"), ["eval", "1"]),
        (("factors", 0, "value"), "educ"),
        (("factors", 0, "value"), ["log", 1.0, 2.0]),
        (("factors", 0, "value"), float("nan")),
        (("factors", 0, "kind"), "spline"),
        (("factors", 1, "levels"), ["a", "a", "b"]),
        (("products", 0, 0), [1, "1 AS double) --"]),
        (("products", 0, 0), [1, 3]),
        (("products", 0, 0), [7, None]),
        (("products",), []),
    ],
)
def test_a_saved_formula_holds_only_what_is_listed(path, value):
    saved = opened(DATA, "wage ~ log(educ) + region")[0].formula
    assert Coding.from_dict(saved, 3).to_dict() == saved
    part = damaged = copy.deepcopy(saved)
    for step in path[:-1]:
        part = part[step]
    part[path[-1]] = value
    with pytest.raises(ValueError, match="damaged"):
        Coding.from_dict(damaged)
