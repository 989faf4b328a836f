"""What a reader must know about a release, in the words that the summary, the report and the JSON share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from issp_spark.errors import NotAvailable
from issp_spark.formula.coding import Coding
from issp_spark.release.families import FAMILIES
from issp_spark.release.figures import Figures

_ASSUMED = {
    "classical": "they assume independent rows whose errors have equal variances",
    "robust": "they assume independent rows, and allow unequal variances",
    "clustered": "they assume independent people, and allow unequal variances and any dependence among one "
    "person's rows",
}
_MODEL_ASSUMED = {
    "binomial": "they assume independent rows, and that the model is right",
    "poisson": "they assume independent rows, each with a variance equal to its mean",
}
_SEPARATION = {
    "binomial": "they separate the outcome: it is always 0, or always 1, where they apply",
    "poisson": "they separate the outcome: it is always 0 where they apply",
}
_CLIPPING_OF_EVENTS = (
    "Clipping mattered: the rows that the fit down-weighted pull one way, as they do when an outcome is rare or "
    "a count has a long tail, so the estimates may differ from maximum likelihood. The intervals allow for the "
    "usual size of that bias."
)
_PREFER_ROBUST = (
    "Real variances are seldom equal, and then these intervals miss too often. Prefer robust errors: fit with "
    'covariance_type="robust".'
)
_CLIPPING = (
    "Clipping mattered: a few extreme rows may decide the least squares fit, and a private fit has to down-weight "
    "them. So the estimates may be biased, perhaps by more than the intervals allow for. The usual causes are a "
    "skewed label or feature (try its logarithm), a label that is nearly always the same, and very uneven weights."
)


def guarantee(privacy: Mapping[str, Any]) -> str:
    if not privacy["private"]:
        return "NOT PRIVATE: the noise came from an insecure seed, so there is no guarantee. Do not publish this."
    unit = "one row" if privacy["unit"] == "row" else "all the rows of one person"
    change = "adding, removing or replacing" if privacy["neighbors"] == "replace" else "adding or removing"
    further = "Each further fit" if privacy["share"] == 1 else "That covers all the parts. Each other fit"
    return (
        f"Differentially private with epsilon = {privacy['epsilon']:g} and delta = {privacy['delta']:g}: "
        f"{change} {unit} changes the chance of any result by at most a factor of "
        f"{math.exp(min(privacy['epsilon'], 700)):.3g}, plus {privacy['delta']:g}. {further} on the same "
        "people adds its own epsilon and delta."
    )


def unidentified(release: Figures) -> str:
    cause, fix = "they are collinear, constant or too rare", ""
    if release.fixed_effects:
        cause = "they never change within a person, or are collinear or too rare"
        fix = " The fixed effects absorb a term that is constant for each person, so take it out."
    elif release.family != "gaussian":
        cause += f", or {_SEPARATION[release.family]}"
        fix = " Take such a term out, or pool its level with another."
    return (
        f"Unidentified: {', '.join(release.unidentified)}. The table does not pin these down, because {cause}. "
        f"Do not interpret their estimates; the other terms and the predictions hold.{fix}"
    )


def model(release: Figures) -> list[str]:
    """How to read the figures of a model that is not plain least squares."""
    if release.fixed_effects:
        return [
            "Each person has an intercept of their own, which is not released and is left out of predictions. "
            "People with one row are left out of the fit and its counts."
        ]
    if (family := FAMILIES[release.family]).ratio is None:
        return []
    return [
        f"Coefficients are on the scale of the log {family.scale}, and the {family.ratio} is exp(coef). "
        "marginal_effects() gives the average effects on the prediction."
    ]


def warnings(release: Figures) -> list[str]:
    """What is wrong with this fit in particular."""
    clipping = _CLIPPING if release.family == "gaussian" else _CLIPPING_OF_EVENTS
    return [unidentified(release)] * bool(release.unidentified) + [clipping] * release.clipping_mattered


def assumptions(release: Figures) -> list[str]:
    """Which errors the release shows and what they assume, or why it has none."""
    privacy = release.privacy
    try:
        release.confidence_intervals()
    except NotAvailable as reason:
        if privacy["calibration"] != "paper":
            return [str(reason)]
        return [
            str(reason),
            f"The noise is that of least squares on errors with a standard deviation of {privacy['plan']['c']:.2g}. "
            "If the label's errors are far smaller, these coefficients are mostly noise.",
        ]
    kind = release.error_kind
    assumed = _ASSUMED[kind]
    if kind == "classical" and release.weighted:
        assumed = (
            "they assume independent rows whose error variances are inversely proportional to the weights"
        )
    if kind == "classical" and release.family != "gaussian":
        assumed = _MODEL_ASSUMED[release.family]
    found = [f"Standard errors are {kind}{' by person' * (kind == 'clustered')}: {assumed}."]
    if kind == "classical" and privacy["unit"] == "person" and privacy["max_rows_per_id"] != 1:
        found.append("One person's rows are seldom independent, so these intervals may be too narrow.")
    if kind == "classical" and release.method != "issp" and release.family != "binomial":
        found.append(_PREFER_ROBUST)
    return [*found, 'The standard errors include the privacy noise; "noise" is its share of their variance.']


def categories(release: Figures) -> list[str]:
    formula = release.formula
    return [] if formula is None else Coding.from_dict(formula).notes()


def payment(release: Figures) -> list[str]:
    share = release.privacy["share"]
    if share == 1:
        return []
    return [
        f"The fit was paid with a part of a split budget, a share of {100 * share:.3g}%. Its epsilon and "
        "delta are those of all the parts together."
    ]


def notes(release: Figures) -> list[str]:
    """All but the guarantee."""
    return [
        *warnings(release),
        *model(release),
        *assumptions(release),
        *categories(release),
        *payment(release),
    ]
