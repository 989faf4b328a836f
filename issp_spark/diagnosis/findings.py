"""What a diagnosis holds. None of it is private."""

from __future__ import annotations

from dataclasses import dataclass

WARNING = (
    "NOT PRIVATE. This shows exact counts and values from the table. Do not publish it. "
    "Choices made from it are outside the privacy guarantee; prefer public or synthetic data."
)


@dataclass(frozen=True)
class ColumnFacts:
    """A feature, the label or the weights. `spread` is its least value, 1st, 50th and 99th percentile, and greatest."""

    name: str
    invalid: int  # rows where it is missing, NaN or infinite
    spread: tuple[float, ...] | None


@dataclass(frozen=True)
class Reading:
    """How a column of the input was read."""

    name: str
    read_as: str
    empty: int
    unusable: int  # text that is no number, or a level that is not listed
    example: str | None  # of an unusable cell


@dataclass(frozen=True)
class Dependency:
    """`column` is a linear function of `others`, and constant if there are none, in all but a few rows."""

    column: str
    others: tuple[str, ...]
    exceptions: int


@dataclass(frozen=True)
class Culprit:
    """A column that is the main reason why some rows are extreme."""

    column: str
    rows: int
    largest: float  # the worst of them, as a multiple of the threshold that light tails would give
    value: float | None  # the value that they all have, if they share one
    harmful: bool  # more of them than a fit down-weights


@dataclass(frozen=True)
class ExtremeRow:
    leverage: float  # as a multiple of the mean
    residual: float  # its size, as a multiple of the root mean square
    column: str | None  # the culprit, unless light tails would explain the row


@dataclass(frozen=True)
class Trials:
    """Fits with seeded noise, whose coefficients are thrown away."""

    run: int
    released: int
    noise_ratio: float | None  # their median privacy noise over sampling error
    light_tailed_ratio: float | None  # the forecast of that for light tails
    distance: float | None = None  # their median distance from OLS, in its classical standard errors
    unidentified: tuple[str, ...] = ()  # in at least half of those released
    clipping_mattered: bool = False  # likewise
    refusal: str | None = None  # the reason for the last one


@dataclass(frozen=True, repr=False)
class Findings:
    """The fields of a Diagnosis, and all that its views need."""

    label: str
    epsilon: float
    delta: float
    budget_assumed: bool
    rows: int
    rows_used: int
    columns: tuple[ColumnFacts, ...]
    dependencies: tuple[Dependency, ...]
    culprits: tuple[Culprit, ...]
    extreme_rows: tuple[ExtremeRow, ...]
    trials: Trials
    advice: tuple[str, ...] = ()
    source: str | None = None
    readings: tuple[Reading, ...] = ()
    method: str = "auto"
    people: int | None = None  # where a fit takes each person as one unit
    family: str = "gaussian"
    fixed_effects: bool = False
    invalid_labels: int = 0  # the units that have a label which the family cannot have
