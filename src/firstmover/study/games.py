"""The game as a study stores it: its text, or only its names if it is made of functions."""

import os
from functools import lru_cache
from typing import Any

from firstmover.game import Game
from firstmover.game.place import excerpt
from firstmover.study.file import StudyFile

#: A game, or the path of its file.
GameSource = Game | str | os.PathLike[str]

# Much work is cached by game object, so a study that is opened again gets the same one.
_parse = lru_cache(maxsize=8)(Game.parse)


def as_game(game: GameSource) -> Game:
    return game if isinstance(game, Game) else Game.load(game)


def stored_form(game: Game) -> dict[str, Any]:
    spec = game.spec
    names = {
        "actions": spec.actions.names,
        "context": spec.context.names,
        "parameters": spec.parameters.names,
        "options": spec.options,
        "responses": spec.responses.names,
    }
    return {"text": spec.text, "names": {kind: list(each) for kind, each in names.items()}}


def restore(stored: dict[str, Any], given: Game | None, file: StudyFile) -> Game:
    """The study's game: the one `given`, if it is the one stored, or else that in the text."""
    if given is None:
        if stored["text"] is None:
            raise file.error(
                "this study's game is made of Python functions, which a file cannot hold. "
                "Open it from Python, and hand the game in: Study.open(path, game)."
            )
        return _parse(stored["text"], f"the game in {file.name}")
    found = stored_form(given)
    remedy = "Open it with the game that it has, and change that with update."
    for kind, names in stored["names"].items():
        if found["names"][kind] != names:
            mine, theirs = (excerpt(", ".join(x)) or "none" for x in (found["names"][kind], names))
            raise file.error(
                f"the study's {kind} are {theirs}, but this game's are {mine}. {remedy}"
            )
    if stored["text"] not in (None, found["text"]):
        raise file.error(
            "this is not the game that the study holds. Open it without a game, and change that "
            "with update."
        )
    return given
