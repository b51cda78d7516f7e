"""The maximum of a likelihood, its errors, and whether it can be trusted."""
