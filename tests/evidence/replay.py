"""Record what a fit releases, and force those values on the fit of a neighbour.

The proofs take each step to be a function of public and released values, and each secret that meets noise to
have its stated sensitivity. A replay checks both on a whole fit. It listens where noise is added, and so knows
nothing of the recipe. Noise that is drawn anywhere else fails it.
"""

import copy
import inspect
import json
import logging
import math
import sys
import warnings
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pytest

from issp_spark.errors import ReleaseRefused
from issp_spark.mechanism import count, level_round, noise, selection, sharp
from issp_spark.privacy.randomness import Randomness
from issp_spark.privacy.renyi_ledger import RenyiLedger
from tests.evidence.claims import fit_measures


class Diverged(AssertionError):
    """The fit of a neighbour did something else, although it was given the same released values."""


class Step(NamedTuple):
    name: str
    public: Any
    secret: Any
    released: Any


class Run:
    """One fit. With `recorded`, another Run, it is a replay of that."""

    def __init__(self, fit, recorded=None):
        self.steps, self.moves = [], []  # a move is a step's name, and its secret's change over its bound
        self._recorded, self._in_step = recorded, False
        self._pairs = self._score = None
        with pytest.MonkeyPatch.context() as patch, _heard() as self.said:
            self._listen(patch)
            try:
                self.release = fit()
                self.said["release"] = json.dumps(self.release.to_dict(), sort_keys=True)
            except ReleaseRefused as refusal:
                self.release, self.said["release"] = None, str(refusal)
        if recorded is None:
            return
        if len(self.steps) < len(recorded.steps):
            raise Diverged(f"steps: it stopped before {recorded.steps[len(self.steps)].name!r}")
        for kind, said in recorded.said.items():
            if self.said[kind] != said:
                raise Diverged(f"{kind}: {self.said[kind]} in place of {said}")

    def _step(self, name, public, secret, draw, distance=lambda *_: 0.0):
        """`draw` always runs, as it also pays. In a replay its result gives way to the recorded one."""
        self._in_step = True
        try:
            released = draw()
        finally:
            self._in_step = False
        if self._recorded is not None:
            (first,) = self._recorded.steps[len(self.steps) :][:1] or [Step("the end", None, None, None)]
            if (name, public) != (first.name, first.public):
                raise Diverged(f"steps: {name!r} {public} in place of {first.name!r} {first.public}")
            move = float(distance(secret, first.secret))
            if not move <= 1:
                raise Diverged(f"sensitivity: {name!r} moved by {move:.4g} times its bound")
            self.moves.append((name, move))
            released = first.released
        self.steps.append(Step(name, public, copy.deepcopy(secret), released))
        return copy.deepcopy(released)

    def _listen(self, patch):
        for name in ("gaussian", "draw", "levels", "test"):
            patch.setattr(RenyiLedger, name, _around(getattr(RenyiLedger, name), getattr(self, f"_{name}")))
        for name, sampler in list(vars(Randomness).items()):
            if not name.startswith("_"):
                patch.setattr(Randomness, name, _around(sampler, self._sampler(name)))
        listeners = {
            level_round.find_levels: self._find_levels,
            sharp.stable_fit: self._stable_fit,
            noise.draw_release: self._draw_release,
            count.noisy_count: self._noisy_count,
            selection.select: self._select,
        }
        modules = [module for name, module in sys.modules.items() if name.startswith("issp_spark.")]
        for function, listener in listeners.items():
            for module in modules:
                if vars(module).get(function.__name__) is function:
                    patch.setattr(module, function.__name__, _around(function, listener))

    # The ledger of a refined fit

    def _gaussian(self, call, name, total, sensitivity, part, **_):
        total, public = np.asarray(total, float), (np.shape(total), sensitivity, part)
        return self._step(name, public, total, call, lambda a, b: np.linalg.norm((a - b) / sensitivity))

    def _draw(self, call, name, misses, most, prior, part, **_):
        return self._step(name, (most, prior.tolist(), part), np.minimum(misses, most), call, _largest_gap)

    def _test(self, call, chances, score, **_):
        return self._step("ISSP's test", list(chances), score, call, _largest_gap)

    def _find_levels(self, call, count, **_):
        def watched(*arguments):
            counted = count(*arguments)
            self._pairs = sorted(counted.pairs)
            return counted

        return call(count=watched)

    def _levels(self, call, marked, marks, floor, sensitivity, part, **_):
        """The ledger answers in places, which differ between neighbours. What is released is the levels."""
        assert [pair.marks for pair in self._pairs] == list(marked)
        names = [(pair.column, pair.level) for pair in self._pairs]

        def draw():
            places, sums = call()
            return [names[place] for place in places], sums

        def distance(a, b):
            return math.hypot(*(a.get(name, 0) - b.get(name, 0) for name in a | b)) / sensitivity

        sums = dict(zip(names, np.divide(marked, math.sqrt(marks)), strict=True))
        found, noisy = self._step("levels", (marks, floor, sensitivity, part), sums, draw, distance)
        return np.array([names.index(name) for name in found], dtype=int), noisy

    # ISSP, as a start or alone

    def _noisy_count(self, call, count, group, **_):
        return self._step("count", group, count, call, lambda a, b: abs(a - b) / group)

    def _select(self, call, selection, scanner, **_):
        misses = selection.misses(scanner.certified(selection.scores))
        return self._step("selection", selection, misses, call, _largest_gap)

    def _stable_fit(self, call, plan, **_):
        score, fit = call()
        self._score = plan, score
        return score, fit

    def _draw_release(self, call, fit, plan, offset, intercept, **_):
        def distance(*fits):
            return max(fit_measures(fits, plan.padded_bounds(), offset**2, intercept).values())

        return self._step("ISSP's release", (plan, offset), fit, call, distance)

    # The random source

    def _sampler(self, name):
        def listener(call, **arguments):
            if self._in_step:
                return call()
            if name == "secret":  # the proofs hold for every fixing of the coins
                return self._step("secret", None, None, call)
            assert name == "bernoulli" and self._score, f"Randomness.{name} drew outside of any known step."
            (plan, score), self._score = self._score, None
            assert arguments["chance"] == plan.pass_chances[score]
            return self._step("ISSP's test", plan, score, call, _largest_gap)

        return listener


def _largest_gap(a, b):
    return np.abs(np.subtract(a, b)).max()


def _around(function, listener):
    """The listener gets a way to make the call, and its arguments by name."""
    signature = inspect.signature(function)

    def wrapped(*positional, **named):
        arguments = signature.bind(*positional, **named).arguments
        given = {name: value for name, value in arguments.items() if name != "self"}
        return listener(lambda **changes: function(**arguments | changes), **given)

    return wrapped


@contextmanager
def _heard():
    """Yields a dict that ends up with the log lines and the warnings."""
    said, log, handler = {"log": []}, logging.getLogger("issp_spark"), logging.Handler()
    handler.emit = lambda line: said["log"].append(
        (line.levelname, line.getMessage(), vars(line).get("done"))
    )
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # These come with each of Spark's passes, whose number is outside the guarantee.
            warnings.simplefilter("ignore", ResourceWarning)
            warnings.filterwarnings("ignore", module="pyspark|py4j")
            yield said
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    said["warnings"] = [(each.category.__name__, str(each.message)) for each in caught]
