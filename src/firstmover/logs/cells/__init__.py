"""A table's columns, read as numbers, labels, dates and rounds."""
