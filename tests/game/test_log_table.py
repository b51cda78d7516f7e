"""The `[log]` table of a game."""

from pathlib import Path

import pytest

from firstmover import Game, GameError

OFFER = (Path(__file__).parents[1] / "games" / "offer.toml").read_text(encoding="utf-8")


def test_a_game_made_in_python_keeps_it_in_its_text():
    game = Game(
        parameters={"worth": {"start": 2}},
        actions={"price": {"min": 1, "max": 9}},
        options=["buy", "leave"],
        leader_cost={"buy": "-price"},
        follower_cost="[price - worth, 0]",
        log={"columns": {"round": ("year", "week")}, "missing": -1, "skip_incomplete": True},
    )
    settings = {"columns": {"round": "year+week"}, "missing": (-1,), "skip_incomplete": True}
    assert game.spec.reading == Game.parse(game.spec.text).spec.reading == settings


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ('per = "fortnight"', r"log\.per: this must be day, week or none, not 'fortnight'"),
        ('zero = "fill"', "unknown key 'zero'. Did you mean 'zeros'"),
        ('columns = "price"', r"log\.columns: this must map"),
        ("columns = { price = 3 }", r"log\.columns\.price: expected the log's header"),
        ("missing = [[1]]", r"log\.missing: expected a list of codes"),
        ('skip_incomplete = "no"', "must be true or false"),
    ],
)
def test_a_bad_setting_is_placed(line, says):
    with pytest.raises(GameError, match=says):
        Game.parse(f"{OFFER}\n[log]\n{line}")
