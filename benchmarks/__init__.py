"""Measurements of regret and speed, beside rivals and peers."""
