"""The import path `issp_spark.report.page.report`, which the manual of 0.2 names."""
