"""From ε and δ alone to thresholds and a filter. Every branch reads public or released values only."""

from __future__ import annotations

import math

from issp_spark.mechanism import refusals
from issp_spark.mechanism.sharp import SharpGate
from issp_spark.privacy.ladder import BOUNDED_SHARE, Rung
from issp_spark.recipe.alone.tuning import Tuning, outermost, scaled

SMALL_NOISE = 0.5  # standard errors; below this the residual filter is not worth its two selections
WORTHWHILE = 0.6  # go on only if the residual filter might bring the noise down to this part
STEP_DOWN = 2**0.25  # from a selected threshold that has no plan
STEEP = 2.0  # a fall in the noise over one such step


class Router:
    def __init__(self, tuning: Tuning, gate: SharpGate) -> None:
        self._tuning, self._gate = tuning, gate

    def base(self) -> Rung:
        """The release's lowest rung. It has no share where the joint filter is to run."""
        options = self._tuning.options
        leverage = options.leverage_bound
        if options.outlier_filter == "joint":
            return Rung(leverage, None) if leverage else self._settled(Rung(self._select("joint"), None))
        if options.outlier_filter == "auto" and not (leverage or options.residual_bound):
            return self._best_route()
        leverage = leverage or self._select("leverage")
        return Rung(leverage, BOUNDED_SHARE) if options.residual_bound else self._residual(leverage)

    def _select(self, kind: str, leverage: float = 0.0) -> float:
        selection = self._tuning.selection(kind, leverage)
        if selection is None:
            raise self._gate.refusal(refusals.too_small(self._tuning.rows))
        return self._tuning.threshold(self._gate.select(selection))

    def _noise(self, base: Rung, selections: int = 0) -> float:
        """The noise at `base`, with what would be left after some more selections."""
        left = self._gate.epsilon_left - selections * self._tuning.selection_epsilon
        return self._tuning.noise(base, left)

    def _settled(self, selected: Rung) -> Rung:
        """The base for selected thresholds: with headroom if they have a plan, and lower if they have none."""
        if self._noise(selected) == math.inf:
            return self._lowered(selected)
        roomy = scaled(selected, self._tuning.headroom(selected, self._gate.epsilon_left))
        return roomy if self._noise(roomy) < math.inf else selected

    def _lowered(self, selected: Rung) -> Rung:
        """Now and then a selection lands far too high, where a lower threshold would still pass the test."""
        floor = self._tuning.gaussian_like(selected)
        base = selected
        while outermost(lower := scaled(base, 1 / STEP_DOWN)) >= floor:
            # The first plans below the limit are nearly all noise, so go on while the noise falls steeply.
            if self._noise(base) < STEEP * self._noise(lower) < math.inf:
                break
            base = lower
        return base

    def _residual(self, leverage: float) -> Rung:
        return self._settled(Rung(leverage, self._select("residual", leverage)))

    def _best_route(self) -> Rung:
        tuning = self._tuning
        joint = Rung(self._select("joint"), None)
        noise = self._noise(joint)
        # The residual filter does best where leverages are all near their mean and the label is to blame.
        even = 1.5 * tuning.dimension / tuning.rows
        if noise <= SMALL_NOISE or not self._noise(Rung(even, joint.leverage), 2) < WORTHWHILE * noise:
            return self._settled(joint)
        leverage = self._select("leverage")
        # A joint leverage is h + e²/Q, so what the leverages leave of it is put down to the residuals.
        blamed = joint.leverage if leverage < joint.leverage / 2 else 2 * tuning.light_tailed(1)
        if not self._noise(Rung(leverage, blamed), 1) < self._noise(joint):
            return self._settled(joint)
        residual = self._residual(leverage)
        return min(self._settled(joint), residual, key=self._noise)
