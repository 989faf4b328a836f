"""A release as a table, in text and in HTML."""

from __future__ import annotations

import math
import textwrap
from contextlib import suppress

import numpy as np

from issp_spark.errors import NotAvailable
from issp_spark.release import html, notes
from issp_spark.release.figures import Figures

_HEADINGS: dict[str, tuple[str, str | None]] = {
    "estimate": ("coef", None),
    "std_error": ("std err", "{:.3g}"),
    "t": ("t", "{:.2f}"),
    "p": ("P>|t|", "{:.3f}"),
    "lower": ("[0.025", None),
    "upper": ("0.975]", None),
    "noise_share": ("noise", "{:.0%}"),
}
_FIGURES = (
    ("rows", "Rows (noisy)", "{:,}"),
    ("people", "People (noisy)", "{:,}"),
    ("r2", "R-squared", "{:.3f}"),
    ("rmse", "RMSE", "{:.4g}"),
)
_STARTS = {"issp": "ISSP, refined", "gradual": "gradual start, refined", None: "refined"}


def columns(release: Figures, level: float = 0.95) -> dict[str, np.ndarray]:
    """The figures of each term, for every view."""
    if not release.has_inference:
        return {"estimate": release.estimates}
    lower, upper = release.confidence_intervals(level).T
    figures = release.estimates, release.standard_errors, release.t_values, release.p_values
    return dict(zip(_HEADINGS, (*figures, lower, upper, release.noise_shares), strict=True))


def _title(release: Figures) -> str:
    kind = "weighted least squares" if release.weighted else "least squares"
    return f"Private {kind} (ISSP)" if release.private else f"{kind.capitalize()} (ISSP), NOT PRIVATE"


def facts(release: Figures) -> list[list[str]]:
    """The lines above the table, each a list of facts."""
    sizes = []
    for name, label, form in _FIGURES:
        with suppress(NotAvailable):
            if (value := getattr(release, name)) is not None:
                sizes.append(f"{label}: {form.format(value)}")
    privacy, formula = release.privacy, release.formula
    if "filter" in privacy["plan"]:
        how = [f"Calibration: {privacy['calibration']}, {privacy['plan']['filter']} filter"]
    else:
        how = [f"Method: {_STARTS[privacy['start']]}"]
    if release.has_inference:
        how.append(f"Errors: {release.error_kind}")
    return [line for line in ([f"Formula: {formula['text']}"] if formula else [], sizes, how) if line]


def precise(value: float, error: float, digits: int = 6) -> str:
    """`value` to that many digits, or to more if it takes more to show two digits of `error`."""
    if 0 < abs(value) < math.inf and 0 < error < math.inf:
        digits = max(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2)
    return f"{value:.{min(digits, 17)}g}"


def _cells(release: Figures) -> list[list[str]]:
    """The heading row, then a row for each term."""
    figures = columns(release)
    errors = figures.get("std_error", np.zeros(len(release.terms)))

    def cell(name: str, value: float, error: float) -> str:
        form = _HEADINGS[name][1]
        if math.isnan(value) or (name == "noise_share" and error == math.inf):
            return ""
        if form is None:
            return precise(value, error)
        return f"{value:.3g}" if abs(value) >= 1e5 else form.format(value)

    rows = (
        [term, *(cell(name, values[place], errors[place]) for name, values in figures.items())]
        for place, term in enumerate(release.terms)
    )
    return [["", *(_HEADINGS[name][0] for name in figures)], *rows]


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def as_text(release: Figures) -> str:
    cells = [[_printable(cell) for cell in row] for row in _cells(release)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    heading, *rows = (
        name.ljust(first) + "".join(cell.rjust(width + 2) for cell, width in zip(rest, widths, strict=True))
        for name, *rest in cells
    )
    width = max(len(heading), 78)
    above, below = (
        [
            textwrap.fill(_printable(line), width, break_on_hyphens=False, break_long_words=False)
            for line in lines
        ]
        for lines in (
            map("   ".join, facts(release)),
            [*notes.notes(release), notes.guarantee(release.privacy)],
        )
    )
    return "\n".join([_title(release), *above, "=" * width, heading, "-" * width, *rows, "=" * width, *below])


def html_facts(release: Figures) -> html.Markup:
    return html.tag("div", *(html.tag("div", " · ".join(line)) for line in facts(release)), class_="facts")


def html_table(release: Figures) -> html.Markup:
    heading, *rows = _cells(release)
    return html.table(heading, rows)


def as_html(release: Figures) -> str:
    below = (html.tag("p", note) for note in [*notes.notes(release), notes.guarantee(release.privacy)])
    title = html.tag("strong", _title(release))
    return html.tag("div", title, html_facts(release), html_table(release), *below)
