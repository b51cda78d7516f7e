"""Files and data frames of every kind, opened as tables."""
