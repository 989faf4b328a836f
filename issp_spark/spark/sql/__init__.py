"""Column expressions: features, levels and predictions."""
