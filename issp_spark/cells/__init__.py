"""What a cell means: numbers, missing values, levels, dates and ids. Each is read by itself."""
