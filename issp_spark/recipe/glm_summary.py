"""The rounds around a logit or Poisson fit: a check of the labels before it, and its summary after it."""

from __future__ import annotations

from issp_spark.mechanism import refusals
from issp_spark.mechanism.gate import Gate
from issp_spark.privacy.ledger import refusal

LABEL_PARTS = (0.001, 0.004, 0.016)  # each count of invalid labels is taken only if the last left a doubt
MANY_INVALID = 0.01  # of the units


def require_valid_labels(gate: Gate) -> None:
    """Refuse if many units have a label that the family cannot have: without them the fit would mislead."""
    many, total, spent = MANY_INVALID * max(gate.units, 0), 0.0, 0.0
    for part in LABEL_PARTS:
        total, spent = total + part * gate.count_invalid(part), spent + part
        count, sigma = total / spent, gate.sigma(spent)
        if count > max(many, 4.5 * sigma):
            reason = refusals.invalid_labels(gate.family, count, gate.by_person)
            raise refusal(reason, gate.terms.epsilon, gate.terms.delta, share=gate.terms.share)
        if count < max(many, 1.3 * sigma):
            return
