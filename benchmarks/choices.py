"""What the command line chose for the parts that repeat fits: all but those that are timed."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed

from benchmarks import markdown, tables
from issp_spark import Release, ReleaseRefused, fit_arrays
from issp_spark.errors import UnidentifiedWarning

DELTA = 1e-6
T = TypeVar("T")


@dataclass(frozen=True)
class Choices:
    """What is left empty falls to each part's default."""

    names: Sequence[str] = ()  # of tables, or of their groups
    epsilons: Sequence[float] = ()
    fits: int | None = None
    processes: int = 2
    draw: int = 2  # of the corpus
    families: Sequence[str] = ()

    def among(self, names: Iterable[str]) -> list[str]:
        chosen = {name for word in self.names for name in tables.GROUPS.get(word, [word])}
        return [name for name in names if name in chosen or not chosen]

    def count(self, table: tables.Table, most: int) -> int:
        """By default `most` fits, or a half of that past a million values and a fifth past five million."""
        return self.fits or most // (1 if table.x.size <= 1e6 else 2 if table.x.size <= 5e6 else 5)

    def repeat(self, work: Callable[..., T | None], count: int, *arguments: Any) -> list[T]:
        """The results of `work(turn, *arguments)` that are not None."""
        results = Parallel(self.processes)(delayed(work)(turn, *arguments) for turn in range(count))
        return [result for result in results if result is not None]


def loaded(names: Iterable[str]) -> Iterator[tuple[str, tables.Table]]:
    """Each table in turn. One that cannot be had gets a row that says why."""
    for name in names:
        try:
            table = tables.load(name)
        except FileNotFoundError as error:
            markdown.row(name, f"not run: {error}")
        else:
            yield name, table


def default_fit(table: tables.Table, epsilon: float, errors: str | None = None) -> Release | None:
    """An unseeded fit, by person if the table has people; None if it is refused."""
    options = {"privacy_ids": table.people, "covariance_type": errors, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnidentifiedWarning)  # the parts count these fits
        try:
            return fit_arrays(table.x, table.y, epsilon=epsilon, delta=DELTA, **options)
        except ReleaseRefused:
            return None
