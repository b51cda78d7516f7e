"""The fit, its uncertainty and its diagnosis."""
