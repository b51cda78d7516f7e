"""The graph of operations that holds a game's formulas, with its derivatives and structure."""
