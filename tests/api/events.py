"""A table with a 0/1 label, a count and a number, all from one linear predictor."""

import numpy as np
import pandas as pd
from scipy.special import expit


def table(rows=20_000, seed=0):
    random = np.random.default_rng(seed)
    x, log_years, kind = (
        random.normal(size=rows),
        random.normal(size=rows) / 2,
        random.choice(["a", "b"], rows),
    )
    linear = -0.5 + 0.6 * x + 0.4 * (kind == "b")
    event = random.random(rows) < expit(linear)
    labels = {"event": event, "answer": np.where(event, "yes", "no"), "coded": event + 1}
    labels |= {
        "visits": random.poisson(np.exp(linear + log_years)),
        "y": linear + log_years + random.normal(size=rows),
    }
    return pd.DataFrame({"x": x, "kind": kind, "log_years": log_years, **labels})


DATA = table()
TRUTH = {"Intercept": -0.5, "x": 0.6, "kind[T.b]": 0.4}
