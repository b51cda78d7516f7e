import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import pytest

import firstmover as fm


def pytest_configure(config):
    """One fresh folder of compiled code for the run, shared by its workers and child processes."""
    if "FIRSTMOVER_CACHE" not in os.environ:
        folder = os.environ["FIRSTMOVER_CACHE"] = tempfile.mkdtemp(prefix="firstmover-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(scope="session")
def games():
    """`games("offer")` is the game in tests/games/offer.toml."""
    return cache(lambda name: fm.Game.load(Path(__file__).parent / "games" / f"{name}.toml"))
