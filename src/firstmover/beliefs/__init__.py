"""What may be true of the followers now: with the game trusted, or doubted."""
