from html.parser import HTMLParser

import numpy as np
import pytest

from issp_spark.reading.design import Design
from issp_spark.reading.design_text import column_notes
from issp_spark.release.report import report
from tests.job.support import release
from tests.release.made import made, squares


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def having(self, kind):
        return [attributes for _, attributes in self.elements if attributes.get("class") == kind]


def test_the_report_states_the_fit_and_fetches_nothing():
    fit = release()
    page = Page(report(fit, "y", column_notes(Design("y", ["x"], {"kind": ["a", "*"]}, {"x": (-3, None)}))))
    assert page.text.count(fit.guarantee()) == 1
    for words in (f"{fit.coefficients[0]:.6g}", "kind are compared with a", "x was clipped to at least -3."):
        assert words in page.text
    assert "NOT PRIVATE" not in page.text and "select joint threshold0.3" in page.text
    assert not any(tag == "script" or {"src", "href"} & set(attributes) for tag, attributes in page.elements)


def test_names_stay_text():
    def page(name):
        fit = made(features=[f"{name}x", name], unidentified=[name], formula=squares(name))
        return Page(report(fit, f"{name}y", [name]))

    marked = page('</title><b a="&amp;">')
    assert marked.elements == page("plain").elements
    assert '</title><b a="&amp;">x' in marked.text


def test_each_interval_is_long_and_on_its_side_of_zero():
    shares = [0.0, 0.36, 0.75, 0.99]
    fit = made([5e9, -3e-9, 0.1, -1000], np.diag([1e6, 1e-9, 1.0, 1e-6]), noise_shares=shares)
    page = Page(report(fit, "y"))

    def ends(kind):
        return np.array(
            [[float(line[end].rstrip("%")) for end in ("x1", "x2")] for line in page.having(kind)]
        )

    bars, expected = ends("interval") - ends("zero"), fit.confidence_intervals()
    assert (np.sign(bars) == np.sign(expected)).all()
    assert np.diff(bars).min() > 35
    assert bars[1:3, 0] / bars[1:3, 1] == pytest.approx(expected[1:3, 0] / expected[1:3, 1], rel=0.01)
    assert len(page.having("gap")) == 2 and len(page.having("term unsure")) == 1
    assert (np.diff(ends("sampling")) / np.diff(bars)).ravel() == pytest.approx([1, 0.8, 0.5, 0.1], abs=0.01)
    assert "-1000.000002" in page.text and "-999.999998" in page.text


def test_an_unidentified_term_has_no_bar():
    page = Page(report(made(unidentified=["b"]), "y"))
    assert len(page.having("interval")) == 2 and "unidentified: no interval" in page.text


def test_the_budget_lists_the_steps_of_the_ledger():
    text = Page(report(made(), "y")).text
    assert "count0.0510.0%" in text and "gradient (2 times)0.480.0%" in text and "all steps0.4590.0%" in text


def test_a_fit_without_intervals_says_why():
    page = Page(report(release(standard_errors=None, ridge=1.0), "y"))
    assert "ridge biases" in page.text and not page.having("interval")


def test_a_seeded_fit_is_marked():
    text = Page(report(made(privacy={"private": False}), "y")).text
    assert "NOT PRIVATE" in text and "guarantee covers" not in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "classical: they assume independent rows whose errors have equal variances"),
        ({}, "Prefer robust errors"),
        ({"weighted": True}, "inversely proportional to the weights"),
        ({"covariance_type": "robust"}, "robust: they assume independent rows"),
        ({"covariance_type": "robust", "privacy": {"unit": "person"}}, "clustered by person"),
        ({"privacy": {"unit": "person", "max_rows_per_id": None}}, "may be too narrow"),
        ({"unidentified": ["a", "b"]}, "Unidentified: a, b."),
        ({"clipping_mattered": True}, "try its logarithm"),
        ({"privacy": {"share": 0.125}}, "a share of 12.5%"),
    ],
    ids=str,
)
def test_every_view_says_what_holds_of_the_fit_and_no_other_fit_says_it(changes, words):
    def views(fit):
        texts = (
            str(fit),
            Page(fit._repr_html_()).text,
            Page(report(fit, "y")).text,
            " ".join(fit.to_dict()["notes"]),
        )
        return [words in " ".join(text.split()) for text in texts]

    assert all(views(made(**changes)))
    assert not any(views(made() if changes else made(covariance_type="robust")))


def test_the_frame_the_summary_and_the_report_have_the_same_figures():
    fit = made([0.3, -2.0, 1234.5678], [[1, 0.5], [0, 2], [3, 1]], noise_shares=[0.1, 0.2, 0.3])
    frame, page = fit.to_pandas(), Page(report(fit, "y"))
    for term, row in frame.iterrows():
        cells = next(line for line in str(fit).splitlines() if line.startswith(f"{term} ")).split()
        shown = [float(cell.rstrip("%")) / (100 if "%" in cell else 1) for cell in cells[1:]]
        assert shown == pytest.approx(row.tolist(), abs=0.006)
        assert "".join(cells) in page.text
