"""Doubt about cause: a past whose actions were set by something that also moved the answers."""
