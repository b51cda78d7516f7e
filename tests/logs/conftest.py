import pytest

from firstmover.errors import command_line
from firstmover.game import Game
from firstmover.logs import read_log


@pytest.fixture(autouse=True)
def messages_name_flags():
    with command_line():
        yield


@pytest.fixture(scope="session")
def shop():
    """A price, a promotion with a default, and an option whose name has an accent."""
    return Game(
        parameters={"worth": {"start": 2}, "slope": {"start": 0.02}},
        context={"promo": {"default": 0}},
        actions={"price": {"min": 10, "max": 100}},
        options=["café", "walk away"],
        leader_cost={"café": "20 - price"},
        follower_cost="[slope * price - worth - promo, 0]",
    ).spec


@pytest.fixture
def read(tmp_path, shop):
    """Reads text or bytes as the file log.csv."""

    def read(data, spec=shop, **flags):
        path = tmp_path / "log.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_log(spec, path, **flags)

    return read
