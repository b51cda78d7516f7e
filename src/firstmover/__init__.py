"""Learn the followers' costs from their answers, and choose what to play next."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from firstmover.errors import ArgumentError, FirstmoverError, GameError, LogError, StudyError

if TYPE_CHECKING:
    from firstmover.advice import (
        Advice,
        Analysis,
        Fit,
        Inspection,
        Prediction,
        Solution,
        advise,
        fit,
        inspect,
        predict,
        solve,
    )
    from firstmover.drafting import draft
    from firstmover.evaluation import Backtest, backtest
    from firstmover.evaluation.impact import Impact, impact
    from firstmover.game import Game
    from firstmover.report import Report, figures, write_report
    from firstmover.service import serve
    from firstmover.simulation import Simulation, simulate
    from firstmover.study import Study, Trial

__all__ = [
    "Advice",
    "Analysis",
    "ArgumentError",
    "Backtest",
    "FirstmoverError",
    "Fit",
    "Game",
    "GameError",
    "Impact",
    "Inspection",
    "LogError",
    "Prediction",
    "Report",
    "Simulation",
    "Solution",
    "Study",
    "StudyError",
    "Trial",
    "advise",
    "backtest",
    "draft",
    "figures",
    "fit",
    "impact",
    "inspect",
    "predict",
    "serve",
    "simulate",
    "solve",
    "write_report",
]

# Loaded on first use: pandas and matplotlib take a second to import.
_HOMES = {
    "game": ("Game",),
    "advice": (
        "Advice",
        "Analysis",
        "Fit",
        "Inspection",
        "Prediction",
        "Solution",
        "advise",
        "fit",
        "inspect",
        "predict",
        "solve",
    ),
    "evaluation": ("Backtest", "backtest"),
    "drafting": ("draft",),
    "simulation": ("Simulation", "simulate"),
    "evaluation.impact": ("Impact", "impact"),
    "service": ("serve",),
    "study": ("Study", "Trial"),
    "report": ("Report", "figures", "write_report"),
}


def __getattr__(name: str) -> Any:
    for package, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"firstmover.{package}"), name)
    raise AttributeError(f"module 'firstmover' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
