"""A table as it was found: its columns, and what the text of one cell says."""
