"""Where in a game something is written, for messages."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from firstmover.errors import GameError, suggestion


@dataclass(frozen=True)
class Place:
    """A source and a dotted key in it. `place / "cost"` steps into a table."""

    source: str
    key: str = ""

    def __truediv__(self, key: object) -> "Place":
        return Place(self.source, f"{self.key}.{key}" if self.key else str(key))

    def error(self, message: str) -> GameError:
        where = f"{self.source}, {excerpt(self.key)}" if self.key else self.source
        return GameError(message, place=where)

    def table(self, value: Any, known: Collection[str] | None = None) -> Mapping[str, Any]:
        """`value`, checked to be a table that has only `known` keys."""
        if not isinstance(value, Mapping):
            example = f" with keys among {', '.join(known)}" if known and len(known) < 9 else ""
            raise self.error(f"expected a table{example}, not {excerpt(repr(value))}.")
        for key in value:
            if not isinstance(key, str):
                raise self.error(f"the key {excerpt(repr(key))} must be text.")
            if known is not None and key not in known:
                raise self.error(f"unknown key '{excerpt(key)}'. {suggestion(key[:80], known)}")
        return value


def excerpt(text: str, width: int = 80) -> str:
    """`text` on one line, cut to fit in a message."""
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"
