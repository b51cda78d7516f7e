"""All of a study's decisions, by column, so that a million of them are small and quick."""

from array import array
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

#: Decisions are numbered from here, so that making one never takes the id of a trial being asked.
FIRST = 1_000_000_001
#: In the place of an answer: none has come; it was voided; it was voided before one came.
WAITING, WITHDRAWN, CANCELLED = -1, -2, -3
#: Without expiry, a comparison takes decisions for as long as at most this share is unanswered.
_TOLERATED = 0.05

#: One visitor's answer: its names, each with its value.
Answer = tuple[tuple[str, Any], ...]


class Coded:
    """A column as codes of its distinct values."""

    def __init__(self, length: int = 0, value: Hashable = None) -> None:
        self.codes, self.values, self._known = array("i", [0]) * length, [value], {value: 0}

    def code(self, value: Hashable) -> int:
        if (found := self._known.get(value)) is None:
            found = self._known[value] = len(self.values)
            self.values.append(value)
        return found

    def at(self, rows: np.ndarray) -> list[Any]:
        return [self.values[code] for code in np.array(self.codes)[rows].tolist()]


class Decisions:
    def __init__(self) -> None:
        self.settings: dict[str, Coded] = {}
        #: Its codes are negative where there is no answer.
        self.answers = Coded()
        self.probability, self.promised = array("d"), array("d")
        #: 1 for a control, 0 if advised, and −1 if it takes no part in a holdout.
        self.held = array("b")
        #: A hash of the key; when it was made, in seconds; and how many entries came before it.
        self.visitor, self.time, self.position = array("q"), array("q"), array("i")
        self._oldest = 0

    def __len__(self) -> int:
        return len(self.time)

    def row(self, id: Any) -> int | None:
        return id - FIRST if isinstance(id, int) and 0 <= id - FIRST < len(self) else None

    def add(self, made: Mapping[str, Any], time: int, position: int) -> None:
        setting = made["context"] | made["action"]
        if not setting.keys() <= self.settings.keys():
            self.fill(dict.fromkeys(setting))
        for name, column in self.settings.items():
            column.codes.append(column.code(setting.get(name)))
        self.answers.codes.append(WAITING)
        self.probability.append(made["probability"])
        self.promised.append(made.get("promised", 0.0))
        self.held.append(made.get("held", -1))
        self.visitor.append(made["visitor"])
        self.position.append(position)
        self.time.append(time)

    def fill(self, defaults: Mapping[str, Any]) -> None:
        """Give a value to the context that the game gained after these decisions."""
        for name in defaults.keys() - self.settings.keys():
            self.settings[name] = Coded(len(self), defaults[name])

    def setting(self, row: int) -> dict[str, Any]:
        found = {name: x.values[x.codes[row]] for name, x in self.settings.items()}
        return {name: value for name, value in found.items() if value is not None}

    def state(self, row: int) -> int:
        return self.answers.codes[row]

    def answer(self, row: int) -> Any:
        return self.answers.values[code] if (code := self.state(row)) >= 0 else None

    def tell(self, row: int, response: Mapping[str, Any]) -> None:
        self.answers.codes[row] = self.answers.code(tuple(response.items()))

    def void(self, row: int, reopen: bool) -> None:
        closed = CANCELLED if self.state(row) == WAITING else WITHDRAWN
        self.answers.codes[row] = WAITING if reopen else closed
        self._oldest = min(self._oldest, row)

    @property
    def oldest_waiting(self) -> int:
        """The row before which every decision is settled."""
        while self._oldest < len(self) and self.state(self._oldest) != WAITING:
            self._oldest += 1
        return self._oldest

    def waiting(self) -> np.ndarray:
        return np.flatnonzero(np.array(self.answers.codes) == WAITING)

    def answered(self, count: int) -> np.ndarray:
        """Return the rows among the first `count` that have an answer."""
        return np.flatnonzero(np.array(self.answers.codes)[:count] >= 0)

    def comparable(self, expires: bool) -> int:
        """Count the leading decisions whose answers are all but complete.

        A purchase is told at once and a departure late or never, so the rest would mislead.
        """
        if expires:
            return self.oldest_waiting
        waiting = np.cumsum(np.array(self.answers.codes) == WAITING)
        fair = np.flatnonzero(waiting <= _TOLERATED * np.arange(1, len(self) + 1))
        return int(fair[-1]) + 1 if len(fair) else 0
