"""The tree in which the partitions' results are merged on their way to the driver.

The DataFrame API does not tell how many partitions there are, so the tree is laid out by their numbers: partition
p goes to merger ⌊√p / 2⌋. Of P partitions that makes about √P / 2 mergers, each of at most 4 √P results.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from pyspark.sql import DataFrame

DRIVER_BYTES = 2**28  # what the driver may receive in one pass, unless a single result is larger
MOST_RESULTS = 64  # and in how many results
FEWEST_MERGERS = 8  # if the driver cannot take as many, a second level merges theirs
FIXED_MERGERS = 4  # for a first pass in a session that cannot drop empty tasks


def tree(
    results: DataFrame, merge: Callable[[DataFrame], DataFrame], size: int, partitions: int | None
) -> DataFrame:
    """`results` has one result of about `size` bytes in each partition. `partitions` is known after one pass.

    All of a result's records go to one merger, so a task that is run again still counts once.
    """
    most = max(1, min(MOST_RESULTS, DRIVER_BYTES // max(size, 1)))
    if partitions is not None and partitions <= most:
        return results
    one_level = most >= FEWEST_MERGERS and (partitions or 0) <= (2 * most) ** 2
    merger = "int(sqrt(spark_partition_id()) / 2)" + (f" % {most}" if one_level else "")
    addressed = results.selectExpr("*", f"{merger} AS merger")
    if _adaptive(results):
        merged = merge(addressed.repartition("merger"))
    else:
        merged = merge(addressed.repartition(max(FIXED_MERGERS, int((partitions or 0) ** 0.5)), "merger"))
    return merged if one_level else merge(merged.repartition(1))


def _adaptive(df: DataFrame) -> bool:
    """Whether Spark fits the number of tasks to the shuffle. Serverless compute does, and may refuse to say."""
    with suppress(Exception):
        settings = ("spark.sql.adaptive.enabled", "spark.sql.adaptive.coalescePartitions.enabled")
        return all(str(df.sparkSession.conf.get(name)).lower() == "true" for name in settings)
    return True
