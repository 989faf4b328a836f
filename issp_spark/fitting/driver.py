"""From something that scans to a Release. Arrays and DataFrames both come through here."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.errors import UnidentifiedWarning
from issp_spark.mechanism import refusals
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.mechanism.paper import fit_paper
from issp_spark.mechanism.sharp import SharpGate
from issp_spark.mechanism.variance import private_variance
from issp_spark.privacy.ledger import Ledger, refusal
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger, terms_for
from issp_spark.recipe import glm, refined
from issp_spark.recipe.alone import fit as alone
from issp_spark.recipe.design import Design
from issp_spark.release import Release, notes
from issp_spark.release.formats import FORMAT, INTERCEPT
from issp_spark.scan.table import Table

log = logging.getLogger("issp_spark")


def fit_table(
    table: Table,
    names: Sequence[str],
    options: FitOptions,
    random: Randomness,
    *,
    by_id: bool,
    ledger: RenyiLedger | None = None,
    formula: dict[str, Any] | None = None,
    design: Design | None = None,
) -> Release:
    """`table` must suit `options`, in its cap and its units. `ledger` is that of a refined fit, if it has begun."""
    if options.refined:
        ledger = ledger or RenyiLedger(terms_for(options.epsilon, options.delta), random)
        log.info("Scanning the table", extra={"done": 0.05})
        gate = Gate(table, options, ledger, refined.scan_depth(ledger.terms))
        fit = refined.fit_refined if options.family == "gaussian" else glm.fit_glm
        outcome, share = fit(gate, options, design or Design()), ledger.terms.share
        steps = [{"name": "refined fit", "epsilon": options.epsilon, "delta": options.delta}]
    else:
        account = Ledger(options.epsilon, options.delta)
        outcome, share, steps = _issp_alone(table, options, account, random), 1.0, account.steps
    if not outcome.is_finite:
        raise refusal(refusals.OVERFLOW, options.epsilon, options.delta, share)
    privacy = {
        "epsilon": options.epsilon,
        "delta": options.delta,
        "share": share,
        "neighbors": options.neighbors,
        "calibration": options.calibration,
        "start": outcome.start,
        "private": random.secure,
        "unit": "person" if by_id else "row",
        "max_rows_per_id": options.cap if by_id else 1,
        "steps": steps,
        "plan": outcome.plan,
    }
    settings = {
        "format": FORMAT,
        "family": options.family,
        "offset": options.offset,
        "fixed_effects": options.fixed_effects,
        "method": options.method if options.refined else "issp",
        "formula": formula,
        "fit_intercept": options.fit_intercept,
        "ridge": options.ridge,
        "residual_bound": options.residual_bound,
        "weighted": table.weighted,
        "covariance_type": options.errors(by_id=by_id, weighted=table.weighted),
    }
    release = Release.from_dict(settings | _figures(outcome, names) | {"privacy": privacy})
    if release.unidentified:
        warnings.warn(notes.unidentified(release), UnidentifiedWarning, stacklevel=3)
    return release


def _issp_alone(table: Table, options: FitOptions, ledger: Ledger, random: Randomness) -> Outcome:
    if options.calibration == "paper":
        return fit_paper(table, options, ledger, random)
    log.info("Scanning the table", extra={"done": 0.05})
    return alone.fit_alone(SharpGate(table, options, ledger, random, alone.scan_depth(options)), options)


def _with_nulls(errors: np.ndarray) -> list[float | None]:
    return [error if error < np.inf else None for error in errors.tolist()]


def _figures(outcome: Outcome, names: Sequence[str]) -> dict[str, Any]:
    """An outcome has the intercept first, and a release has it last."""
    first = len(outcome.coefficients) - len(names)
    figures = {
        "features": list(names),
        "coefficients": outcome.coefficients[first:].tolist(),
        "intercept": float(outcome.coefficients[0]) if first else 0.0,
        "rows": outcome.rows,
        "people": outcome.people,
        "clipping_mattered": outcome.clipping_mattered,
        "degrees_of_freedom": outcome.degrees_of_freedom,
        "rmse": None if outcome.rmse is None else float(outcome.rmse),
        "r2": None if outcome.r2 is None else float(outcome.r2),
        "marginal_effects": None,
    }
    if outcome.mean_slope is not None:
        listed = None if outcome.effect_errors is None else _with_nulls(outcome.effect_errors[first:])
        figures["marginal_effects"] = {"mean_slope": float(outcome.mean_slope), "standard_errors": listed}
    if outcome.standard_errors is None or outcome.noise_share is None:
        absent = dict.fromkeys(("standard_errors", "noise_share", "noise_shares", "covariance_root"))
        return figures | absent | {"unidentified": []}
    errors = np.roll(outcome.standard_errors, -first)
    shares = np.roll(np.broadcast_to(outcome.noise_share, errors.shape), -first)
    root = outcome.covariance_root
    return figures | {
        "unidentified": [
            term for term, error in zip([*names, INTERCEPT], errors, strict=False) if error == np.inf
        ],
        "standard_errors": _with_nulls(errors),
        "noise_share": float(np.median(shares)),
        "noise_shares": shares.tolist(),
        "covariance_root": None if root is None else np.roll(root, -first, axis=0).tolist(),
    }


def variance_of_table(table: Table, options: FitOptions, random: Randomness) -> float:
    ledger = Ledger(options.epsilon, options.delta)
    return private_variance(table, options.fit_intercept, options.epsilon, options.delta, ledger, random)


def require_id_for_cap(options: FitOptions, by_id: bool, name: str) -> None:
    if options.fixed_effects and not by_id:
        raise ValueError(
            f"Fixed effects are an intercept for each person, but nothing says whose a row is. Set {name}."
        )
    if (options.max_rows_per_id or 1) > 1 and not by_id:
        raise ValueError(
            f"maxRowsPerId is {options.max_rows_per_id}, but nothing says whose a row is. Set {name}."
        )
