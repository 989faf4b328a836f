"""The HTML report of a release, which `issp_spark.release.report` makes."""

from issp_spark.release.report import report

__all__ = ["report"]
