"""The guarantee of several releases together (docs/proof.md, on a budget's total)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from issp_spark.privacy.budget.account import exact
from issp_spark.privacy.budget.protection import Guarantee, Protection
from issp_spark.release.figures import Figures


@dataclass
class _Payment:
    """One fit's own ε and δ, or those of a split budget with the fits that its parts paid for."""

    terms: tuple[Any, ...]
    privacy: Mapping[str, Any]
    names: list[str]
    share: float


def _payments(releases: Mapping[str, Figures]) -> list[_Payment]:
    """Fits count as one charge only where their ledgers have the same terms and their shares fit in one.

    That is all that the proof asks, so it also serves for releases that do not name their split.
    """
    found: list[_Payment] = []
    for name, release in releases.items():
        privacy = release.privacy
        terms = (
            *map(privacy.get, ("split", "epsilon", "delta", "unit", "neighbors")),
            *map(privacy["plan"].get, ("alpha", "total")),
        )
        room = (each for each in found if each.terms == terms and each.share + privacy["share"] <= 1 + 1e-12)
        if (payment := next(room, None)) is None:
            found.append(payment := _Payment(terms, privacy, [], 0.0))
        payment.names.append(name)
        payment.share += privacy["share"]
        if "id_column" in privacy:
            payment.privacy = privacy
    return found


def models(names: Iterable[str]) -> str:
    *others, last = names
    return f"Models {', '.join(others)} and {last}" if others else f"Model {last}"


def guarantee(releases: Mapping[str, Figures]) -> str:
    """`releases` are by name, and no two are the same."""
    payments = _payments(releases)
    total = Guarantee(
        [
            (exact(it["epsilon"], it["delta"]), Protection(it["unit"], it["neighbors"], it.get("id_column")))
            for it in (payment.privacy for payment in payments)
        ]
    )
    if seeded := [name for name, release in releases.items() if not release.private]:
        spent = (sum(payment.privacy[key] for payment in payments) for key in ("epsilon", "delta"))
        return (
            f"NOT PRIVATE. {models(seeded)} drew noise from an insecure seed, so the epsilon = {next(spent):g} "
            f"and delta = {next(spent):g} that were spent guarantee nothing. Do not publish this."
        )
    sentences = [f"Differentially private: together these models protect {total.brief()}."]
    if total.mixed:
        sentences.append("They differ in what they protect, and this is what holds for all of them.")
    sentences += total.conditions("model")
    for payment in payments:
        if payment.privacy["share"] < 1:
            sentences.append(
                f"{models(payment.names)} spent {100 * payment.share:.3g} percent of a split budget of epsilon = "
                f"{payment.privacy['epsilon']:g} and delta = {payment.privacy['delta']:g}, which counts once "
                "and in full."
            )
    return " ".join([*sentences, "Any other fit on the same people adds its own epsilon and delta."])
