from pathlib import Path

import pytest

from firstmover.cli.new import STARTERS
from firstmover.game import Game
from firstmover.logs import read_log


@pytest.mark.parametrize("starter", STARTERS)
def test_a_starter_is_a_game_and_a_log_that_fits_it(run, starter):
    written = run(f"new {starter} deep/down --json").json
    log = read_log(Game.load(written["game"]).spec, written["log"])
    assert log.observations == STARTERS[starter] * log.round_count > 0
    assert not log.warnings
    assert "simulated" in Path(written["game"]).read_text()


def test_the_suggested_command_runs(run):
    command = run("new pricing 'my shop'").out.splitlines()[-1]
    assert run(command.strip().removeprefix("firstmover")).status == 0


@pytest.mark.parametrize("name", ["game.toml", "log.csv"])
def test_nothing_is_written_if_either_file_exists(run, name):
    Path("shop").mkdir()
    Path("shop", name).write_text("mine")
    result = run("new security shop")
    assert result.status == 2
    assert name in result.err
    assert {file.name: file.read_text() for file in Path("shop").iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("line", "message"),
    [("new prices shop", "Did you mean 'pricing'"), ("new pricing log.csv", "it is a file")],
)
def test_mistakes(run, line, message):
    result = run(line)
    assert result.status == 2
    assert message in result.err
