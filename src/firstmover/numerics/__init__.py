"""Array tools that know nothing of games: linear algebra, blocks, points and random numbers."""
