"""A study in memory: its ledger and its game, kept up with its file."""

import os
from collections.abc import Iterable

from firstmover.game import Game
from firstmover.study.file import Event, StudyFile
from firstmover.study.games import restore
from firstmover.study.ledger import Ledger


class Replica:
    def __init__(self, path: str | os.PathLike[str], game: Game | None, name: str = "") -> None:
        """Messages call the study `name`, if there is one."""
        self.file, self.ledger = StudyFile(path), Ledger()
        self.file.name = name or self.file.name
        self.file.check()
        self.refresh()
        self.adopt(restore(self.ledger.settings["game"], game, self.file))

    @property
    def game(self) -> Game:
        """The game, as last updated."""
        if self.ledger.game_event != self._game_event:
            self.adopt(restore(self.ledger.settings["game"], None, self.file))
        return self._game

    def adopt(self, game: Game) -> None:
        self._game, self._game_event = game, self.ledger.game_event

    def refresh(self) -> None:
        """Catch up with other writers."""
        self.apply(self.file.events(self.ledger.last))

    def apply(self, events: Iterable[Event]) -> None:
        for event in events:
            try:
                self.ledger.apply(event)
            except (LookupError, TypeError, ValueError):
                raise self.file.damaged(f"event {event.number} makes no sense") from None
