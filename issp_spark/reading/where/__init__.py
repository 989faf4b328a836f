"""The condition of --where."""

from issp_spark.reading.spec import Source


def filtered_columns(source: Source) -> list[str]:
    """The columns that --where names."""
    if source.where is None:
        return []
    from issp_spark.reading.where.condition import columns_in  # its parser is slow to import

    return columns_in(source.where)
