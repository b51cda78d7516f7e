"""The `firstmover` command: a thin layer over the Python calls."""
