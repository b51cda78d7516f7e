"""How well advice foretells what happens, and what it has earned."""

from firstmover.evaluation.backtesting import Backtest, backtest

__all__ = ["Backtest", "backtest"]
