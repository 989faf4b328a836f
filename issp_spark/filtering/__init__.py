"""ISSP's greedy paths, levels and certificates. This code draws no noise."""
