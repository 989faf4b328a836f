"""Terms whose value turns on a column's type, and the right values. Each backend is held to this one table."""

import datetime as dt
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa

from issp_spark.formula.parsing import parse_formula

N, BIG = None, 2**60
DAYS = [dt.date(2022, 1, 1), dt.date(2022, 1, 2), dt.date(2022, 1, 3), N]
TIMES = [dt.datetime(2022, 1, 1, 23, 30), dt.datetime(2022, 1, 2), dt.datetime(2022, 1, 2, 9, 0, 0, 1), N]

TABLE = pa.table(
    {
        "dose": pa.array([0.1, 0.2, 0.7, N], pa.float32()),
        "x": pa.array([0.1, 0.2, 1000.0, N]),
        "id": pa.array([BIG - 1, BIG, BIG + 1, N]),
        "other": pa.array([BIG, BIG, BIG, 1]),
        "small": pa.array([-3, 0, 7, N], pa.int32()),
        "cost": pa.array(
            [Decimal("0.30"), Decimal("0.300000000000000001"), Decimal(-1), N], pa.decimal128(38, 18)
        ),
        "huge": pa.array([Decimal(0), Decimal(10**30), Decimal(-1), N], pa.decimal128(38, 0)),
        "day": pa.array(DAYS),
        "at": pa.array(TIMES, pa.timestamp("us")),
        "utc": pa.array([t and t.replace(tzinfo=ZoneInfo("UTC")) for t in TIMES], pa.timestamp("us", "UTC")),
        "iso": pa.array(["2022-01-01", "2022-01-02T00:30+01:00", "2022-01-04", N]),
        "clock": pa.array(["08:59", "09:00:00", "17:30", N]),
        "g": pa.array(["Ash", "birch", "cedar", N]),
    }
)

CASES = {
    "I(dose > 0.2)": [0, 0, 1, N],
    "I(0.2 == dose)": [0, 1, 0, N],
    "I(-dose >= -0.2)": [1, 1, 0, N],
    "I(dose - 0.2 > 0)": [0, 0, 1, N],
    "dose.isin([0.1, 0.7])": [1, 0, 1, N],
    "floor(10 * dose)": [1, 2, 7, N],
    "np.where(dose <= 0.2, 5, 6)": [5, 5, 6, N],
    "I(dose > x)": [1, 1, 0, N],  # a double beside it decides, as in pandas and Spark
    "C(round(dose, 1), levels=[0.2, 0.7])": [N, 0, 1, N],
    "C(3 * x, levels=[0.3, 0.6, '*'])": [0, 1, 2, N],
    "floor(log10(x))": [-1, -1, 3, N],
    f"I(id > {BIG})": [0, 0, 1, N],
    f"I({BIG + 1} > id)": [1, 1, 0, N],
    "I(id == 2**60 - 1)": [1, 0, 0, N],
    f"I(id in [{BIG + 1}, 5])": [0, 0, 1, N],
    "I(id >= other)": [0, 1, 1, N],
    "I(id < 1e30)": [1, 1, 1, N],
    "I(id > -9.3e18)": [1, 1, 1, N],
    "I(small > -3.5)": [1, 1, 1, N],
    "I(small == 0.5)": [0, 0, 0, N],
    "I(small % 4 + 10 * (small // 4))": [-9, 0, 13, N],
    "I(cost > 0.3)": [0, 1, 0, N],
    "I(cost == 0.3)": [1, 0, 0, N],
    "I(cost < huge)": [0, 1, 0, N],
    "I(cost > small)": [1, 1, 0, N],
    "I(day >= '2022-01-02')": [0, 1, 1, N],
    "I('2022-01-02' > day)": [1, 0, 0, N],
    "I(day == '2022-01-02')": [0, 1, 0, N],
    "I(day < pd.Timestamp('2022-01-02 12:00'))": [1, 1, 0, N],
    "I(at > date(2022, 1, 2))": [0, 0, 1, N],
    "I(at > '9:00')": [1, 0, 1, N],
    "at.between('2022-01', '2022-01-02')": [1, 1, 0, N],
    "I(utc >= '2022-01-02T00:30+01:00')": [1, 1, 1, N],
    "I(iso >= '2022-01-02')": [0, 1, 1, N],
    "I(iso >= '2022-01-02 00:00Z')": [0, 0, 1, N],
    "I(clock >= '09:00')": [0, 1, 1, N],
    "I(at > day)": [1, 0, 0, N],
    "I(at == day)": [0, 1, 0, N],
    "I(iso > day)": [0, 1, 1, N],
    "I(g not in ['ash', 'Cedar'])": [0, 1, 0, N],
    "np.where(x > 1, log(x - 999), -1)": [-1, -1, 0, N],
    "I(x.fillna(5) + x.isna())": [0.1, 0.2, 1000, 6],
    "x.clip(upper=0.15)": [0.1, 0.15, 0.15, N],
    "digitize(small, [0, 5])": [0, 1, 2, N],
    "bs(dose, knots=[], degree=0, include_intercept=True, lower_bound=0.1, upper_bound=0.2)": [1, 1, N, N],
}
FACTORS = parse_formula(f"y ~ {' + '.join(CASES)}").factors


def found(columns):
    """`columns` has the values of each factor."""
    values = ([N if value is None or value != value else value for value in column] for column in columns)
    return dict(zip(CASES, values, strict=True))
