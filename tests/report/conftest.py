from importlib.resources import files

import pandas as pd
import pytest

import firstmover as fm


@pytest.fixture(scope="session")
def starter():
    """Gives a starter's game and its log, as a DataFrame."""
    games = {}

    def load(name):
        folder = files("firstmover") / "starters" / name
        if name not in games:
            games[name] = fm.Game.load(folder / "game.toml")
        return games[name], pd.read_csv(folder / "log.csv")

    return load


@pytest.fixture(scope="session")
def awkward(starter):
    """The pricing starter, with names that HTML or matplotlib could take for markup."""
    game, log = starter("pricing")
    option = "<b>$5 & $\\oops{</b> 買"
    text = game.spec.text.replace("\nbuy =", f"\n'{option}' =").replace('"buy"', f"'{option}'")
    text = text.replace(game.name, "<script>alert(1)</script> " + "W" * 60)
    return fm.Game.parse(text), log.rename(columns={"buy": option})


@pytest.fixture(scope="session")
def simulation(starter):
    theta = {"appeal": 4, "slope": 0.08}
    game, _ = starter("pricing")
    return fm.simulate(
        game, policy=["uniform", "greedy"], theta=theta, rounds=3, paths=4, followers=40
    )
