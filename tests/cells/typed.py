"""A table with one category in each type. Version 0.2.0 fitted it, and wrote format-2.json."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2022-01-01", periods=3)
LEVELS = {
    "day": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "dose": np.float32([0.1, 0.2, 0.3]),
    "flag": np.array([True, False, False], object),
    "code": np.array([1, 2, 3], object),
    "town": np.array(["Köln", "Bonn", "Essen"], object),
}
FORMULA = "y ~ C(day) + C(zoned) + C(dose) + flag + code + town"


def typed(rows=30_000):
    random = np.random.default_rng(0)
    places = {name: random.choice(3, rows, p=[0.6, 0.25, 0.15]) for name in LEVELS}
    data = pd.DataFrame({name: LEVELS[name][own] for name, own in places.items()})
    return data.assign(y=sum(places.values()) + random.normal(size=rows))
