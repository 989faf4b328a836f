"""The plot of a release's intervals. Terms have different units, so each gets a scale of its own.

Places are percentages of the width, so the plot fits any screen and its text keeps its size.
"""

from __future__ import annotations

import math

from issp_spark.release.display import precise, shown
from issp_spark.release.figures import Figures
from issp_spark.release.html import Markup, legend, tag

# Every rule is under .issp-plot, so that a notebook keeps its own look.
_STYLE = """
.issp-plot { max-width: 58em }
.issp-plot .legend > span { display: inline-block; margin-right: 1.5em; max-width: 100% }
.issp-plot .key { display: inline-block; width: 1.2em; height: 8px; margin-right: .4em }
.issp-plot .term { display: grid; grid-template-columns: 16em 1fr; gap: 0 1em; align-items: center;
                   border-bottom: 1px solid #8882; padding: .15em 0; overflow-wrap: anywhere }
.issp-plot .term small { display: block; opacity: .75 }
.issp-plot svg { width: 100%; height: 52px; overflow: visible }
@media (max-width: 52em) {
  .issp-plot .term { grid-template-columns: 1fr; padding-top: .5em }
  .issp-plot .term small { display: inline; margin-left: .8em }
}
"""
_BLUE, _ORANGE, _GREY, _INK = "#1f5fa8", "#f0a63a", "#b4b9c0", "#1c2430"
_KEYS = (("sampling error alone", _BLUE), ("added by privacy noise", _ORANGE))
# These are written on the shapes, since some notebooks drop style sheets.
_STROKES: dict[str, dict[str, object]] = {
    "axis": {"stroke": _GREY},
    "gap": {"stroke": _GREY, "stroke_dasharray": "2 4"},
    "interval": {"stroke": _ORANGE, "stroke_width": 8},
    "sampling": {"stroke": _BLUE, "stroke_width": 8},
}
_CANVAS = {"width": "100%", "height": 52, "fill": "currentColor", "font_size": 12, "text_anchor": "middle"}
_NOTE = (
    "Each row has its own scale. A dotted axis is cut short, because zero lies far outside the interval. "
    "A hollow dot marks an interval that includes zero."
)
_LEFT, _RIGHT = 12.0, 88.0
_LEAST = 0.5  # of the scale, for an interval; zero is drawn to scale only if it leaves that much
_AXIS = 26


def interval_plot(release: Figures) -> Markup:
    terms, estimates, shares = release.terms, release.estimates.tolist(), release.noise_shares.tolist()
    lows, highs = release.confidence_intervals().T.tolist()
    rows = (_row(terms[at], estimates[at], lows[at], highs[at], shares[at]) for at in shown(release))
    style = tag("style", Markup(_STYLE))
    return tag("div", style, legend(_KEYS), *rows, tag("p", _NOTE, class_="soft"), class_="issp-plot")


def _places(low: float, high: float) -> tuple[float, float, float, bool]:
    """Those of the ends and of zero, from 0 to 1, and whether the axis is cut between them."""
    start, span = min(low, 0), max(high, 0) - min(low, 0)
    if span and high - low >= _LEAST * span:
        return (low - start) / span, (high - start) / span, -start / span, False
    return (1 - _LEAST, 1, 0, True) if low > 0 else (0, _LEAST, 1, True)


def _x(place: float) -> str:
    return f"{_LEFT + place * (_RIGHT - _LEFT):.2f}%"


def _line(kind: str, start: float, end: float) -> Markup:
    return tag("line", class_=kind, x1=_x(start), x2=_x(end), y1=_AXIS, y2=_AXIS, **_STROKES[kind])


def _row(term: str, estimate: float, low: float, high: float, share: float) -> Markup:
    if not math.isfinite(high - low):
        return tag(
            "div", tag("div", term), tag("p", "unidentified: no interval", class_="soft"), class_="term"
        )
    left, right, zero, cut = _places(low, high)
    share = 0.0 if math.isnan(share) else min(max(share, 0.0), 1.0)
    middle, sampling = (left + right) / 2, (right - left) / 2 * math.sqrt(1 - share)
    lowest, centre, highest = (precise(value, high - low, 3) for value in (low, estimate, high))
    unsure = low <= 0 <= high
    fill, edge = ("#fff", _INK) if unsure else (_INK, "#fff")
    shapes = [
        _line("gap" if cut else "axis", 0, 1),
        _line("interval", left, right),
        _line("sampling", middle - sampling, middle + sampling),
        tag(
            "line",
            class_="zero",
            x1=_x(zero),
            x2=_x(zero),
            y1=_AXIS - 10,
            y2=_AXIS + 8,
            stroke="currentColor",
        ),
        tag("circle", cx=_x(middle), cy=_AXIS, r=5, fill=fill, stroke=edge, stroke_width=1.5),
        tag("text", "0", x=_x(zero), y=_AXIS - 13),
        tag("text", lowest, x=_x(left), y=_AXIS + 20),
        tag("text", highest, x=_x(right), y=_AXIS + 20),
    ]
    return tag(
        "div",
        tag("div", term, tag("small", f"{centre}, {share:.0%} noise")),
        tag("svg", *shapes, role="img", aria_label=f"95% interval: {lowest} to {highest}", **_CANVAS),
        class_="term unsure" if unsure else "term",
    )
