"""A release as a table, in text and in HTML."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from issp_spark.errors import NotAvailable
from issp_spark.release import html, notes
from issp_spark.release.families import FAMILIES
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
_RATIO = "{:.4g}"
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


def names(release: Figures) -> list[str]:
    """`terms`, with the constant called Intercept unless a feature has that name."""
    renamed = release.fit_intercept and "Intercept" not in release.features
    return [*release.features, "Intercept"] if renamed else list(release.terms)


def shown(release: Figures) -> list[int]:
    """The places of the terms that a printed table has: all but those of the effects."""
    hidden = set((release.formula or {}).get("effects", ()))
    return [place for place in range(len(release.terms)) if place not in hidden]


def optional(release: Figures, name: str) -> Any:
    """A figure, or None if it is not valid for the fit."""
    try:
        return getattr(release, name)
    except NotAvailable:
        return None


def sizes(release: Figures) -> dict[str, str]:
    """The figures of the whole fit, by their labels."""
    kind = "Within " if release.fixed_effects else "" if release.family == "gaussian" else "Pseudo "
    values = (
        (kind * (name == "r2") + label, form, optional(release, name)) for name, label, form in _FIGURES
    )
    return {label: form.format(value) for label, form, value in values if value is not None}


def spending(release: Figures) -> dict[str, str]:
    """What the fit spent, as rows of a table of models."""
    privacy = release.privacy
    epsilon = f"{privacy['epsilon']:g}" if release.private else "NOT PRIVATE"
    share = {} if privacy["share"] == 1 else {"Share of split budget": f"{privacy['share']:.3g}"}
    return {"Epsilon": epsilon, "Delta": f"{privacy['delta']:g}", **share}


def title(release: Figures) -> str:
    kind = "weighted " * release.weighted + FAMILIES[release.family].model
    kind += " with fixed effects" * release.fixed_effects
    return f"Private {kind} (ISSP)" if release.private else f"{kind[0].upper()}{kind[1:]} (ISSP), NOT PRIVATE"


def facts(release: Figures) -> list[list[str]]:
    """The lines above the table, each a list of facts."""
    privacy, formula = release.privacy, release.formula
    if "filter" in privacy["plan"]:
        how = [f"Calibration: {privacy['calibration']}, {privacy['plan']['filter']} filter"]
    else:
        how = [f"Method: {_STARTS[privacy['start']]}"]
    if release.has_inference:
        how.append(f"Errors: {release.error_kind}")
    if release.effects:
        how.append(f"Effects, not shown: {', '.join(release.effects)}")
    model = [f"Formula: {formula['text']}"] if formula else []
    if release.offset is not None:
        model.append(f"Offset: {release.offset}")
    figures = [f"{label}: {value}" for label, value in sizes(release).items()]
    return [line for line in (model, figures, how) if line]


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

    terms = release.terms
    rows = (
        [terms[place], *(cell(name, values[place], errors[place]) for name, values in figures.items())]
        for place in shown(release)
    )
    table = [["", *(_HEADINGS[name][0] for name in figures)], *rows]
    if ratio := FAMILIES[release.family].ratio:
        with np.errstate(over="ignore"):
            ratios = np.exp(release.estimates)
        cells = (_RATIO.format(ratios[place]) if errors[place] < math.inf else "" for place in shown(release))
        table = [[*row, cell] for row, cell in zip(table, [ratio, *cells], strict=True)]
    return table


def printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def as_text(release: Figures) -> str:
    cells = [[printable(cell) for cell in row] for row in _cells(release)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    heading, *rows = (
        name.ljust(first) + "".join(cell.rjust(width + 2) for cell, width in zip(rest, widths, strict=True))
        for name, *rest in cells
    )
    width = max(len(heading), 78)
    above, below = (
        [
            textwrap.fill(printable(line), width, break_on_hyphens=False, break_long_words=False)
            for line in lines
        ]
        for lines in (
            map("   ".join, facts(release)),
            [*notes.notes(release), notes.guarantee(release.privacy)],
        )
    )
    return "\n".join([title(release), *above, "=" * width, heading, "-" * width, *rows, "=" * width, *below])


def html_facts(release: Figures) -> html.Markup:
    return html.tag("div", *(html.tag("div", " · ".join(line)) for line in facts(release)), class_="facts")


def html_table(release: Figures) -> html.Markup:
    heading, *rows = _cells(release)
    return html.table(heading, rows)
