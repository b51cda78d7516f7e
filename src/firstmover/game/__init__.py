"""What a game is: its variables, its formulas and the file that holds them."""

from firstmover.game.formulas import Formulas
from firstmover.game.game import Game
from firstmover.game.spec import Spec

__all__ = ["Formulas", "Game", "Spec"]
