"""From a sales export to a commented game that reads it."""

from firstmover.drafting.steps import draft, drafted

__all__ = ["draft", "drafted"]
