"""What to change, the most pressing first."""

from __future__ import annotations

import re
from collections.abc import Callable

from issp_spark.diagnosis.findings import Culprit, Dependency, Findings
from issp_spark.fitting.forecast import Forecast
from issp_spark.release.formats import INTERCEPT

NOTHING = "Nothing. A fit of this table should be released, with every term identified."
NOISY = 2.0  # times the noise that light tails would give
FAR = 3.0  # standard errors beyond what the noise explains
LARGER_BUDGETS = (0.1, 0.2, 0.5, 1, 2, 3, 5, 10)
_LEVEL = re.compile(r"([^:]+)\[T\.(.*)\]|(C\([^:]+\))\[(.*)\]|([^(=]+)=(.+)")


def advise(found: Findings, forecast: Callable[[float], Forecast], *, by_id: bool) -> tuple[str, ...]:
    """`forecast` gives that of this table at an epsilon. Any advice that `found` has already is kept."""
    trials, expected = found.trials, forecast(found.epsilon)
    refused, noise = trials.released < trials.run, trials.noise_ratio or 0
    noisy = noise > max(0.5, NOISY * (trials.light_tailed_ratio or 0))
    far = (trials.distance or 0) > FAR + 2 * noise
    small = refused and (found.method != "issp" or not expected.possible)
    advice = _skipped(found, by_id) + ([_too_small(found, forecast)] if small else []) + list(found.advice)
    if found.family != "gaussian" and refused and expected.possible:  # it may be for its labels
        advice = [*_skipped(found, by_id), str(trials.refusal), *found.advice]
    if refused and not small:
        advice.append(
            "ISSP alone refuses tables with collinear columns or many extreme rows, and by chance those near "
            "the smallest that the budget allows. Leave method out: the default fits them."
        )
    advice += [_dependency(dependency, found) for dependency in found.dependencies]
    explained = {name for each in found.dependencies for name in (each.column, *each.others)}
    blamed = [
        culprit
        for culprit in found.culprits
        if culprit.column in trials.unidentified
        or (culprit.harmful and (noisy or far or (refused and not small)))
    ]
    advice += [_culprit(culprit, found) for culprit in blamed]
    explained |= {culprit.column for culprit in blamed} | ({INTERCEPT} if explained or blamed else set())
    if faint := [repr(term) for term in trials.unidentified if term not in explained]:
        advice.append(
            f"At this budget the table says too little about {', '.join(faint)}, so a fit leaves them "
            f"unidentified. Pool rare levels, drop near-copies of other columns, or raise epsilon.{_other_cause(found)}"
        )
    if (
        trials.clipping_mattered
        and not blamed
        and found.label not in explained
        and found.family == "gaussian"
    ):
        advice.append(f"Clipping mattered, as it does when the label is skewed. {_tame(found.label, found)}")
    if far and found.culprits and not blamed:
        names = ", ".join(repr(culprit.column) for culprit in found.culprits[:3])
        advice.append(
            f"A few rows with extreme values of {names} decide least squares. A private fit down-weights them, "
            "so the two differ. If those rows are errors, no change is needed."
        )
    if noise > NOISY and not (blamed or refused):
        advice.append(
            "The privacy noise is well above the sampling error. For narrower intervals, use more "
            f"{_units(found)[1]}, fewer terms or a larger epsilon."
        )
    return tuple(dict.fromkeys(advice)) or (NOTHING,)


def _other_cause(found: Findings) -> str:
    if found.fixed_effects:
        return " A term that never changes within a person is absorbed by the fixed effects, so drop it."
    return " A term that separates the outcome is unidentified too." * (found.family != "gaussian")


def _level(name: str) -> tuple[str, str]:
    """The category and the level of an indicator, as the job or a formula names it; else `name` and ""."""
    match = _LEVEL.fullmatch(name)
    category, level = (part for part in match.groups() if part is not None) if match else (name, "")
    return category, level


def _units(found: Findings) -> tuple[int, str]:
    return (found.rows_used, "rows") if found.people is None else (found.people, "people")


def _skipped(found: Findings, by_id: bool) -> list[str]:
    # The indicators of one category are missing together, and an interaction with its factors.
    invalid = {_level(each.name)[0]: each.invalid for each in found.columns}
    invalid = {
        name: count for name, count in invalid.items() if name.partition(":")[0] not in set(invalid) - {name}
    }
    advice = [
        f"{name!r} has no usable value in {count / found.rows:.0%} of the rows, which a fit "
        "skips. Fill it with a fixed value or drop it; for a category, list more levels or add '*'."
        for name, count in sorted(invalid.items(), key=lambda item: -item[1])[:3]
        if count > 0.2 * found.rows
    ]
    if found.invalid_labels:
        allowed = "from 0 to 1" if found.family == "binomial" else "0 or more"
        advice.append(
            f"In {found.invalid_labels:,} {_units(found)[1]} the label is not {allowed}. A fit skips such rows, and "
            "is refused if they are many. Recode the label, or make those values missing."
        )
    if by_id and not advice and found.rows_used < 0.5 * found.rows:
        advice.append(
            "Most rows have no privacy id, or are beyond the cap on each person's rows. The default method "
            "needs no cap: without one it uses all the rows of each person."
        )
    return advice


def _too_small(found: Findings, forecast: Callable[[float], Forecast]) -> str:
    (count, units), expected = _units(found), forecast(found.epsilon)
    if expected.possible:
        return (
            f"The table's {count:,} usable {units} are near the fewest that this budget allows, so a fit can be "
            f"refused by chance. Use more {units}, fewer features or a larger epsilon."
        )
    needed = f"at least {expected.minimum_rows:,}" if expected.minimum_rows else "far more"
    enough = next((each for each in LARGER_BUDGETS if each > found.epsilon and forecast(each).possible), None)
    other = (
        f", or raise epsilon to {enough:g}"
        if enough
        else f"; even epsilon = {LARGER_BUDGETS[-1]} is too little"
    )
    return (
        f"The table is too small: it has {count:,} usable {units}, and this budget needs {needed}. "
        f"Use more {units} or fewer features{other}."
    )


def _dependency(dependency: Dependency, found: Findings) -> str:
    name, others = dependency.column, ", ".join(map(repr, dependency.others))
    few = f" in all but {dependency.exceptions:,} of the rows" if dependency.exceptions else ""
    if name == found.label:
        if others:
            return f"The label is a linear function of {others}{few}. Drop the feature that gives it away."
        return f"The label is constant{few}, so there is nothing to fit. Check the label and the row filter."
    category, level = _level(name)
    lost = [repr(term) for term in found.trials.unidentified if term in (name, *dependency.others)]
    cost = f" As it is, a fit leaves {', '.join(lost)} unidentified; the other terms hold." if lost else ""
    if level and not others and _spread(name, found)[2] != 1:  # always 1 means that there is no reference
        state = f"is too rare: it is constant{few}" if few else "matches no row"
        return f"The level {name!r} {state}. Check its spelling, or take it off the list and pool it with '*'.{cost}"
    if level and all(_level(other)[0] == category for other in dependency.others):
        return (
            f"The reference level of {category!r}, the first listed, is absent{few}. "
            f"Check its spelling, or put a common level first and pool this one with '*'.{cost}"
        )
    if not others:
        return f"{name!r} is constant{few}. Drop it.{cost}"
    return f"{name!r} is a linear function of {others}{few}. Drop one of these columns.{cost}"


def _culprit(culprit: Culprit, found: Findings) -> str:
    name = culprit.column
    category, level = _level(name)
    if level and culprit.value == 0:
        return f"The reference level of {category!r} is rare. Put a common level first, and pool this one with '*'."
    if level == "*":
        return f"Too few rows fall under {name!r}. Pool another level with it, or take '*' off the list."
    if level:
        return f"The level {name!r} is rare. Take it off the list, and pool it with others under '*'."
    if culprit.value is not None:
        return (
            f"{name!r} has the rare value {culprit.value:g}. If that stands for a missing value, make it "
            "missing (--missing). If the column is an indicator, drop it or merge it with another."
        )
    return f"{name!r} has wild tails. {_tame(name, found)}"


def _tame(name: str, found: Findings) -> str:
    least, low, _, high, _ = _spread(name, found)
    shrink = "Take its logarithm" if least > 0 else "Take log1p of it"
    if least <= -1:
        shrink = "A logarithm would skip its negative values, so shift it first"
    return (
        f"{shrink}, or clip it (--clip) to a range that you know from outside the data. The middle 98% of it "
        f"lies from {low:.3g} to {high:.3g}."
    )


def _spread(name: str, found: Findings) -> tuple[float, ...]:
    return next(column.spread or (0.0,) * 5 for column in found.columns if column.name == name)
