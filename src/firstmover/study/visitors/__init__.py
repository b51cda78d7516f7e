"""Decisions for single visitors: made at once from a frozen policy, and committed in groups."""
