"""Arrow batches of vectors become the rows that they stand for. No Spark is needed."""

import numpy as np
import pyarrow as pa
import pytest

from issp_spark.scan.assembly.shape import Shape
from issp_spark.scan.units import joined
from issp_spark.spark.scan.batches import Reader

pytestmark = pytest.mark.filterwarnings("error")

SCHEMA = pa.schema({"values": pa.list_(pa.float64()), "indices": pa.list_(pa.int32())})
SPARSE = [([5.0, 1.0], [2]), ([2.0], []), ([7.0, 8.0, 3.0], [0, 1])]
DENSE = [([0.0, 0.0, 5.0, 1.0], []), ([0.0, 0.0, 0.0, 2.0], []), ([7.0, 8.0, 0.0, 3.0], [])]
ROWS = [[0, 0, 5, 1], [0, 0, 0, 2], [7, 8, 0, 3]]


@pytest.mark.parametrize(
    ("other", "read", "wrong_size"),
    [
        (([4.0, 9.0], [1]), [[0, 4, 0, 9]], False),
        (([1e-120, -1e-120], [1]), [[0, 0, 0, 0]], False),
        (([1.0, 2.0, 3.0, 9.0], []), [[1, 2, 3, 9]], False),
        (([1.0, 2.0, 3.0, 9.0], [0, 1, 2]), [[1, 2, 3, 9]], False),
        (([1.0, None, 3.0, 9.0], []), [], False),
        (([1e120, 9.0], [1]), [], False),
        (([4.0, None], [1]), [], False),
        (([np.nan], []), [], False),
        (([np.nan], [1]), [], False),
        (([4.0, 9.0], [3]), [], False),
        (([4.0, 9.0], [-1]), [], False),
        (([4.0, 9.0], [None]), [], False),
        (([4.0, 9.0], [0, 1]), [], False),
        (([4.0, 9.0], []), [], False),
        (([1.0, 2.0, 3.0, 9.0], [0]), [], False),
        (([], [0]), [], True),
        (([], []), [], True),
    ],
    ids=str,
)
@pytest.mark.parametrize("around", [SPARSE, DENSE], ids=["sparse", "dense"])
def test_one_row_never_changes_how_the_others_are_read(other, read, wrong_size, around):
    rows = [around[2], around[0], other, *around[1:]]
    batch = pa.RecordBatch.from_pylist([dict(zip(SCHEMA.names, row, strict=True)) for row in rows], SCHEMA)
    reader = Reader(Shape(3))
    units = joined(list(reader.units([batch.slice(0, 0), batch.slice(1)])))
    np.testing.assert_array_equal(units.rows, [ROWS[0], *read, *ROWS[1:]])
    assert reader.wrong_size == wrong_size


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ones", [False, True])
def test_short_sparse_vectors_stay_sparse_and_are_the_same_rows(ones, weighted):
    rng, features = np.random.default_rng(0), 100
    lengths = [*rng.integers(0, 5, 300), 12, 16, 40, 100]
    listed = [sorted(rng.choice(features, length, replace=False).tolist()) for length in lengths]
    listed += [[3, 3], [40, 3], [100], [-1]]
    rows = [([*(np.ones if ones else rng.random)(len(indices)), rng.normal()], indices) for indices in listed]
    odd = [] if ones else [1e120, 1e-120, np.nan, 0.0]
    rows += [([value, 1.0], [7]) for value in odd] + [([1.0, np.nan], [7]), ([1.0] * (features + 1), [])]
    arrays = [
        pa.array(column, field.type) for column, field in zip(zip(*rows, strict=True), SCHEMA, strict=True)
    ]
    batch = pa.record_batch([*arrays, pa.array(rng.normal(2, 1, len(rows)))], [*SCHEMA.names, "weight"])
    sparse, dense = (
        list(Reader(Shape(features, weighted, sparse=kept)).units([batch])) for kept in (True, False)
    )
    assert sum(units.number for units in sparse if not units.is_sparse) <= 5
    assert max(sparse, key=lambda units: units.number).rows.size < 300 * 8  # long rows pad no short one
    one, other = (sorted(joined(blocks).design(True).tolist()) for blocks in (sparse, dense))
    assert one == other and len(one) > 290
