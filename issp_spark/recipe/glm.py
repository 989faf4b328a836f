"""Logit and Poisson: damped Newton steps on working tables, and then the last steps of a linear fit on one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from issp_spark.common.options import FitOptions
from issp_spark.mechanism.gate import Gate
from issp_spark.mechanism.outcome import Outcome
from issp_spark.recipe.clipping import rough_clip
from issp_spark.recipe.glm_summary import require_valid_labels
from issp_spark.recipe.refined import find_start, refine
from issp_spark.recipe.spectra import denoised
from issp_spark.rounds.terms import Gradient, Gram
from issp_spark.rounds.views import View
from issp_spark.scan.factors import invert, triangular

STEPS, STEP_PART = 6, 0.015


def fit_glm(gate: Gate, options: FitOptions) -> Outcome:
    require_valid_labels(gate)
    start, dimension = find_start(gate, options), gate.dimension
    coefficients, slope = np.zeros(dimension), 0.25 if gate.family == "binomial" else 1.0
    if gate.intercept:
        mean = max(start.factor[0, -1] / start.factor[0, 0], 30 / gate.units)
        mean = min(mean, 1 - 30 / gate.units) if gate.family == "binomial" else mean
        slope = mean * (1 - mean) if gate.family == "binomial" else mean
        coefficients[0] = math.log(mean**2 / slope)
    sample = gate.sample()
    root = start.factor[:-1, :-1] * math.sqrt(slope * sample.units / gate.units)
    scale = float(start.factor[0, 0]) * math.sqrt(sample.units / gate.units)
    limit, clip = 6 * dimension / sample.units, 3 * math.sqrt(dimension) / sample.units
    for _ in range(STEPS):
        working, view = (
            sample.linearised(coefficients),
            View(invert(root), coefficients, scale, gate.intercept),
        )
        clip = rough_clip(working, view, limit, clip, 1 / 64)
        gram = denoised(
            working.ask(view, "slope", Gram(limit), STEP_PART), gate.noise(Gram(limit), STEP_PART)
        )
        values = np.maximum(gram.values, 0.3)
        step = gram.matrix(1 / values) @ working.ask(view, "gradient", Gradient(limit, clip), STEP_PART)
        step *= min(1.0, 1.5 * math.sqrt(slope) / float(np.linalg.norm(step)))
        coefficients = coefficients + scale * view.whitener @ step
        root = triangular(gram.root(values) @ root)
    growth = math.sqrt(gate.units / sample.units)
    factor = growth * np.block([[root, (root @ coefficients)[:, None]], [np.zeros(dimension), scale]])
    start = replace(start, factor=factor, gram=None)
    robust = options.errors(by_id=gate.by_person, weighted=gate.weighted) == "robust"
    working = gate.linearised(coefficients)
    return refine(working, start, options.ridge, robust=robust, wary=False, by_person=gate.by_person)
