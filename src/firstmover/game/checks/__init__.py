"""What is checked once a game has been compiled."""
