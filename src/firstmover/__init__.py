"""Learn the followers' costs from their answers, and choose what to play next."""
