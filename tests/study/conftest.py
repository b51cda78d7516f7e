import json
from pathlib import Path

import pytest

from firstmover.cli import main
from firstmover.game import Game
from firstmover.study import Study

GAMES = Path(__file__).parents[1] / "games"


@pytest.fixture(scope="session")
def offer():
    return Game.load(GAMES / "offer.toml")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shop.study"


@pytest.fixture
def study(path, offer):
    return Study.create(path, offer, policy="uniform")


@pytest.fixture
def run(capsys):
    """Runs a command in this process, and gives what it printed: parsed, if that is JSON."""

    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        out, err = capsys.readouterr()
        if status == 2:
            assert not out
            return err
        return json.loads(out) if "--json" in arguments else out

    return run
