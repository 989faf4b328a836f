"""Rows that are mostly zeros, held and summed by their entries alone. All of it travels to executors by value."""
