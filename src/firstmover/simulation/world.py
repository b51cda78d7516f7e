"""The true followers, as the leader's game sees them. Under `--truth` they answer by another game.

Settings are always in the order of the leader's game, and `theta` is that of the true one.
"""

from dataclasses import replace

import numpy as np

from firstmover.advice.values import listed
from firstmover.errors import ArgumentError
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.graph import Graph, Input, Node
from firstmover.game.values import Codebook
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams


class World:
    """Followers who answer just as the game says."""

    def __init__(self, spec: Spec) -> None:
        #: The true game, with the leader's cost of the one that is played; and with its own.
        self.spec = self.own = spec

    def as_given(self, responses: Floats) -> Floats:
        """Return a log's responses (slots, elements, rows) in the order of the true game."""
        return responses

    def settings(self, settings: Floats, hidden: Floats) -> Floats:
        """As the true game reads them. `hidden` is its context, where the leader's has none."""
        return settings

    def cost(self, settings: Floats, hidden: Floats, theta: Floats) -> Floats:
        return follower_of(self.spec).expected_cost(self.settings(settings, hidden), theta)

    def draw(
        self, settings: Floats, hidden: Floats, theta: Floats, count: int, streams: Streams
    ) -> tuple[Floats, Floats]:
        return self.answers(self.settings(settings, hidden), theta, count, streams)

    def answers(
        self, settings: Floats, theta: Floats, count: int, streams: Streams
    ) -> tuple[Floats, Floats]:
        """Draw at settings of the true game."""
        return follower_of(self.own).draw(settings, theta, count, streams)


class OtherWorld(World):
    """The followers of `truth`, with the leader's cost of `game`. Everything is matched by name."""

    def __init__(self, game: Spec, book: Codebook, truth: Spec, true_book: Codebook) -> None:
        _check_answers(game, truth)
        super().__init__(_with_leader_cost(truth, game))
        self.own = truth
        answers = truth.options or truth.responses.names
        self._answers = [answers.index(name) for name in game.options or game.responses.names]
        #: For each element of the true setting that the game has: its row, and its labels' codes.
        self._shared: dict[int, tuple[int, Floats | None]] = {}
        for element, name in enumerate(truth.setting_names):
            if (row := _matching_row(game, truth, element)) is not None:
                owner, codes = truth.variable_of(name), None
                if truth.kinds[element] == "category":
                    found = [true_book[owner].add(x) for x in book[game.variable_of(name)]]
                    if None in found:
                        label = book[game.variable_of(name)].labels[found.index(None)]
                        raise _mismatch(truth, f"its {owner} has no level '{label}'. Add it")
                    codes = np.array([*found, np.nan], dtype=float)
                self._shared[element] = row, codes

    def settings(self, settings: Floats, hidden: Floats) -> Floats:
        truth, first = self.spec, len(self.spec.actions.names)
        own = np.full((truth.width, *settings.shape[1:]), np.nan)
        own[first : first + len(hidden)].T[...] = hidden
        for element, (row, codes) in self._shared.items():
            values = settings[row]
            own[element] = values if codes is None else codes[finite_or(values, -1).astype(int)]
        return np.concatenate([own, settings])

    def as_given(self, responses: Floats) -> Floats:
        if self.spec.options:
            return np.array(self._answers, float)[responses.astype(int)]
        return responses[:, np.argsort(self._answers)]

    def answers(
        self, settings: Floats, theta: Floats, count: int, streams: Streams
    ) -> tuple[Floats, Floats]:
        responses, counts = super().answers(settings, theta, count, streams)
        if self.spec.options:
            return responses, counts[self._answers]
        return responses[:, self._answers], counts


def _mismatch(truth: Spec, reason: str) -> ArgumentError:
    return ArgumentError(f"--truth: {truth.source} does not fit the game that is played: {reason}.")


def _check_answers(game: Spec, truth: Spec) -> None:
    def answers(spec: Spec) -> str:
        noun = "options" if spec.options else "responses"
        return f"the {noun} {listed(spec.options or spec.responses.names)}"

    if (set(game.options), set(game.responses.names)) != (
        set(truth.options),
        set(truth.responses.names),
    ):
        raise _mismatch(
            truth, f"it has {answers(truth)}, not {answers(game)}. Give it the same ones"
        )


def _matching_row(game: Spec, truth: Spec, element: int) -> int | None:
    name, is_action = truth.setting_names[element], element < len(truth.actions.names)
    if name not in game.setting_names:
        if is_action and truth.follower_uses[element]:
            reason = f"its followers see '{name}', which the leader does not play"
            raise _mismatch(truth, f"{reason}. Use the names {listed(game.actions.names)}")
        return None
    row = game.setting_names.index(name)
    if (row < len(game.actions.names), game.kinds[row]) != (is_action, truth.kinds[element]):
        raise _mismatch(truth, f"'{name}' is not the same kind of thing in both. Declare it alike")
    return row


def _with_leader_cost(truth: Spec, game: Spec) -> Spec:
    """For settings of `truth` that are followed by the whole setting of `game`."""
    graph, source = truth.program.graph.extension(), game.program.graph
    copies: dict[int, int] = {}
    for position in source.needed([game.program.leader_cost]):
        node = source[position]
        if node.op == "input":
            read = node.detail
            parts = [_element(graph, truth, game, read, x) for x in range(read.start, read.stop)]
            copies[position] = (
                graph.apply("stack", parts, Place(truth.source)) if node.shape else parts[0]
            )
        else:
            copies[position] = graph.append(node._replace(args=tuple(copies[x] for x in node.args)))
    cost = copies[game.program.leader_cost]
    if game.options != truth.options:
        place = Place(truth.source)
        parts = [graph.element(cost, game.options.index(name), place) for name in truth.options]
        cost = graph.apply("stack", parts, place)
    return replace(
        truth,
        program=replace(truth.program, graph=graph, leader_cost=cost),
        leader_degree=game.leader_degree,
        leader_is_smooth=game.leader_is_smooth,
    )


def _element(graph: Graph, truth: Spec, game: Spec, read: Input, index: int) -> int:
    """The node for one element of what the game's leader cost reads."""
    if read.vector == "setting":
        start = truth.width + index
    elif read.vector == "response":
        start = truth.responses.names.index(game.responses.names[index])
    elif (name := _own_names(game)[index]) in _own_names(truth):
        start = _own_names(truth).index(name)
    elif index not in game.free:
        return graph.constant(game.parameters.start[index])
    else:
        reason = f"the leader's cost needs the true '{name}'. Add it to its [parameters]"
        raise _mismatch(truth, reason)
    return graph.append(Node("input", (), (), read._replace(start=start, stop=start + 1)))


def _own_names(spec: Spec) -> tuple[str, ...]:
    """Of the parameters that the formulas read."""
    return spec.parameters.names
