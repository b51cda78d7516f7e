"""The numbers behind a report's tables and figures."""
