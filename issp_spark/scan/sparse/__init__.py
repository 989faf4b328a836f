"""Rows that are mostly zeros, held as their entries alone. All of it travels to executors by value."""
