"""Figures and the page that holds them."""

from firstmover.report.write import Report, figures, write_report

__all__ = ["Report", "figures", "write_report"]
