"""The rows and notes of a table of models."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from issp_spark.release import display, notes
from issp_spark.release.comparison import footnote, writers
from issp_spark.release.comparison.writers import Number, Row
from issp_spark.release.families import FAMILIES
from issp_spark.release.figures import Figures

if TYPE_CHECKING:
    import pandas as pd


class Comparison:
    """Models side by side, as `issp_spark.compare` makes them. It prints, and shows in a notebook."""

    def __init__(
        self, releases: Mapping[str, Figures], labels: Mapping[str, str], digits: int, stars: Sequence[float]
    ) -> None:
        self._releases, self._labels, self._digits, self._stars = dict(releases), dict(labels), digits, stars

    def guarantee(self) -> str:
        """In plain words, what the models guarantee together. One that is listed twice counts once."""
        first = {release: name for name, release in reversed(self._releases.items())}
        return footnote.guarantee({name: it for name, it in self._releases.items() if first[it] == name})

    @property
    def notes(self) -> list[str]:
        """The text under the table. The last is the guarantee."""
        key = ["Counts are noisy."]
        if any(release.has_inference for release in self._releases.values()):
            key.insert(0, "Standard errors, in parentheses, include the privacy noise.")
            levels = (f"{'*' * count} p < {level:g}" for count, level in enumerate(self._stars, 1))
            key += [f"{', '.join(levels)}."] if self._stars else []
        families = dict.fromkeys(FAMILIES[release.family] for release in self._releases.values())
        key += [
            f"Coefficients of {it.model} are on the scale of the log {it.scale}."
            for it in families
            if it.scale
        ]
        warned = defaultdict(list)
        for name, release in self._releases.items():
            for warning in notes.warnings(release):
                warned[warning].append(name)
        warnings = (f"{footnote.models(names)}. {warning}" for warning, names in warned.items())
        return [" ".join(key), *warnings, self.guarantee()]

    def _cells(self, estimate: float, error: float | None, p: float) -> tuple[str, str]:
        """There are enough decimals for two digits of the error, so no figure is rounded to nothing."""
        if error == math.inf:
            return "unidentified", ""
        decimals = max(self._digits, 1 - math.floor(math.log10(error or abs(estimate) or 1)))
        if decimals > max(self._digits, 8) or abs(estimate) >= 1e9:
            value, spread = display.precise(estimate, error or 0, 3), f"{error or 0:.2g}"
        else:
            value, spread = f"{estimate:.{decimals}f}", f"{error or 0:.{decimals}f}"
        stars = "*" * sum(p < level for level in self._stars)
        return Number(value + stars), Number(f"({spread})") if error else ""

    def _terms(self) -> list[tuple[str, list[tuple[str, str]]]]:
        """In the order in which they first appear, with the intercept last."""
        columns = []
        for release in self._releases.values():
            figures, names = display.columns(release), display.names(release)
            errors = figures.get("std_error", [None] * len(names))
            p = figures.get("p", [1.0] * len(names))
            shown = display.shown(release)
            columns.append(
                {names[at]: self._cells(figures["estimate"][at], errors[at], p[at]) for at in shown}
            )
        terms = sorted(dict.fromkeys(term for column in columns for term in column), key="Intercept".__eq__)
        return [(self._label(term), [column.get(term, ("", "")) for column in columns]) for term in terms]

    def _label(self, name: str) -> str:
        return self._labels.get(name, name)

    def _head(self) -> list[Row]:
        outcomes = [self._label(release.label or "") for release in self._releases.values()]
        families = [release.family for release in self._releases.values()]
        models = [["Model", *(FAMILIES[family].model for family in families)]] * (
            set(families) != {"gaussian"}
        )
        return [["", *self._releases], *[["Outcome", *outcomes]] * any(outcomes), *models]

    def _foot(self) -> list[Row]:
        releases = self._releases.values()
        rows = [
            [f"{self._label(effect)} effects", *("yes" if effect in it.effects else "no" for it in releases)]
            for effect in dict.fromkeys(effect for release in releases for effect in release.effects)
        ]
        for facts in (
            [{name: Number(value) for name, value in display.sizes(it).items()} for it in releases],
            [{"Errors": it.error_kind} if it.has_inference else {} for it in releases],
            [{} if it.offset is None else {"Offset": self._label(it.offset)} for it in releases],
            [{"Weighted": "yes"} if it.weighted else {} for it in releases],
            [display.spending(it) for it in releases],
        ):
            names = sorted(dict.fromkeys(name for each in facts for name in each), key="RMSE".__eq__)
            rows += [[name, *(each.get(name, "") for each in facts)] for name in names]
        return list(rows)

    def _sheet(self) -> writers.Sheet:
        body: list[Row] = []
        for term, cells in self._terms():
            estimates, errors = zip(*cells, strict=True)
            body += [[term, *estimates], *[["", *errors]] * any(errors)]
        return writers.Sheet([self._head(), body, self._foot()], self.notes)

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """A `table` environment, for a document that loads the package booktabs. `caption` is plain text."""
        return writers.as_latex(self._sheet(), caption, label)

    def to_markdown(self) -> str:
        return writers.as_markdown(self._sheet())

    def to_html(self) -> str:
        """A fragment, with no script and no style sheet."""
        return writers.as_html(self._sheet())

    def to_pandas(self) -> pd.DataFrame:
        """The table's text, with a column for each model and one row for each term. `attrs` has the notes."""
        import pandas as pd

        terms = ([term, *(" ".join(cell).strip() for cell in cells)] for term, cells in self._terms())
        rows = [[str(cell) for cell in row] for row in [*terms, *self._head()[1:], *self._foot()]]
        frame = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], list(self._releases))
        frame.attrs.update(notes=self.notes, guarantee=self.guarantee())
        return frame

    def __repr__(self) -> str:
        return writers.as_text(self._sheet())

    def _repr_html_(self) -> str:
        return self.to_html()
