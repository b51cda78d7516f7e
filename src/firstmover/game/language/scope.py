"""The names that formulas may use, and the node that each stands for."""

import re
import unicodedata

from firstmover.errors import GameError, suggestion
from firstmover.game.derived import Derived
from firstmover.game.labels import Codes
from firstmover.game.place import Place, excerpt
from firstmover.game.symbolic.graph import Graph, Input, Node
from firstmover.game.symbolic.operations import FUNCTIONS, Shape
from firstmover.game.variables import Variables, elements, label_code

_LOG_COLUMNS = ("choice", "count", "round")
_LOGGED = ("action", "context value", "response")
#: Kinds of input: `last` of an action, any other derived column, and what followers give.
LAST_ACTION, DERIVED, ANSWERS = "last action", "derived value", ("response", "option")


def canonical(name: str) -> str:
    """The spelling that Python's parser gives a name, however its accents were typed."""
    return unicodedata.normalize("NFKC", name)


def split_element(name: str) -> tuple[str, int] | None:
    """`("x", 1)` for `x_2`."""
    match = re.fullmatch(r"(.+)_([1-9][0-9]{0,8})", name)
    return (match[1], int(match[2]) - 1) if match else None


class Scope:
    def __init__(self, width: int = 0) -> None:
        """`width` counts the elements of the actions and the context."""
        self.graph = Graph()
        self.codes: dict[str, Codes] = {}
        #: The variable whose label or date a node holds.
        self.categories: dict[int, str] = {}
        self.dates: dict[int, str] = {}
        #: The derived columns, each with the node of its row of the setting.
        self.derived: dict[Derived, int] = {}
        #: The options' names, which stand for a 0 or a 1 while `answering` is above 0.
        self.options: tuple[str, ...] = ()
        self.answering = 0
        self._width = width
        self._owners: dict[str, str] = {}
        self._nodes: dict[str, int] = {}
        self._chosen: dict[str, int] = {}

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
        self.codes |= variables.codes
        for name, size in variables.sizes.items():
            nodes = self.declare_one(name, size, kind, vector, start, place / name)
            if declared := variables.declared_kinds.get(name):
                marked = self.dates if declared == "date" else self.categories
                marked |= dict.fromkeys(nodes, name)
            start += size or 1

    def declare_one(
        self, name: str, size: int | None, kind: str, vector: str, start: int, place: Place
    ) -> list[int]:
        reads: list[tuple[Input, Shape]] = []
        if size is not None:
            reads.append((Input(vector, start, start + size, name, kind), (size,)))
        nodes = []
        for index, element in enumerate(elements(name, size), start):
            reads.append((Input(vector, index, index + 1, element, kind), ()))
        for read, shape in reads:
            self.reserve(read.name, kind, place)
            nodes.append(self.graph.append(Node("input", (), shape, read)))
            self.bind(read.name, nodes[-1])
        return nodes

    def code(self, variable: str, label: str, place: Place) -> int:
        return label_code(self.codes[variable], variable, label, place)

    def numeric(self, node: int, place: Place) -> int:
        if node in self.categories:
            raise self.not_a_number(node, place)
        return node

    def not_a_number(self, node: int, place: Place) -> GameError:
        name = self.categories[node]
        label = next(iter(self.codes[name]), "a label")
        return place.error(
            f"'{name}' is a category, not a number. Compare it with == or !=, as in "
            f'{name} == "{excerpt(label)}", or give a parameter by = "{name}".'
        )

    def share_a_label(self, left: int, right: int, place: Place) -> int:
        """Whether two different categories have the same label. Each has its own codes."""
        graph, names = self.graph, (self.categories[left], self.categories[right])
        both = [self.codes[name] for name in names]
        fixed = [codes for codes in both if codes.closed]
        if not fixed:
            raise place.error(
                f"to compare '{names[0]}' with '{names[1]}', list the 'levels' of one of them."
            )
        same = graph.constant(0)
        for label in min(fixed, key=len):
            found = [codes.add(label) for codes in both]
            if None not in found:
                tests = [
                    graph.apply("==", [node, graph.constant(code)], place)
                    for node, code in zip((left, right), found, strict=True)
                ]
                same = graph.apply("+", [same, graph.apply("*", tests, place)], place)
        return same

    def column(self, column: Derived, name: str, kind: str) -> int:
        """Return the node that reads a derived column, which gets the next row of the setting."""
        if column not in self.derived:
            row = self._width + len(self.derived)
            read = Input("setting", row, row + 1, name, kind)
            self.derived[column] = self.graph.append(Node("input", (), (), read))
        return self.derived[column]

    def columns_under(self, roots: list[int]) -> list[Derived]:
        """Return the derived columns that `roots` read, and those that these are made from."""
        nodes = self.under(roots)
        return [x for x, node in self.derived.items() if node in nodes]

    def under(self, roots: list[int]) -> set[int]:
        """Return the nodes that `roots` rest on, also through derived columns."""
        found = set(self.graph.needed(roots))
        for column, node in reversed(self.derived.items()):
            if node in found and column.node not in found:
                found.update(self.graph.needed([column.node]))
        return found

    def find(self, name: str, place: Place) -> int:
        key = canonical(name)
        if key in self._nodes:
            return self._nodes[key]
        if (element := split_element(key)) and element[0] in self._nodes:
            stem, index = element
            shape = self.graph[self._nodes[stem]].shape
            if len(shape) == 1 and index < shape[0]:
                node = self.graph.element(self._nodes[stem], index, place)
                if self._nodes[stem] in self.categories:
                    self.categories[node] = self.categories[self._nodes[stem]]
                return node
            if len(shape) == 1:
                raise place.error(f"unknown name '{name}': '{stem}' ends at {stem}_{shape[0]}.")
        if self.answering and key in (options := [canonical(x) for x in self.options]):
            read = Input("response", options.index(key), options.index(key) + 1, name, "option")
            return self._chosen.setdefault(key, self.graph.append(Node("input", (), (), read)))
        if key in FUNCTIONS:
            raise place.error(f"'{name}' is a function. Call it, as in {name}(x).")
        raise place.error(f"unknown name '{excerpt(name)}'. {suggestion(key[:80], self._owners)}")
