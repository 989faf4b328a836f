"""The gate of a refined fit: the only way from the recipe to the table (docs/proof.md, sections 9 and 10).

Every public attribute is public or released. Every method that reads the table first checks that the proof covers
what is asked, and pays for its answer from the ledger. So the recipe can affect accuracy, and not privacy.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.filtering.scanner import Scanner
from issp_spark.mechanism.noise import Noisy, draw_release
from issp_spark.mechanism.selection import Selection
from issp_spark.mechanism.sharp import require_covered, stable_fit
from issp_spark.privacy.renyi import StartPlan
from issp_spark.privacy.renyi_ledger import RenyiLedger
from issp_spark.rounds.answers import Answers, held_rate, sample_size
from issp_spark.rounds.fitted import Clamped, FittedRound, FittedSample, Magnitudes, SlopeChange
from issp_spark.rounds.held import Held
from issp_spark.rounds.histograms import Places, Sizes
from issp_spark.rounds.linearising import RawSample, raw_size
from issp_spark.rounds.rounding import Margin
from issp_spark.rounds.terms import Count, Gradient, Gram, JointGram, Round, Spread, Squares, Tally
from issp_spark.rounds.views import View
from issp_spark.scan.table import Table

COUNT_PART = 0.003
SURE = 14  # standard deviations; no normal draw reaches this
LEAST, MOST = 1e-60, 1e30  # a bound outside these would take a term near the ends of floating point
LEAST_LIMIT = 1e-100  # over the largest leverage, it is still a normal double
MATRICES = (Gram, JointGram, Spread)
SUMS = (*MATRICES, Count, Gradient, Squares, Places, Sizes)
FITTED = (Clamped, Magnitudes, SlopeChange)


def _require(condition: bool | np.bool_, what: str) -> None:
    if not condition:
        raise RuntimeError(f"The proof does not cover {what}. This is a bug.")


def _require_bounds(asked: Round) -> None:
    """Not only the sensitivity but each bound that a term is divided by, or compared with."""
    for name, least in (
        ("limit", LEAST_LIMIT),
        ("pull_limit", LEAST_LIMIT),
        ("clip", LEAST**2),
        ("bound", LEAST**2),
    ):
        bound = getattr(asked, name, None)
        _require(bound is None or least <= bound <= MOST**2, "a bound so far out")


class Gate:
    """Opening a gate scans the table and pays for `units`, a noisy count. A `part` is a fraction of the allowance.

    `depth` is about the most units that ISSP's start will remove. It affects speed alone.
    """

    def __init__(self, table: Table, options: FitOptions, ledger: RenyiLedger, depth: int) -> None:
        self.intercept, self.sides, self.terms = options.fit_intercept, options.sides, ledger.terms
        self.family, self.fixed_effects = options.family, options.fixed_effects
        self.dimension = table.features + self.intercept
        self.by_person, self.weighted = table.by_person, table.weighted
        self._table, self._ledger = table, ledger
        if self.family == "gaussian":
            robust = options.errors(by_id=self.by_person, weighted=self.weighted) == "robust"
            table.reserve_sample(
                sample_size(table), ledger.random.secret(), robust or options.method == "gradual"
            )
        elif not self.by_person:
            table.reserve_sample(raw_size(table), ledger.random.secret(), True)
        self._scanner = Scanner(table, intercept=self.intercept, ridge=options.ridge, depth=depth)
        self._count = round(float(ledger.gaussian("count", self._scanner.summary.count, 1.0, COUNT_PART)))
        self._margin = Margin(max(self._count + SURE * ledger.sigma(COUNT_PART), 1.0), self.intercept)
        self._answers: Answers | Held | None = None
        self._view: View | None = None
        self.units: float = self._count
        self.fits_on_driver = held_rate(table, self._margin) == 1  # if not, a round may cost a pass
        self._raw = (
            None if self.family == "gaussian" else RawSample(table, self._margin, ledger.random.secret())
        )
        self._at: np.ndarray | None = None  # the β of a working table, with an intercept first
        self._sampled = False
        self._fitted = FittedSample()

    @property
    def left(self) -> float:
        """The part that is not yet spent."""
        return self._ledger.left

    @property
    def has_offset(self) -> bool:
        """False for least squares, which has taken its offset from the label."""
        link = self._raw and self._raw.rows.shape.link
        return bool(link and link.offset)

    def sigma(self, part: float = 1.0) -> float:
        """The noise that `part` buys at sensitivity 1."""
        return self._ledger.sigma(part)

    def noise(self, asked: Round, part: float = 1.0) -> float:
        """The σ that the round would get."""
        return self._sensitivity(asked) * self.sigma(part)

    def plan(self) -> dict[str, Any]:
        """The ledger, as a release publishes it."""
        return self._ledger.to_dict()

    def sample(self) -> Gate:
        """A gate on the same ledger to a sample that the driver holds. That is all of a small table.

        For logit and Poisson it is one sample at every call, in which a few rows may stand for a person's many.
        """
        if self._raw is not None:
            if self._sampled or (self._raw.rate == 1 and not self.by_person):
                return self
            sampled = copy.copy(self)
            sampled._answers, sampled._sampled = None, True
            sampled.units, sampled.fits_on_driver = self._raw.rate * self.units, True
            return sampled
        answers, secret = self._source(), self._ledger.random.secret()
        if isinstance(answers, Held) or answers.rate == 1:
            return self
        sampled = copy.copy(self)
        sampled._answers, sampled.units = answers.sample(secret), answers.rate * self.units
        sampled.fits_on_driver = True
        return sampled

    def linearised(self, coefficients: np.ndarray) -> Gate:
        """A gate on the same ledger to the working table at `coefficients` (docs/proof.md, section 12).

        A view on it has the model's own coefficients, not their change. For least squares it is this gate.
        """
        if self._raw is None:
            return self
        at = np.array(coefficients, float)
        _require(at.shape == (self.dimension,) and np.isfinite(at).all(), "these coefficients")
        working = copy.copy(self)
        working._at, working._answers = at if self.intercept else np.append(0.0, at), None
        return working

    # Rounds

    def count_invalid(self, part: float) -> float:
        """The units of the whole table that have a row whose label the family cannot have."""
        invalid = 0 if self._raw is None else self._raw.rows.invalid
        return float(self._ledger.gaussian("count of invalid labels", invalid, 1.0, part))

    def ask_fitted(
        self, coefficients: np.ndarray, root: np.ndarray, name: str, asked: FittedRound, part: float
    ) -> np.ndarray:
        """A round's noisy sum over `sample()`, under a logit or Poisson model whose covariance is root · rootᵀ."""
        assert self._raw is not None
        _require(type(asked) in FITTED, "this round")
        sensitivity = asked.sensitivity(self.sides) * (1 + self._margin.part)
        _require(LEAST**2 <= sensitivity <= MOST**3, "a bound so far out")
        first = int(not self.intercept)
        model = (
            np.pad(np.array(coefficients, float), (first, 0)),
            np.pad(np.array(root, float), ((first, 0), (0, 0))),
        )
        return self._ledger.gaussian(
            name, self._fitted.total(self._raw.rows, *model, asked), sensitivity, part
        )

    def ask(self, view: View, name: str, asked: Round, part: float) -> np.ndarray:
        """A round's noisy sum. The ledger publishes `name`."""
        return self.ask_all(view, [(name, asked, part)])[0]

    def ask_all(self, view: View, steps: Sequence[tuple[str, Round, float]]) -> list[np.ndarray]:
        """Rounds that do not depend on each other, and so can share a pass."""
        for _, asked, _ in steps:
            _require(type(asked) in SUMS, "this round")
            _require(LEAST**2 <= self._sensitivity(asked) <= MOST**2, "a bound so far out")
            _require_bounds(asked)
        released = []
        for (name, asked, part), total in zip(steps, self._sums(view, [s[1] for s in steps]), strict=True):
            add = self._ledger.symmetric if type(asked) in MATRICES else self._ledger.gaussian
            released.append(add(name, total, self._sensitivity(asked), part))
        return released

    def draw_threshold(self, view: View, asked: Tally, target: int, prior: np.ndarray, part: float) -> float:
        """A point of the tally's grid that about `target` units exceed, by the exponential mechanism."""
        cap = int(asked.cap)
        _require(0 <= target <= cap == asked.cap and target == int(target), "this target")
        held = np.minimum(np.rint(self._tally(view, asked)), cap).astype(int)  # f_i
        misses = np.maximum(0, np.maximum(held - target, target - np.append(cap, held[:-1])))
        return float(
            asked.grid[self._ledger.draw(f"threshold on {asked.key}", misses.tolist(), cap, prior, part)]
        )

    def count_over(self, view: View, key: str, bound: float, cap: float, part: float, limit: float) -> float:
        """The units whose key is over `bound`, held to `cap`."""
        (over,) = self._tally(view, Tally(key, np.array([bound]), limit, cap))
        return float(self._ledger.gaussian(f"count of large {key}s", min(over, cap), 1.0, part))

    def _sensitivity(self, asked: Round) -> float:
        return asked.sensitivity(self.sides) * (1 + self._margin.part)

    def _tally(self, view: View, asked: Tally) -> np.ndarray:
        _require(type(asked) is Tally and (np.diff(asked.grid) > 0).all(), "this grid")
        _require(asked.grid[0] >= LEAST**2 and asked.grid[-1] <= MOST**2, "a grid so far out")
        _require_bounds(asked)
        return self._sums(view, [asked])[0]

    def _source(self) -> Answers | Held:
        if self._answers is None:  # not before ISSP's start, which may scan again
            raw, summary = self._raw, self._scanner.summary if self._at is None else None
            if raw is not None and (self._sampled or raw.is_whole):
                self._answers = raw.held(self._at)
            else:
                self._answers = Answers(
                    self._table if raw is None else raw.table(self._at), summary, self._margin
                )
        return self._answers

    def _sums(self, view: View, asked: Sequence[Round]) -> list[np.ndarray]:
        """Exact, and so secret."""
        self._view = self._margin.checked(view, self._view)
        return self._source().sums(self._view, asked)

    # ISSP's start

    def draw_ladder(self, selection: Selection, part: float) -> int:
        """The place in the selection's grid of a threshold for the joint filter."""
        _require(
            type(selection) is Selection and (selection.kind, selection.group) == ("joint", 1), "this draw"
        )
        misses = selection.misses(self._scanner.certified(selection.scores))
        prior = selection.grid[0] / np.array(selection.grid)
        return self._ledger.draw("ISSP's threshold", misses, selection.cap, prior, part)

    def test_and_release(self, chances: Sequence[float], plan: StartPlan) -> Noisy | None:
        """ISSP's test, with p_0 to p_K, and after a pass its release. None is a refusal."""
        _require(type(plan) is StartPlan and plan.share is None, "this plan")
        require_covered(plan, self.dimension, self.sides, 1, self._count)
        self._ledger.check_start(chances, plan)
        score, fit = stable_fit(self._scanner, plan, self._count)
        if not self._ledger.test(chances, score):
            return None
        assert fit is not None  # the score is below K
        self._ledger.pay_release(plan)
        return draw_release(fit, plan, 0.0, self.intercept, self._ledger.random)
