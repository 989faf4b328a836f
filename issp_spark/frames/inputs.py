"""Arrays and data frames in memory, checked and ready to fit. spark/inputs.py does the same for Spark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from issp_spark.cells.columns import FrameColumns, is_frame
from issp_spark.cells.ids import person_codes
from issp_spark.cells.inference import require_settled_kind, require_whole_codes
from issp_spark.common.names import apart_from_twins
from issp_spark.common.options import FitOptions, check_feature_count
from issp_spark.errors import SchemaError
from issp_spark.fitting.driver import require_id_for_cap
from issp_spark.fitting.layout import CONSTANT, Layout, require_numeric_label, require_one_model
from issp_spark.fitting.prepared import Input, Opened
from issp_spark.formula.coding import Coding
from issp_spark.formula.factors import FOUND, columns_of
from issp_spark.formula.model_matrix import (
    factor_matrix,
    factor_values,
    features_of,
    level_cells,
    require_times,
)
from issp_spark.frames.array_checks import (
    checked_arrays,
    require_numeric_y,
    require_one_index,
    stacked,
    vector,
)
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.rounds.marks import Marks, count_marks
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.sparse.expansion import Expansion


def array_input(
    X: Any,
    y: Any,
    options: FitOptions,
    *,
    names: Sequence[str] | None = None,
    formula: str | None = None,
    privacy_ids: Any = None,
    weights: Any = None,
    offset: Any = None,
) -> Input:
    """The arguments of fit_arrays."""
    require_id_for_cap(options, privacy_ids is not None, "privacy_ids")
    require_one_index(X=X, privacy_ids=privacy_ids, weights=weights, offset=offset)
    if formula is not None:
        require_one_model(formula, names, y)
        table = _columns(X)
        rows = _Rows(table.rows, privacy_ids, weights, None, offset)
        name, *reserved = (getattr(each, "name", None) for each in (privacy_ids, weights, offset))
        layout = Layout(table, options, formula=formula, privacy_id=name, reserved=reserved)
        return rows.of_layout(table, layout)
    if y is None:
        raise ValueError("Give y, the label of each row of X, or else a formula.")
    require_one_index(y=y, privacy_ids=privacy_ids, weights=weights, offset=offset)
    if options.family != "gaussian":
        require_numeric_y(y, options.family)
    features, label, names = checked_arrays(
        X, y, names, intercept=options.fit_intercept or options.fixed_effects
    )
    return _Rows(len(label), privacy_ids, weights, None, offset).of_arrays(features, label, names, options)


def frame_input(
    data: Any,
    options: FitOptions,
    *,
    features: Sequence[str] | None = None,
    label: str | None = None,
    formula: str | None = None,
    found: Sequence[str] = (),
    categories: Mapping[str, Sequence[Any]] | None = None,
    privacy_id: str | None = None,
    weights: str | None = None,
) -> Input:
    """A pandas, polars or Arrow table, and the names of its columns."""
    require_one_model(formula, features, label)
    require_id_for_cap(options, privacy_id is not None, "privacy_id")
    table = _columns(data)
    ids = None if privacy_id is None else table.series(privacy_id)
    weight, shift = (None if name is None else table.numbers(name) for name in (weights, options.offset))
    protected = None if privacy_id is None else apart_from_twins(privacy_id, table.findable)
    rows = _Rows(table.rows, ids, weight, protected, shift)
    if formula is not None or found or categories:
        layout = Layout(
            table,
            options,
            formula=formula,
            features=features,
            label=label,
            found=found,
            categories=categories,
            privacy_id=privacy_id,
            reserved=[weights, options.offset],
        )
        return rows.of_layout(table, layout, found)
    if isinstance(features, str) or features is None:
        raise ValueError(f"For a table in memory the features are a list of columns, such as [{features!r}].")
    require_numeric_label(table, str(label), options.family)
    constant = options.fit_intercept or options.fixed_effects
    names = [name for name in features if not (constant and name == CONSTANT)]
    check_feature_count(len(names))
    if len({table.find(name) for name in [*names, str(label)]}) <= len(names):
        raise SchemaError("A column is listed twice among the label and the features. List each once.")
    return rows.of_arrays(stacked(table, names), table.numbers(str(label)), names, options)


def _columns(data: Any) -> FrameColumns:
    if not is_frame(data):
        raise SchemaError(
            f"Expected a pandas, polars or Spark DataFrame, but got a {type(data).__name__}. "
            "For arrays, use fit_arrays(X, y)."
        )
    return FrameColumns(data)


class _Rows:
    """Whose each row is, what it weighs, and its offset."""

    def __init__(self, rows: int, ids: Any, weights: Any, id_column: str | None, offset: Any) -> None:
        self.number, self.id_column = rows, id_column
        name = "privacy_ids" if id_column is None else f"The privacy id column {id_column!r}"
        self.people = None if ids is None else person_codes(ids, rows, name)
        self.weights = None if weights is None else vector("weights", weights, rows)
        self.offset = None if offset is None else vector("offset", offset, rows)

    def _opened(
        self,
        x: np.ndarray,
        y: np.ndarray,
        names: list[str],
        coding: Coding | None,
        options: FitOptions,
        random: Randomness,
    ) -> Opened:
        """With a `coding`, the columns of `x` are its factors."""
        by_id: dict[str, Any] = {}
        if self.people is not None:
            by_id = {"cap": options.cap, "by_person": options.refined, "secret": random.secret()}
        model: dict[str, Any] = {
            "family": options.family,
            "offset": self.offset,
            "within": options.fixed_effects,
        }
        expansion = None if coding is None else Expansion.of(coding.products, len(coding.factors))
        table = ArrayTable(
            x, y, weights=self.weights, people=self.people, expansion=expansion, **by_id, **model
        )
        if coding is None:
            return Opened(table, names, None, lambda: (x, y, self.weights, self.people))
        return Opened(
            table, names, coding.to_dict(), lambda: (features_of(coding, x.T), y, self.weights, self.people)
        )

    def of_arrays(self, x: np.ndarray, y: np.ndarray, names: list[str], options: FitOptions) -> Input:
        def open_table(random: Randomness, _: RenyiLedger | None) -> Opened:
            return self._opened(x, y, names, None, options, random)

        return Input(options, open_table, self.people is not None, self.id_column)

    def of_layout(self, table: FrameColumns, layout: Layout, found: Sequence[str] = ()) -> Input:
        by_id = self.people is not None
        for name in columns_of([layout.response, *layout.factors], numeric=False):
            table.distinct(name)  # a type that Arrow cannot group stops the fit before it is charged
            require_whole_codes(table, name)
        require_times([layout.response, *layout.factors], table)
        for factor in (
            factor for factor in layout.factors if factor.kind == FOUND and not factor.is_computed
        ):
            require_settled_kind(
                table, factor.column, self.people, marked=factor.marked or factor.column in found
            )

        def open_table(random: Randomness, ledger: RenyiLedger | None) -> Opened:
            secret = random.secret() if layout.found_columns else 0
            coding, names = layout.settle(partial(self._marks, table, layout, secret), ledger, by_id=by_id)
            x = factor_matrix(coding, table).T
            return self._opened(
                x, factor_values(layout.response, table), names, coding, layout.options, random
            )

        return Input(layout.options, open_table, by_id, self.id_column, layout)

    def _marks(self, table: FrameColumns, layout: Layout, secret: int, marks: int, most: int) -> Marks:
        valid = np.ones(self.number, dtype=bool) if self.people is None else self.people >= 0
        for factor in layout.known_factors:
            valid &= np.isfinite(factor_values(factor, table))
        if self.weights is not None:
            valid &= np.isfinite(self.weights) & (self.weights > 0)
        columns = [level_cells(factor, table).keys(factor.column) for factor in layout.found_factors]
        return count_marks(columns, valid, self.people, secret, marks, most)
