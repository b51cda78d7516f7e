from functools import cache
from pathlib import Path

import pytest

import firstmover as fm


@pytest.fixture(scope="session")
def games():
    """`games("offer")` is the game in tests/games/offer.toml."""
    return cache(lambda name: fm.Game.load(Path(__file__).parent / "games" / f"{name}.toml"))
