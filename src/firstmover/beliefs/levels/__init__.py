"""What sets one level apart from the others, and what happened to it alone."""
