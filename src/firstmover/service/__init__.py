"""A study over HTTP: decisions for a web shop, and a page for the week's work."""

from firstmover.service.running import serve

__all__ = ["serve"]
