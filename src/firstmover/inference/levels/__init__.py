"""What parameters by level add to a fit: thin levels, and borrowing."""
