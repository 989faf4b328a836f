"""A table as it is stored: in parts, each with one layout. Expressions here and above are SQL strings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from issp_spark.common.names import did_you_mean, find_column
from issp_spark.spark.sql.quoting import quoted


@dataclass(frozen=True)
class Stored:
    """A column. `name` is as the input spells it, and `labels` are a survey file's names for its codes."""

    name: str
    sql: str
    kind: T.DataType = field(default_factory=T.StringType)
    labels: Mapping[Any, str] = field(default_factory=dict)
    json_array: bool = False

    @property
    def is_text(self) -> bool:
        return isinstance(self.kind, (T.StringType, T.NullType))

    @property
    def codes(self) -> dict[Any, str]:
        """The labels without those of a number's missing values, such as Stata's .a."""
        return {code: label for code, label in self.labels.items() if isinstance(code, str) == self.is_text}

    @property
    def text(self) -> str:
        return self.sql if isinstance(self.kind, T.StringType) else f"string({self.sql})"


@dataclass(frozen=True)
class Part:
    """`faults` maps the message for a line that cannot be read to the condition that finds one."""

    df: DataFrame
    columns: Sequence[Stored]
    format: str
    description: str
    delimiter: str = ","
    faults: Mapping[str, str] = field(default_factory=dict)
    file: str | None = None  # one of its files, where other files have other columns
    unread: Sequence[str] = ()  # columns that were not loaded

    def find(self, name: str) -> Stored | None:
        # In JSON one row can add a key, which must not take the place of the one that the others use.
        place = find_column(name, [each.name for each in self.columns], exact_wins=self.format != "json")
        return None if place is None else self.columns[place]

    def require(self, name: str) -> Stored:
        if stored := self.find(name):
            return stored
        if self.file is None:
            raise ValueError(f"The table has no column {name!r}.{self.hint(name)}")
        raise ValueError(
            f"{self.file} has no column {name!r}, so its rows would be lost.{self.hint(name)} The files differ "
            "in their columns: give the column one name in all, or leave that file out."
        )

    def hint(self, name: str) -> str:
        return did_you_mean(name, [*(each.name for each in self.columns), *self.unread])


def stored_as(fields: Sequence[T.StructField]) -> list[Stored]:
    return [Stored(each.name, quoted(each.name), each.dataType) for each in fields]
