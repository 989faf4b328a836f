"""A private logit beside diffprivlib's, which is given the true range of every column and the true largest norm.

diffprivlib perturbs the objective, and is ε-private with no δ. It runs with its default penalty, and with the
best of several, chosen on the table itself and at no cost. A distance is the root mean square, over the terms,
of the gap from maximum likelihood in robust standard errors.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial

import numpy as np
import statsmodels.api as sm

from benchmarks import markdown
from benchmarks.tables import MODELS, Table, _from_r
from issp_spark import ReleaseRefused, fit_arrays

INVERSE_PENALTIES = (1.0, 0.01, 0.1, 100.0)  # C, the default first
DELTA = 1e-6
# fmt: off
TABLES = {
    **{name: MODELS["binomial"][name] for name in ("smokers", "votes", "third-child", "crash-deaths")},
    # Eligibility for a 401(k) plan, from Abadie (2003). Income and wealth have long tails.
    "pensions": partial(_from_r, "wooldridge", "k401ksubs", "e401k", "inc; nettfa; age; marr; male"),
    # Two 0/1 features of the smokers: the best case for a method that is given ranges.
    "two indicators": partial(_from_r, "AER", "SmokeBan", "smoker == 'yes'", "ban == 'yes'; gender == 'female'"),
}
# fmt: on


def ours(table: Table, epsilon: float, seed: int) -> np.ndarray:
    """The intercept comes last. A refusal is infinitely far from any fit."""
    options = {"epsilon": epsilon, "delta": DELTA, "insecure_seed": seed, "progress": False}
    try:
        return fit_arrays(table.x, table.y, family="binomial", **options).estimates
    except ReleaseRefused:
        return np.full(table.x.shape[1] + 1, np.inf)


def theirs(table: Table, epsilon: float, seed: int, inverse_penalty: float) -> np.ndarray:
    from diffprivlib.models import LogisticRegression

    middle, half = (table.x.max(axis=0) + table.x.min(axis=0)) / 2, np.ptp(table.x, axis=0) / 2
    scaled = (table.x - middle) / half
    norm = np.linalg.norm(scaled, axis=1).max()
    model = LogisticRegression(
        epsilon=epsilon, data_norm=norm, C=inverse_penalty, max_iter=500, random_state=seed
    )
    slopes = model.fit(scaled, table.y).coef_[0] / half
    return np.append(slopes, model.intercept_[0] - slopes @ middle)


def compare(name: str, table: Table, epsilon: float, fits: int) -> None:
    plain = sm.Logit(table.y, sm.add_constant(table.x, prepend=False)).fit(disp=0, cov_type="HC0")

    def distance(fit: partial[np.ndarray]) -> float:
        gaps = (np.array([fit(table, epsilon, seed) for seed in range(fits)]) - plain.params) / plain.bse
        return float(np.median(np.sqrt(np.mean(gaps**2, axis=1))))

    peers, own = (
        [distance(partial(theirs, inverse_penalty=each)) for each in INVERSE_PENALTIES],
        distance(partial(ours)),
    )
    markdown.row(
        name, f"{len(table.y):,}", f"{epsilon:g}", "refused" if own == np.inf else own, peers[0], min(peers)
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.logit_peer", description=__doc__)
    parser.add_argument("--fits", type=int, default=15, help="for each median (default 15)")
    parser.add_argument("--epsilon", nargs="+", type=float, default=(0.1, 1.0))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    markdown.heading("table", "rows", "ε", "issp-spark", "diffprivlib", "with its best penalty")
    for name, make in TABLES.items():
        for epsilon in arguments.epsilon:
            compare(name, make(), epsilon, arguments.fits)


if __name__ == "__main__":
    main()
