"""The parts of a game file that add to its basic variables."""
