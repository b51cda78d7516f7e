"""The wide and the long layout of a log, and what they share."""
