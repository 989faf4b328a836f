import copy
import json

import numpy as np
import pytest

from issp_spark import Release, UnidentifiedWarning, ols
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
        "C(region, Treatment(reference='south')) * educ + C(grade, Treatment(2)) + C(female, Treatment(True))",
        "C(region, Treatment('north'), levels=['south', 'east', 'north']) + C(grade, Treatment)",
        "C(region, contrast=Treatment(-1), levels=['south', 'east', 'north']) + C(educ > 9, Treatment(True))",
        "np.floor(educ) + np.ceil(-educ) + np.trunc(12 - educ) + np.round(educ, 1) + np.round(exper, -1)",
        "np.sin(2 * np.pi * exper) + np.arccos(exper / 30) + np.tanh(educ - 12) + np.arcsinh(-exper)",
        "np.sign(educ - 12) + np.square(educ) + np.expm1(-exper) + np.hypot(educ, exper) + np.radians(educ)",
        "np.clip(educ, None, 12) + exper.clip(5, 9) + np.where(female, educ, 0) + np.digitize(educ, [10, 12])",
        "I((educ - 12) % 3) + I(exper // -0.7) + np.fmod(educ - 12, 3) + I((educ > 9).astype(int))",
        "region.isin(['east', 'south']) + np.isin(grade, [1, 3]) + educ.between(10, 12)",
        "bs(exper, knots=[5, 20, 20], lower_bound=0, upper_bound=30) * female",
        "bs(np.log(exper), df=2, degree=2, lower_bound=-1, upper_bound=4):educ",
        "bs(exper, knots=(9,), degree=1, include_intercept=True, lower_bound=1, upper_bound=30) - 1",
        "cr(educ, knots=[11, 12.5], lower_bound=9, upper_bound=15) - 1",
    ],
)
def test_terms_are_named_ordered_and_coded_as_in_statsmodels(terms):
    smf = pytest.importorskip("statsmodels.formula.api")
    theirs = smf.ols(f"np.log(wage) ~ {terms}", DATA)
    result, _ = opened(DATA, f"np.log(wage) ~ {terms}")
    ours = features(DATA, f"np.log(wage) ~ {terms}")
    first = int(theirs.exog_names[0] == "Intercept")
    assert list(ours.columns) == theirs.exog_names[first:]
    np.testing.assert_allclose(ours, theirs.exog[:, first:], rtol=1e-13, atol=1e-13)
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


def test_a_computed_category_has_its_levels_found():
    found = features(DATA.assign(z=DATA.grade + 0.5), "wage ~ C(np.floor(z), Treatment(3))")
    assert list(found.columns) == [f"C(np.floor(z), Treatment(3))[T.{level}]" for level in (1, 2)]
    assert (found.iloc[:, 1] == (DATA.grade == 2)).all()


def test_a_reference_that_is_not_found_gives_way_and_one_that_is_not_listed_is_refused():
    with pytest.warns(UnidentifiedWarning, match="'suoth' is not among.*'east' instead"):
        found = features(DATA, "wage ~ C(region, Treatment('suoth'))")
    assert list(found.columns) == ["C(region)[T.north]", "C(region)[T.south]"]
    assert coded("wage ~ C(region, contr.treatment(base='SOUTH'))")[1].factors[0].levels[0] == "south"
    with pytest.raises(ValueError, match="'west' is not among"):
        coded("wage ~ C(region, Treatment('west'))")


NATURAL = "cr(educ, knots=[12], lower_bound=9, upper_bound=15)"


def test_a_whole_basis_drops_its_first_function_beside_an_intercept():
    whole = features(DATA, f"wage ~ {NATURAL} - 1")
    assert features(DATA, f"wage ~ {NATURAL}").equals(whole.iloc[:, 1:])


@pytest.mark.parametrize(
    ("terms", "spans"),
    [
        *((terms, True) for terms in ("educ + region", "region:female + exper", NATURAL, "educ | region")),
        (f"{NATURAL}:female", True),
        *((terms, False) for terms in ("educ", "educ:region", f"{NATURAL}:exper")),
        ("bs(exper, knots=[9], lower_bound=0, upper_bound=30)", False),
    ],
)
def test_a_coding_knows_the_constant_that_its_features_span(terms, spans):
    result, _ = opened(DATA, f"wage ~ 0 + {terms}")
    constant = Coding.from_dict(json.loads(json.dumps(result.formula))).constant()
    assert np.allclose(result.source[0] @ constant, 1) if spans else constant is None


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(wage) ~ .", ["educ", "exper", "grade", "unit price"]),
        ("wage ~ . - EDUC - `unit price` + I(educ**2)", ["exper", "grade", "I(educ ** 2)"]),
        (
            "wage ~ . + C(grade, levels=[1, 2])",
            ["C(grade, levels=[1, 2])[T.2]", "educ", "exper", "unit price"],
        ),
        ("wage~(.-exper-grade)^2", ["educ", "educ:unit price", "unit price"]),
        ("wage ~ . - exper | grade", ["educ", "unit price", "grade[T.2]", "grade[T.3]"]),
    ],
)
@pytest.mark.filterwarnings("error:.*formula")
def test_a_dot_stands_for_the_columns_that_have_no_other_part(formula, expected):
    data = DATA.drop(columns=["female", "region"]).assign(w=1.0, const=1.0)
    result, _ = opened(data, formula, privacy_id="person", weights="w")
    assert (result.names, result.formula["text"]) == (expected, formula)


def test_a_dot_names_a_column_that_is_not_there():
    with pytest.raises(ValueError, match="Did you mean 'educ'"):
        opened(DATA, "wage ~ . - eduk")


@pytest.mark.parametrize(
    "term",
    ["exper^2", "exper**3", "exper:exper", "exper*exper", "educ*exper*exper", "log(exper)^2", "educ - exper"],
)
def test_a_term_that_vanishes_gets_a_warning(term):
    with pytest.warns(UserWarning, match=r"exper.*write I\("):
        coded(f"wage ~ {term}")
    assert not parse_formula("y ~ (a + b)**2 + (a + c) * (b + c) + a / d - a:b - 1").warnings


def test_the_intercept_alone_is_a_private_mean():
    release = ols("educ ~ 1", DATA, epsilon=2, delta=1e-6, insecure_seed=0, progress=False)
    release = Release.from_dict(json.loads(json.dumps(release.to_dict())))
    assert list(release.terms) == ["(intercept)"] and "(intercept)" in release.to_html()
    assert release.predict(DATA.head(2)) == pytest.approx([DATA.educ.mean()] * 2, abs=0.1)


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
        ("y ~ bs(x, knots=[1, 2])", "Write them all out"),
        ("y ~ cr(x, df=4, lower_bound=0, upper_bound=9)", "Write them all out"),
        ("y ~ bs(x, knots=k, lower_bound=0, upper_bound=9)", "Write them all out"),
        ("y ~ bs(x, knots=[10], lower_bound=0, upper_bound=9)", "between lower_bound"),
        ("y ~ bs(x, knots=[1], lower_bound=0, upper_bound=top)", "written out"),
        ("y ~ cr(x, knots=[1], lower_bound=0, upper_bound=9, constraints='center')", "Leave constraints out"),
        ("y ~ " + " * ".join(f"x{at}" for at in range(30)), "limit of 1,000"),
        ("y ~ (" + " + ".join(f"x{at}" for at in range(900)) + ")**40", "limit of 1,000"),
        ("y ~ I(day > '01/02/2024')", "'2024-01-31'"),
        ("y ~ log(.)", "inside a function"),
        ("y ~ gamma(x)", "function that is not supported"),
        ("y ~ I(x[0])", "not supported"),
        ("y ~ I(a @ b)", "not supported"),
        ("y ~ I(x ^ 2)", r"power with \*\*"),
        ("y ~ I(a > 1 & b < 2)", "own brackets"),
        ("y ~ I(a < 'x')", "== or !="),
        ("y ~ log('x')", "use Q"),
        ("y ~ log(x, 2)", "one argument"),
        ("y ~ log(C(x))", "inside another function"),
        ("y ~ C(x, Sum)", "Other contrasts"),
        ("y ~ C(x, levels=['a'])", "at least two"),
        ("y ~ C(x, levels=['a', 'a'])", "listed twice"),
        ("y ~ C(x, levels=[a, b])", "text in quotes"),
        ("y ~ 2:x", "uses no column"),
        ("y ~ I(1e999 * x)", "too large"),
        ("y ~ 0", "no features"),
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
        (("factors", 0, "value"), ["since", "educ", "soon"]),
        (("factors", 0, "value"), ["bs", ["column", "educ"], {"knots": [1, 0], "degree": 3, "place": 0}]),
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
        Coding.from_dict(damaged, 3)
