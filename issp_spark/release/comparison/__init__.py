"""Several releases side by side, with the guarantee that they have together."""

from issp_spark.release.comparison.table import Comparison

__all__ = ["Comparison"]
