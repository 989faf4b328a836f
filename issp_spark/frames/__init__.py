"""Arrays, pandas and polars as a table."""
