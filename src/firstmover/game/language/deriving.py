"""The functions that read other rows, earlier rounds or the belief, as derived columns."""

import math
from collections.abc import Callable, Sequence

from firstmover.errors import suggestion
from firstmover.game.derived import ACROSS, BELIEVED, HORIZON, Derived
from firstmover.game.language.scope import ANSWERS, DERIVED, LAST_ACTION, Scope, canonical
from firstmover.game.place import Place, excerpt

MOST_LAGS = 52


def last(scope: Scope, node: int, lag: int, place: Place) -> int:
    """Return x in the `lag`-th latest earlier row, and else x itself, or its usual value."""
    _check(scope, node, "last", place)
    otherwise = usual(scope, node, place) if _holds_answers(scope, node) else node
    for back in range(1, lag + 1):
        known = _columns(scope, node, Derived("last", node, lag=back), place)
    found = _known_or(scope, known, otherwise, place)
    if node in scope.categories:
        scope.categories[found] = scope.categories[node]
    return found


def usual(scope: Scope, node: int, place: Place) -> int:
    """Return the mean of x over the log's rows with the same labels."""
    _check(scope, node, "usual", place)
    otherwise = scope.graph.constant(1) if _holds_answers(scope, node) else node
    return _known_or(scope, _columns(scope, node, Derived("usual", node), place), otherwise, place)


def across(scope: Scope, kind: str, node: int, per: Sequence[str], place: Place) -> int:
    """Return the sum, mean, least or greatest of x over the round's rows with the same labels."""
    for read in scope.graph.inputs([node]):
        if read.vector != "setting":
            remedy = f"Write {kind}(expected(…), per = …), which only a constraint may hold."
            raise place.error(
                f"{kind}(…, per = …) cannot hold the {read.kind} '{read.name}'. "
                + (remedy if read.kind in ANSWERS else "Move the parameter outside it.")
            )
    rows = category_rows(scope, [name for name in per if name != "round"], place)
    return _known_or(scope, _columns(scope, node, Derived(kind, node, rows), place), node, place)


def believed(scope: Scope, kind: str, node: int, place: Place) -> int:
    """Return the mean of x under the belief: at the plan, or with the last actions `kept`."""
    if any(x.kind in BELIEVED for x in scope.columns_under([node])):
        raise place.error(f"{kind}(…) cannot hold another expected, chance or kept. Move it out.")
    return _columns(scope, node, Derived(kind, node), place)


def horizon(scope: Scope) -> None:
    """Give settings a row for the rounds left."""
    scope.column(Derived(HORIZON, scope.graph.constant(0)), "the horizon", DERIVED)


def category_rows(scope: Scope, names: Sequence[str], place: Place) -> tuple[int, ...]:
    """Return the rows of the setting that hold these categories of the context."""
    known = {
        read.name: read.start
        for node in scope.categories
        if scope.graph[node].op == "input" and not scope.graph[node].shape
        if (read := scope.graph[node].detail).kind == "context value"
    }
    rows = {canonical(name): row for name, row in known.items()}
    for name in names:
        if canonical(name) not in rows:
            raise place.error(
                f"'per' takes categories of the context, and '{excerpt(name)}' is none. "
                f"{suggestion(name[:80], [*known, 'round'])}"
            )
    return tuple(sorted({rows[canonical(name)] for name in names}))


def _check(scope: Scope, node: int, name: str, place: Place) -> None:
    for read in scope.graph.inputs([node]):
        if read.vector == "theta":
            raise place.error(
                f"{name}(…) cannot hold the parameter '{read.name}'. Move it outside."
            )
    if any(x.kind in BELIEVED for x in scope.columns_under([node])):
        raise place.error(
            f"{name}(…) cannot hold expected, chance or kept. Use the response itself."
        )


def _holds_answers(scope: Scope, node: int) -> bool:
    return any(read.vector == "response" for read in scope.graph.inputs([node]))


def _columns(scope: Scope, node: int, column: Derived, place: Place) -> int:
    """Make a column for each element of x, and return them in its shape."""
    graph, shape = scope.graph, scope.graph[node].shape
    if len(shape) > 1 or math.prod(shape) > 1000:
        raise place.error(f"{column.kind}(…) takes a number, or a vector of up to 1,000.")

    def of(part: int) -> int:
        op, _, _, read = graph[part]
        plain = op == "input" and read.kind == "action" and (column.kind, column.lag) == ("last", 1)
        inside = read.name if op == "input" else "…"
        name = f"{column.kind}({inside}{', per = …' * (column.kind in ACROSS)})"
        return scope.column(column._replace(node=part), name, LAST_ACTION if plain else DERIVED)

    return _by_element(scope, node, of, place)


def _by_element(scope: Scope, node: int, of: Callable[[int], int], place: Place) -> int:
    graph, (op, _, shape, read) = scope.graph, scope.graph[node]
    if not shape:
        return of(node)
    parts = [
        scope.find(f"{read.name}_{index + 1}", place)
        if op == "input"
        else graph.element(node, index, place)
        for index in range(shape[0])
    ]
    return graph.apply("stack", [of(part) for part in parts], place)


def _known_or(scope: Scope, known: int, otherwise: int, place: Place) -> int:
    # Only NaN differs from itself.
    unknown = scope.graph.apply("!=", [known, known], place)
    return scope.graph.apply("where", [unknown, otherwise, known], place)
