"""The likelihood of a whole log."""
