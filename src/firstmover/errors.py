"""The errors that firstmover raises on purpose. Each message names the place and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class FirstmoverError(Exception):
    """The base of every error that firstmover raises for bad input."""


class GameError(FirstmoverError):
    """A game is malformed, or cannot be played as written."""


class LogError(FirstmoverError):
    """A log or an answer cannot be read, or does not fit the game."""


class ArgumentError(FirstmoverError):
    """An argument or a flag has a value that cannot be used."""


class StudyError(FirstmoverError):
    """A study cannot be opened, or refuses a change."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that points from an unknown name to the nearest known one."""
    names = list(known)
    nearest = get_close_matches(str(name), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There is none to choose from here."
    return f"Known here: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
