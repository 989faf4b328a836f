"""Formulas: parsing, terms, contrasts and the model matrix."""
