"""A DataFrame as a table that scans: its tasks, its people and the merging of results."""
