"""Indicator columns for categories whose levels the user lists. Each row is encoded on its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.ml import Transformer
from pyspark.ml.param import Param, Params
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from issp_spark.cells.levels import check_categories, check_matching, indicator_names
from issp_spark.common.names import require_column
from issp_spark.common.parameters import documented
from issp_spark.spark.ml.persistence import SavedAsJson
from issp_spark.spark.sql.matching import indicators, level_position
from issp_spark.spark.sql.quoting import quoted


@documented(
    categories="The public levels of each column, the reference first.",
    matching="'folded', the default, ignores letter case, Unicode form and spaces; under 'exact' case matters.",
)
class CategoryEncoder(Transformer, SavedAsJson):
    """Stands in for StringIndexer with OneHotEncoder, whose levels come from the data and so would leak.

        encoded = CategoryEncoder(categories={"origin": ["EWR", "JFK", "*"]}).transform(df)

    This appends the columns `origin=JFK` and `origin=*`, which `getOutputCols()` names. `*` pools the values
    that are not listed. A row with a missing value, or an unlisted one and no `*`, gets NaN: a fit skips
    it and a model predicts null for it. A VectorAssembler in between needs `handleInvalid="keep"`.
    """

    categories: Param[dict[str, list[str]]] = Param(
        Params._dummy(), "categories", "each column's levels, the reference first", check_categories
    )
    matching: Param[str] = Param(
        Params._dummy(),
        "matching",
        "'folded': whatever the letter case, Unicode form and spaces; 'exact': letter case matters",
        check_matching,
    )

    def __init__(
        self, *, categories: Mapping[str, Sequence[Any]] | None = None, matching: str | None = None
    ) -> None:
        super().__init__()
        self._setDefault(matching="folded")
        if matching is not None:
            self.setMatching(matching)
        if categories is not None:
            self.setCategories(categories)

    @classmethod
    def _from_state(cls, document: dict[str, Any]) -> CategoryEncoder:
        return cls()._setDefault(matching="exact")  # unless the document has a default of its own

    def setMatching(self, value: str) -> CategoryEncoder:
        return self._set(matching=value)

    def getMatching(self) -> str:
        return self.getOrDefault(self.matching)

    def setCategories(self, value: Mapping[str, Sequence[Any]]) -> CategoryEncoder:
        return self._set(categories=value)

    def getCategories(self) -> dict[str, list[str]]:
        if not self.isDefined(self.categories) or not self.getOrDefault(self.categories):
            raise ValueError("Set categories, such as categories={'origin': ['EWR', 'JFK', '*']}.")
        return check_categories(self.getOrDefault(self.categories))

    def getOutputCols(self) -> list[str]:
        """The columns that `transform` appends, for featuresCols or VectorAssembler's inputCols."""
        return [
            feature
            for name, levels in self.getCategories().items()
            for feature in indicator_names(name, levels)
        ]

    def _transform(self, dataset: DataFrame) -> DataFrame:
        fields = dataset.schema.fields
        names = [field.name for field in fields]
        taken = {name.lower() for name in names}
        for feature in self.getOutputCols():
            if feature.lower() in taken:
                raise ValueError(
                    f"The column {feature!r} would appear twice; Spark ignores letter case in names. "
                    "Drop it from the table, or list the level once."
                )
            taken.add(feature.lower())
        helper = "_issp_level"
        for name, levels in self.getCategories().items():
            field = fields[require_column(name, names)]
            position = level_position(name, quoted(field.name), field.dataType, levels, self.getMatching())
            features = {new: F.expr(sql) for new, sql in indicators(name, helper, levels).items()}
            dataset = dataset.withColumn(helper, F.expr(position)).withColumns(features).drop(helper)
        return dataset
