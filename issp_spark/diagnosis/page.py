"""A diagnosis as HTML with an inline plot."""

from __future__ import annotations

import math

from issp_spark.diagnosis.findings import WARNING, Findings
from issp_spark.diagnosis.sections import PLOT_TITLE, X_TITLE, Y_TITLE, Section, decades, sections
from issp_spark.release import html
from issp_spark.release.html import Markup, tag

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's, for colour blindness
_OTHER, _ORDINARY, _GRID = "#333333", "#b4b9c0", "#e3e5e8"
_TOP, _BOTTOM = 30, 340  # in pixels; places across are percentages, so that the plot fits any screen


def page(found: Findings) -> str:
    return html.page(*_contents(found))


def fragment(found: Findings) -> str:
    return html.fragment(*_contents(found))


def _contents(found: Findings) -> tuple[str, list[Markup]]:
    parts = [html.box(WARNING, tone="danger"), *map(_section, sections(found))]
    if found.extreme_rows:
        parts += [tag("h2", PLOT_TITLE), _plot(found)]
    return f"NOT PRIVATE: diagnosis of the fit of {found.label}", parts


def _section(section: Section) -> Markup:
    lines = [html.bullets(section.lines)] if section.listed else [tag("p", line) for line in section.lines]
    table = [html.table(section.table[0], section.table[1:], words=section.words)] if section.table else []
    return html.join([tag("h2", section.title), *lines, *table])


def _plot(found: Findings) -> Markup:
    rows = found.extreme_rows[::-1]  # the most extreme are drawn last
    xs, left, right = decades([row.leverage for row in rows])
    ys, bottom, top = decades([row.residual for row in rows])

    def across(x: float) -> str:
        return f"{(x - left) / (right - left):.2%}"

    def down(y: float) -> float:
        return round(_BOTTOM - (y - bottom) / (top - bottom) * (_BOTTOM - _TOP), 1)

    shapes = [
        tag("text", X_TITLE, x="50%", y=_BOTTOM + 38),
        tag("text", Y_TITLE, x=-40, y=_TOP - 16, text_anchor="start"),
        tag("text", "NOT PRIVATE", x="100%", y=_TOP - 16, text_anchor="end", fill="#b3261e", font_weight=700),
    ]
    for power in range(left, right + 1, math.ceil((right - left) / 5)):
        shapes.append(tag("line", x1=across(power), x2=across(power), y1=_TOP, y2=_BOTTOM, stroke=_GRID))
        shapes.append(tag("text", f"{10.0**power:g}", x=across(power), y=_BOTTOM + 18))
    for power in range(bottom, top + 1, math.ceil((top - bottom) / 7)):
        shapes.append(tag("line", x1=0, x2="100%", y1=down(power), y2=down(power), stroke=_GRID))
        shapes.append(tag("text", f"{10.0**power:g}", x=-8, y=down(power) + 4, text_anchor="end"))
    colours = dict(zip((culprit.column for culprit in found.culprits), _COLOURS, strict=False))
    for row, x, y in zip(rows, xs, ys, strict=True):
        colour = colours.get(row.column, _OTHER) if row.column else _ORDINARY
        shapes.append(tag("circle", cx=across(x), cy=down(y), r=3.2, fill=colour, fill_opacity=0.7))
    others = [("other columns", _OTHER)] * (len(found.culprits) > len(colours))
    picture = tag("svg", *shapes, height=_BOTTOM + 46, role="img", aria_label=PLOT_TITLE)
    key = html.legend([*colours.items(), *others, ("no column to blame", _ORDINARY)])
    return html.join([key, tag("div", picture, style="padding: 0 24px 0 52px")])
