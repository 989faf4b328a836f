"""A formula's table, held sparse and spelt out."""

import numpy as np

from issp_spark.formula.coding import Coding
from issp_spark.formula.model_matrix import features_of
from issp_spark.scan.array_table import ArrayTable
from issp_spark.scan.factors import damped
from issp_spark.scan.factors import triangular as factor_of
from issp_spark.scan.sparse.expansion import Expansion

# y ~ C(a) + C(b) + C(a):C(b) in part + x + x:C(b) + z, where a has 30 levels and b has 5
PRODUCTS = (
    *(((0, level),) for level in range(1, 30)),
    *(((1, level),) for level in range(1, 5)),
    *(((0, a), (1, b)) for b in (1, 2) for a in (1, 2)),
    ((2, None),),
    *(((2, None), (1, level)) for level in range(1, 5)),
    ((3, None),),
)
EXPANSION = Expansion.of(PRODUCTS, 4)
KINDS = ["rows", "weights", "people"]


def stored(rows, centre=0.0, seed=0):
    """The codes of a and b, then x, z and the label. z lies about `centre`."""
    rng = np.random.default_rng(seed)
    a, b = np.floor(31 ** rng.random(rows)) - 1, rng.integers(5, size=rows)
    x, z = rng.standard_t(5, (2, rows))
    return np.column_stack([a, b, 2 + x, centre + z, 5 + a / 9 + x * b - z + rng.standard_t(4, rows)])


def extras(kind, rows):
    """People have from one row to more than there are columns."""
    people = np.append(np.zeros(60, int), 1 + np.sqrt(np.arange(rows - 60) * 300.0).astype(int))
    weights = {"weights": np.linspace(0.2, 3.0, rows)}
    return {"weights": weights, "people": {"people": people, "by_person": True}}.get(kind, {})


def tables(cells, **more):
    """The sparse table, and the dense one."""
    dense = features_of(Coding("", "y", (), PRODUCTS), cells.T[:-1])
    return ArrayTable(cells[:, :-1], cells[:, -1], expansion=EXPANSION, **more), ArrayTable(
        dense, cells[:, -1], **more
    )


def joint_factor(table, intercept=True):
    return damped(factor_of(table.units().design(intercept)), empty=1.0)
