"""The command that copies a starter out of the package."""

import os
import shlex
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument

from firstmover.cli import options
from firstmover.cli.output import show
from firstmover.errors import ArgumentError, suggestion
from firstmover.results import Result

#: Each starter, and how many followers answer in a round of its log.
STARTERS = {"retail": 12, "category": 30, "pricing": 40, "security": 5, "tariff": 1, "quadratic": 1}
#: The starters that ask for a plan, and the categories that make its rows.
_EACH = {"retail": "store", "category": "store,product"}


@dataclass(frozen=True, repr=False)
class Starter(Result):
    starter: str
    game: str
    log: str

    def __str__(self) -> str:
        command = ["firstmover", "next", self.game, self.log]
        if self.starter in _EACH:
            command += ["--each", _EACH[self.starter]]
        elif (followers := STARTERS[self.starter]) > 1:
            command += ["--followers", str(followers)]
        return f"Wrote {self.game} and a simulated {self.log}. Try:\n  {shlex.join(command)}"


def new(
    starter: Annotated[str, Argument(metavar="STARTER", help=f"One of {', '.join(STARTERS)}.")],
    folder: Annotated[str, Argument(metavar="FOLDER", help="Where to put the two files.")],
    as_json: options.Json = False,
) -> None:
    """Start from a commented game.toml and a simulated log.csv."""
    if starter not in STARTERS:
        raise ArgumentError(f"There is no starter '{starter}'. {suggestion(starter, STARTERS)}")
    game, log = Path(folder, "game.toml"), Path(folder, "log.csv")
    for path in (game, log):
        if os.path.lexists(path):
            raise ArgumentError(f"{path} exists, so nothing was written. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        _copy(starter, [game, log])
    except OSError as error:
        reason = "it is a file" if Path(folder).is_file() else error.strerror
        raise ArgumentError(f"Cannot write in {folder}: {reason}. Choose another folder.") from None
    show(Starter(starter, game.as_posix(), log.as_posix()), as_json)


def _copy(starter: str, paths: list[Path]) -> None:
    """Write all the files or none, so that a second try is not refused."""
    with ExitStack() as undo:
        for path in paths:
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write((files("firstmover") / "starters" / starter / path.name).read_bytes())
        undo.pop_all()
