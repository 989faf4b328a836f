"""A table of text cells in plain text, Markdown, HTML and LaTeX. Names come from the data, and stay text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from issp_spark.release import html
from issp_spark.release.display import printable


class Number(str):
    """A cell with a figure and perhaps its stars, which LaTeX sets as mathematics."""


Row = Sequence[str]


class Sheet(NamedTuple):
    """The first row of the first block names the columns. Rules part the blocks."""

    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str]

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block]


def as_text(sheet: Sheet) -> str:
    def padded(cell: str) -> str:
        """The last digits of a column line up."""
        after = len(cell) - len(cell.rstrip("*)")) if isinstance(cell, Number) else 0
        return printable(cell) + " " * (3 - after)

    first, *widths = (max(len(padded(cell)) for cell in column) for column in zip(*sheet.rows, strict=True))
    width = first + sum(widths)
    lines: list[str] = []
    for block in sheet.blocks:
        lines.append(("-" if lines else "=") * width)
        for name, *cells in block:
            rest = (padded(cell).rjust(room) for cell, room in zip(cells, widths, strict=True))
            lines.append((padded(name).ljust(first) + "".join(rest)).rstrip())
    notes = (
        textwrap.fill(printable(note), max(width, 78), break_on_hyphens=False, break_long_words=False)
        for note in sheet.notes
    )
    return "\n".join([*lines, "=" * width, *notes])


_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$^&<>]", lambda sign: _ENTITIES.get(sign[0], "\\" + sign[0]), printable(text))


def as_markdown(sheet: Sheet) -> str:
    heading, *rows = ([_markdown(cell) for cell in row] for row in sheet.rows)
    rule = [":---", *["---:"] * (len(heading) - 1)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])
    return "\n\n".join([table, *map(_markdown, sheet.notes)]) + "\n"


def as_html(sheet: Sheet) -> str:
    heading, *rows = sheet.rows
    notes = (html.tag("p", html.tag("small", note)) for note in sheet.notes)
    return str(html.in_notebook(html.table(heading, rows), *notes))


# Brackets and stars are braced so that the \\ of the row before cannot take them; the rest would form ligatures.
_LATEX = {
    **{sign: "\\" + sign for sign in "{}$&#_%"},
    **{sign: "{" + sign + "}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r'\texttt{"}',
    **{"≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "−": "$-$"},  # pdfLaTeX lacks these
}


def _latex(text: str) -> str:
    if isinstance(text, Number):
        powers = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text.replace(",", "{,}"))
        return "$" + re.sub(r"\*+", r"{}^{\g<0>}", powers) + "$"
    return re.sub(r"([-,])(?=\1)", r"\1{}", printable(text).translate(str.maketrans(_LATEX)))


def as_latex(sheet: Sheet, caption: str | None, label: str | None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.+/-]+", label):
        raise ValueError(f"label must be a plain key, such as 'tab:wages', but is {label!r}.")
    blocks = ("\n".join(" & ".join(map(_latex, row)) + r" \\" for row in block) for block in sheet.blocks)
    notes = "\\par\n".join(map(_latex, sheet.notes))
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        *([] if caption is None else [rf"\caption{{{_latex(caption)}}}"]),
        *([] if label is None else [rf"\label{{{label}}}"]),
        rf"\begin{{tabular}}{{l{'c' * (len(sheet.rows[0]) - 1)}}}",
        r"\toprule",
        "\n\\midrule\n".join(blocks),
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip",
        r"\begin{minipage}{\linewidth}\footnotesize",
        notes.replace(" epsilon = ", r" $\varepsilon$ = ").replace(" delta = ", r" $\delta$ = "),
        r"\end{minipage}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
