"""All the HTML and SVG of the package is built here. Text is escaped unless it is already `Markup`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

# Every rule is under .issp, so that a notebook which shows a fragment keeps its own look.
_STYLE = """
.issp { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 58em;
        margin: auto; padding: .5em .6em 2em; overflow-wrap: break-word }
.issp h1 { font-size: 1.6em; line-height: 1.2 }
.issp h2 { font-size: 1.15em; margin: 1.8em 0 .4em }
.issp p { margin: .6em 0 }
.issp ul { padding-left: 1.4em; margin: .6em 0 }
.issp li { margin: .3em 0 }
.issp .box { background: #eef4fb; border-left: 4px solid #1f5fa8; padding: .7em 1em; margin: 1em 0 }
.issp .warning { background: #fff6e0; border-color: #b26a00 }
.issp .danger { background: #fdecea; border-color: #b3261e; font-weight: 600 }
.issp .soft, .issp footer { color: #586373 }
.issp footer { margin-top: 2.5em; font-size: .9em }
.issp .legend > span { display: inline-block; margin-right: 1.5em; max-width: 100% }
.issp .key { display: inline-block; width: 1.2em; height: 8px; margin-right: .4em }
.issp svg { width: 100%; font-size: 12px; fill: #1c2430; text-anchor: middle; overflow: visible }
.issp table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
.issp th, .issp td { padding: .25em .6em; border-bottom: 1px solid #dde2e8; vertical-align: baseline }
.issp thead th { border-bottom: 2px solid #1c2430; vertical-align: bottom }
.issp tbody th { font-weight: 500 }
.issp tbody th, .issp td.words { overflow-wrap: anywhere; min-width: 7em }
.issp td.number { white-space: nowrap }
@media (max-width: 52em) {
  .issp .stacked thead, .issp .stacked td:empty { display: none }
  .issp .stacked tr { display: grid; grid-template-columns: repeat(4, minmax(min-content, 1fr)); gap: .1em .5em;
                      padding: .5em 0; border-bottom: 1px solid #dde2e8; font-size: .93em }
  .issp .stacked th, .issp .stacked td { border: 0; padding: 0; text-align: left !important }
  .issp .stacked tbody th { grid-column: 1 / -1; font-weight: 600 }
  .issp .stacked td.words { grid-column: span 2 }
  .issp .stacked td::before { content: attr(data-heading); display: block; color: #586373; font-size: .8em }
}
"""
_WIDEST_PLAIN = 3  # a table of more columns does not fit a phone, and becomes a card for each row there


class Markup(str):
    """Finished HTML, which is not escaped again."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. Write `class_` for class and `_` for a hyphen; an attribute that is None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def bullets(items: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))


def box(*children: str, tone: str = "") -> Markup:
    """A paragraph that stands out. `tone` is "", "warning" or "danger"."""
    return tag("p", *children, class_=f"box {tone}".strip())


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, words: Sequence[int] = ()) -> Markup:
    """The first cell names a row. The others hold numbers, but for the columns in `words`.

    The alignment is written on the cells, since a notebook shows them without the style sheet.
    """

    def side(place: int) -> str:
        return f"text-align:{'left' if place in (0, *words) else 'right'}"

    def cell(place: int, text: str) -> Markup:
        if not place:
            return tag("th", text, style=side(place))
        kind = "words" if place in words else "number"
        return tag("td", text, class_=kind, style=side(place), data_heading=headings[place])

    head = tag("tr", *(tag("th", text, style=side(place)) for place, text in enumerate(headings)))
    body = (tag("tr", *(cell(place, text) for place, text in enumerate(row))) for row in rows)
    stacked = "stacked" if len(headings) > _WIDEST_PLAIN else None
    return tag("table", tag("thead", head), tag("tbody", *body), class_=stacked)


def legend(colours: Iterable[tuple[str, str]]) -> Markup:
    """The key to a plot, from pairs of a name and its colour."""
    keys = (
        tag("span", tag("span", class_="key", style=f"background:{fill}"), name) for name, fill in colours
    )
    return tag("p", *keys, class_="legend")


def in_notebook(*children: str) -> Markup:
    """A block in which a notebook does not take a level such as $10 to $20 for mathematics."""
    return tag("div", *children, class_="tex2jax_ignore mathjax_ignore")


def fragment(title: str, parts: Iterable[str], *, style: str = "") -> Markup:
    """`parts` under the heading `title`, with their style sheet."""
    lines = (join(["\n", part]) for part in (tag("h1", title), *parts))
    return tag("div", tag("style", Markup(_STYLE + style)), *lines, class_="issp")


def page(title: str, parts: Iterable[str], *, style: str = "") -> str:
    """The fragment as a whole document, with no script and nothing to fetch."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}</head>\n<body>\n{fragment(title, parts, style=style)}\n</body></html>\n"
    )
