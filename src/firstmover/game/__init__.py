"""What a game is: its variables, its formulas and the file that holds them."""

from firstmover.game.game import Game
from firstmover.game.spec import Spec
from firstmover.game.symbolic.formulas import Formulas

__all__ = ["Formulas", "Game", "Spec"]
