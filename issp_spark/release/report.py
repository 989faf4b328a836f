"""A release in HTML, with no script and nothing to fetch: the page report.html, and a notebook's view."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from issp_spark import __version__
from issp_spark.release import display, html, plot
from issp_spark.release.figures import Figures
from issp_spark.release.html import tag
from issp_spark.release.notes import assumptions, categories, guarantee, model, payment, warnings
from issp_spark.release.notes import notes as all_notes

_MOST_UNFOLDED = 20  # terms
_SCOPE = (
    "The guarantee covers this page, the release and the model. It assumes that the columns, listed levels, "
    "ranges and other settings were chosen without looking at the data."
)


def report(release: Figures, label: str, notes: Sequence[str] = ()) -> str:
    """`notes` are public sentences on how the columns were made."""
    parts = [
        html.box(guarantee(release.privacy), tone="" if release.private else "danger"),
        *(html.box(warning, tone="warning") for warning in warnings(release)),
        tag("h2", "Coefficients"),
        display.html_facts(release),
        display.html_table(release),
    ]
    if release.has_inference:
        parts += [tag("h2", "95% intervals"), plot.interval_plot(release)]
    parts += [tag("h2", "Assumptions"), html.bullets([*model(release), *assumptions(release)])]
    parts += [tag("h2", "Rows and columns"), html.bullets([*notes, *categories(release), *_rows(release)])]
    if release.private:
        parts += [tag("h2", "Budget"), *_budget(release.privacy)]
        parts += [tag("p", line) for line in (*payment(release), _SCOPE)]
    parts.append(tag("footer", f"Made by issp-spark {__version__}."))
    kind = "Private regression" if release.private else "NOT PRIVATE: regression"
    return html.page(f"{kind} of {label}", parts, style=".facts { margin-bottom: .8em }")


def for_notebook(release: Figures) -> str:
    """The summary and the plot, which is folded away if it is long."""
    parts = [tag("strong", display.title(release)), display.html_facts(release), display.html_table(release)]
    if release.has_inference:
        unfolded = "" if len(display.shown(release)) <= _MOST_UNFOLDED else None
        parts.append(
            tag("details", tag("summary", "95% intervals"), plot.interval_plot(release), open=unfolded)
        )
    return html.in_notebook(
        *parts, *(tag("p", note) for note in [*all_notes(release), guarantee(release.privacy)])
    )


def _rows(release: Figures) -> list[str]:
    privacy = release.privacy
    lines = ["Rows with a missing or infinite value were skipped."]
    if release.family != "gaussian":
        lines.append(f"So were those whose label is below 0{' or above 1' * (release.family == 'binomial')}.")
    if release.weighted:
        lines.append("The rows are weighted. Those whose weight is not positive were skipped.")
    if privacy["unit"] == "person":
        cap = privacy["max_rows_per_id"]
        lines.append(f"Of each person's rows, {'all' if cap is None else f'at most {cap}'} could be used.")
    return lines


def _budget(privacy: Mapping[str, Any]) -> list[html.Markup]:
    if privacy["plan"].get("kind") == "renyi":
        return _renyi_budget(privacy)
    steps = [*privacy["steps"], {**privacy, "name": "whole budget"}]
    rows = ([str(step["name"]), f"{step['epsilon']:.4g}", f"{step['delta']:.4g}"] for step in steps)
    return [html.table(["step", "epsilon", "delta"], rows)]


def _renyi_budget(privacy: Mapping[str, Any]) -> list[html.Markup]:
    ledger = privacy["plan"]
    allowed = ledger["total"] * privacy["share"]
    costs = defaultdict(list)
    for step in ledger["steps"]:
        costs[str(step["name"])].append(step["cost"])
    totals = [
        (name if len(each) == 1 else f"{name} ({len(each)} times)", sum(each)) for name, each in costs.items()
    ]
    totals.append(("all steps", sum(cost for _, cost in totals)))
    lead = (
        f"Each step has a cost, in Rényi differential privacy of order {ledger['alpha']:.3g}. Costs of up to "
        f"{ledger['total']:.4g} in all give epsilon = {privacy['epsilon']:g} and delta = {privacy['delta']:g}"
    )
    part = "" if privacy["share"] == 1 else f", and this fit could spend {allowed:.4g}"
    rows = ([name, f"{cost:.3g}", f"{cost / allowed:.1%}"] for name, cost in totals)
    return [tag("p", f"{lead}{part}."), html.table(["step", "cost", "of the fit's budget"], rows)]
