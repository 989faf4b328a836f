"""The condition of --where."""
