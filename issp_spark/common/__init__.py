"""What every layer shares: options, names, formulas and lists of levels. No row affects how another is read."""
