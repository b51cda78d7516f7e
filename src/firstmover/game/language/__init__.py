"""Formulas as users write them, in text or as Python functions, compiled to the graph."""
