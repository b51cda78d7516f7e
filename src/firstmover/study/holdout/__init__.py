"""A study's controls: drawn at its start, held in each ask, and compared with the advised."""
