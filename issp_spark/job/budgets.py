"""The job's budget file: what a fit pays with, and the text of `issp-spark budget`."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from issp_spark.privacy.budget import Budget, PrivacyBudget
from issp_spark.privacy.budget.account import exact_shares
from issp_spark.privacy.budget.protection import Protection


def payer(settings: Mapping[str, Any]) -> Budget | None:
    """The file is never made here: a fresh one on each run or container would reset the count."""
    if "budget" not in settings:
        if "part" in settings:
            raise ValueError("--part needs --budget, the file of a budget that is split.")
        return None
    budget = PrivacyBudget.open(settings["budget"])
    parts = budget.parts
    if "part" not in settings:
        if parts and "epsilon" not in settings:
            raise ValueError(f"The budget is split. Say which part pays: --part N, from 1 to {len(parts)}.")
        return budget
    if not parts:
        raise ValueError(
            f"The budget in {budget.path} has no parts. Leave --part out, or split it with "
            "`issp-spark budget FILE --split N`."
        )
    if not 1 <= settings["part"] <= len(parts):
        raise ValueError(f"--part must be from 1 to {len(parts)}, but is {settings['part']}.")
    if "epsilon" in settings or "delta" in settings:
        raise ValueError("--part sets the fit's privacy itself, so leave --epsilon and --delta out.")
    return parts[settings["part"] - 1]


def keep(settings: Mapping[str, Any]) -> PrivacyBudget:
    """Open the budget, after making it if totals are given, and split it if asked."""
    if "split" in settings:
        exact_shares(settings["split"])  # bad shares must not leave a new file behind
    if "epsilon" in settings:
        budget = PrivacyBudget(settings["epsilon"], settings["delta"], path=settings["budget"])
    else:
        budget = PrivacyBudget.open(settings["budget"])
    if "split" in settings:
        budget.split(settings["split"])
    return budget


def describe(statement: Mapping[str, Any]) -> str:
    """`statement` is a PrivacyBudget's to_dict()."""

    def row(name: str, amount: Mapping[str, Any]) -> str:
        return f"{name:<34}{amount['epsilon']:>12.6g}{amount['delta']:>14.6g}"

    lines = [f"Budget in {statement['path']}", textwrap.fill(statement["guarantee"]["text"], 100), ""]
    lines += [f"{'':<34}{'epsilon':>12}{'delta':>14}  protects", row("total", statement["total"])]
    for charge in statement["charges"]:
        unset = "unknown" if charge["kind"] == "charge" else "no part is spent"
        protects = Protection(**charge["protects"]) if charge["protects"] else unset
        lines.append(f"{row('  {at} {kind}'.format(**charge), charge)}  {protects}")
    lines += [row(name, statement[name]) for name in ("spent", "remaining")]
    if statement["parts"]:
        lines += ["", "part   share"]
    for part in statement["parts"]:
        state = "free"
        if part["spent_at"] is not None:
            state = f"spent {part['spent_at']}, protecting {Protection(**part['protects'])}"
        lines.append(f"{part['number']:>4}  {part['share']:>6.4g}  {state}")
    return "\n".join(lines)
