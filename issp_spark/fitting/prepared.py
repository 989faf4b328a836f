"""Input that has passed every check, and its fit. Arrays, data frames and Spark all come through here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from issp_spark.common.options import FitOptions
from issp_spark.common.progress import progress_bar
from issp_spark.fitting.driver import fit_table
from issp_spark.fitting.layout import Layout
from issp_spark.privacy.budget import Budget, BudgetPart, charged
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.recipe.design import Design
from issp_spark.release import Release
from issp_spark.scan.table import Table


class Opened(NamedTuple):
    table: Table
    names: Sequence[str]
    formula: dict[str, Any] | None
    spell_out: Callable[[], tuple[Any, ...]]

    @property
    def source(self) -> tuple[Any, ...]:
        """With a column for each feature: x, y, weights and people, or df, features, label, id and weight."""
        return self.spell_out()


class Input(NamedTuple):
    """`open` may read rows and, if `finds_levels`, spends from the ledger. So it waits for the charge."""

    options: FitOptions  # a formula may have taken the intercept out
    open: Callable[[Randomness, RenyiLedger | None], Opened]
    by_id: bool
    id_column: str | None = None
    layout: Layout | None = None  # of a formula

    @property
    def finds_levels(self) -> bool:
        return bool(self.layout and self.layout.found_columns)

    @property
    def design(self) -> Design:
        """Once it is open."""
        return self.layout.design if self.layout else Design()


def fit_input(given: Input, budget: Budget | None, progress: bool) -> Release:
    options, by_id = given.options, given.by_id
    random = Randomness(options.insecure_seed)
    named = {
        "id_column": given.id_column,
        "split": budget.split_id if isinstance(budget, BudgetPart) else None,
    }
    with (
        progress_bar(progress),
        charged(
            budget, options, random, by_id=by_id, finds_levels=given.finds_levels, id_column=given.id_column
        ) as ledger,
    ):
        table, names, formula, _ = given.open(random, ledger)
        with table.keeping():
            release = fit_table(
                table,
                names,
                options,
                random,
                by_id=by_id,
                ledger=ledger,
                formula=formula,
                design=given.design,
            )
    return release._with_privacy({key: str(name) for key, name in named.items() if name is not None})
