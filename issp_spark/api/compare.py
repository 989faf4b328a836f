"""Models side by side in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from issp_spark.common.options import check_number, check_whole
from issp_spark.release import Release
from issp_spark.release.comparison import Comparison


def compare(
    models: Iterable[Any] | Mapping[str, Any],
    *,
    names: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    stars: Sequence[float] | None = (0.1, 0.05, 0.01),
) -> Comparison:
    """A table with a column for each model, and the guarantee of all of them together as its footnote.

        table = compare([short, long], names=["Short", "Long"], labels={"educ": "Years of school"})
        print(table)
        table.to_latex(caption="Wages")

    It reads no data and spends nothing. The table also has `to_markdown`, `to_html` and `to_pandas`.

    Args:
        models: Releases or fitted Spark models, in a list, or in a dict by name.
        names: A heading for each model. The default is (1), (2) and so on.
        labels: What to call a term, an outcome or an effect, by its name. They are plain text.
        digits: The least number of decimals. A term gets more if two digits of its standard error need them.
        stars: Up to three p values, each of which adds a star to the estimates under it. None for no stars.
    """
    if isinstance(models, Mapping):
        names, models = list(models) if names is None else names, models.values()
    listed = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    releases = [_release(model) for model in listed]
    if not releases:
        raise ValueError("There are no models to compare. Give a list of releases.")
    if names is None:
        names = [f"({number})" for number in range(1, len(releases) + 1)]
    headings = [] if isinstance(names, str) else [str(name) for name in names]
    if not len(headings) == len(set(headings)) == len(releases):
        raise ValueError(f"names must be a list of {len(releases)} different names, one for each model.")
    if not isinstance(labels, Mapping | None):
        raise ValueError("labels must be a dict from a term's name to what the table should call it.")
    given = () if stars is None or stars is False else stars
    if not isinstance(given, Sequence) or len(given) > 3:
        raise ValueError(
            f"stars must be up to three p values, such as (0.05, 0.01), or None, but is {stars!r}."
        )
    return Comparison(
        dict(zip(headings, releases, strict=True)),
        {name: str(label) for name, label in (labels or {}).items()},
        check_whole("digits", digits, 0),
        sorted({check_number("Each of stars", level, 0, 1) for level in given}, reverse=True),
    )


def _release(model: Any) -> Release:
    release = getattr(model, "release", model)
    if not isinstance(release, Release):
        raise ValueError(
            f"compare takes releases and fitted ISSPRegressionModels, but got a {type(model).__name__}. "
            "Open a saved release with Release.from_dict. A fit that is not private has no place in the table."
        )
    return release
