"""A context in which no answer is possible is refused."""

from importlib.resources import files

import pytest

import firstmover as fm

RETAIL = fm.Game.load(files("firstmover") / "starters" / "retail" / "game.toml")
CONTEXT = {"store": "Ashford", "unit_cost": 3.6, "stock": -5}


def test_a_negative_stock_in_one_context_or_in_a_plan():
    with pytest.raises(fm.ArgumentError, match="stock=-5 puts the ceiling of 'units' below"):
        fm.solve(RETAIL, context=CONTEXT)
    with pytest.raises(fm.ArgumentError, match="stock=-5 puts the ceiling of 'units' below"):
        fm.advise(RETAIL, contexts=[CONTEXT | {"store": "Bayside", "stock": 0}, CONTEXT])
