"""Learn the followers' costs from their answers, and choose what to play next."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from firstmover.errors import ArgumentError, FirstmoverError, GameError, LogError, StudyError

if TYPE_CHECKING:
    from firstmover.advice import Advice, Fit, Inspection, Solution, advise, fit, inspect, solve
    from firstmover.game import Game
    from firstmover.report import Report, figures, write_report
    from firstmover.simulation import Simulation, simulate
    from firstmover.study import Study, Trial

__all__ = [
    "Advice",
    "ArgumentError",
    "FirstmoverError",
    "Fit",
    "Game",
    "GameError",
    "Inspection",
    "LogError",
    "Report",
    "Simulation",
    "Solution",
    "Study",
    "StudyError",
    "Trial",
    "advise",
    "figures",
    "fit",
    "inspect",
    "simulate",
    "solve",
    "write_report",
]

# Loaded on first use: pandas and matplotlib take a second to import.
_HOMES = {
    "game": ("Game",),
    "advice": ("Advice", "Fit", "Inspection", "Solution", "advise", "fit", "inspect", "solve"),
    "simulation": ("Simulation", "simulate"),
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
