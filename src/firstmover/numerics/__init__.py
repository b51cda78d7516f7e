"""Array tools that know nothing of games: tiny linear algebra, blocks, points, compilation."""
