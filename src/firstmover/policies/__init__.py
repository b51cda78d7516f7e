"""What to play next: one file for each policy."""
