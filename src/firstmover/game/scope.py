"""The names that formulas may use, and the node that each stands for."""

import re
import unicodedata

from firstmover.errors import suggestion
from firstmover.game.graph import Graph, Input, Node
from firstmover.game.operations import FUNCTIONS
from firstmover.game.place import Place, excerpt
from firstmover.game.variables import Variables, elements

_LOG_COLUMNS = ("choice", "count", "round")
_LOGGED = ("action", "context value", "response")


def canonical(name: str) -> str:
    """The spelling that Python's parser gives a name, however its accents were typed."""
    return unicodedata.normalize("NFKC", name)


def split_element(name: str) -> tuple[str, int] | None:
    """`("x", 1)` for `x_2`."""
    match = re.fullmatch(r"(.+)_([1-9][0-9]{0,8})", name)
    return (match[1], int(match[2]) - 1) if match else None


class Scope:
    def __init__(self) -> None:
        self.graph = Graph()
        self._owners: dict[str, str] = {}
        self._nodes: dict[str, int] = {}

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._owners

    def reserve(self, name: str, kind: str, place: Place) -> None:
        key = canonical(name)
        if not key.isidentifier():
            raise place.error(
                "a name is made of letters, digits and '_', and does not start with a digit. "
                "Rename it; --column can map a log's own header to the new name."
            )
        if key in FUNCTIONS:
            raise place.error(f"'{name}' is the name of a function. Choose another.")
        if key in _LOG_COLUMNS and kind in _LOGGED:
            raise place.error(f"'{name}' is a column with its own meaning in logs. Rename it.")
        if key in self._owners:
            raise place.error(f"'{name}' is already defined, by {self._owners[key]}. Rename one.")
        self._owners[key] = place.key

    def bind(self, name: str, node: int) -> None:
        self._nodes[canonical(name)] = node

    def declare(
        self, variables: Variables, kind: str, vector: str, place: Place, start: int = 0
    ) -> None:
        """Name the stretch of `vector` from `start` on: each variable, and each element."""
        for name, size in variables.sizes.items():
            if size is not None:
                self.reserve(name, kind, place / name)
                whole = Input(vector, start, start + size, name, kind)
                self.bind(name, self.graph.append(Node("input", (), (size,), whole)))
            for element in elements(name, size):
                self.reserve(element, kind, place / name)
                one = Input(vector, start, start + 1, element, kind)
                self.bind(element, self.graph.append(Node("input", (), (), one)))
                start += 1

    def find(self, name: str, place: Place) -> int:
        key = canonical(name)
        if key in self._nodes:
            return self._nodes[key]
        if (element := split_element(key)) and element[0] in self._nodes:
            stem, index = element
            shape = self.graph[self._nodes[stem]].shape
            if len(shape) == 1 and index < shape[0]:
                return self.graph.element(self._nodes[stem], index, place)
            if len(shape) == 1:
                raise place.error(f"unknown name '{name}': '{stem}' ends at {stem}_{shape[0]}.")
        if key in FUNCTIONS:
            raise place.error(f"'{name}' is a function. Call it, as in {name}(x).")
        raise place.error(f"unknown name '{excerpt(name)}'. {suggestion(key[:80], self._owners)}")
