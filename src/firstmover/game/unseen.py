"""Terms for something unseen that moved both the actions and the answers.

Each is a hidden parameter, with a standard normal prior, times a derived column for each option or
response. Their sum favours options, or raises responses, as a tilt does. In a coming round the
columns are 0, since nothing unseen sets the advice.
"""

from functools import reduce

from firstmover.game.derived import HIDDEN, UNSEEN, Derived
from firstmover.game.language.scope import DERIVED, Scope
from firstmover.game.place import Place
from firstmover.game.spec import Distribution
from firstmover.game.variables import Responses


def hidden_parameters(count: int) -> dict[str, dict[str, float]]:
    return {f"{HIDDEN}{index}": {"start": 0, "sd": 1} for index in range(count)}


def tilts(scope: Scope, count: int, answers: int, place: Place) -> list[int]:
    """Return the sum of the terms, for each option or response."""
    graph, terms = scope.graph, [list[int]() for _ in range(answers)]
    for index, name in enumerate(hidden_parameters(count)):
        for answer, own in enumerate(terms):
            column = Derived(UNSEEN, graph.constant(0), lag=index * answers + answer)
            factors = [scope.find(name, place), scope.column(column, "something unseen", DERIVED)]
            own.append(graph.apply("*", factors, place))
    return [reduce(lambda a, b: graph.apply("+", [a, b], place), own) for own in terms]


def tilted_cost(
    scope: Scope, cost: int, rationality: int, by: list[int], responses: Responses, place: Place
) -> int:
    """Return the follower's cost, less each option's tilt, or the tilts times the responses."""
    graph = scope.graph
    tilt = graph.apply("stack", by, place)
    if responses.names:
        given = graph.apply("stack", [scope.find(name, place) for name in responses.names], place)
        tilt = graph.apply("@", [tilt, given], place)
    if rationality != graph.constant(1):
        tilt = graph.apply("/", [tilt, rationality], place)
    return graph.apply("-", [cost, tilt], place)


def tilted_law(scope: Scope, law: Distribution, by: list[int], place: Place) -> Distribution:
    """Return a distribution whose location has the tilts added, on the scale of its link."""
    graph, (key, location) = scope.graph, next(iter(law.arguments.items()))
    own = by[law.elements]
    tilt = graph.apply("stack", own, place) if graph[location].shape else own[0]
    if law.name in ("normal", "lognormal"):
        moved = graph.apply("+", [location, tilt], place)
    else:
        moved = graph.apply("*", [location, graph.apply("exp", [tilt], place)], place)
    return law._replace(arguments={**law.arguments, key: moved})
