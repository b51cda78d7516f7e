"""A user's function as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice.values import action_of
from firstmover.errors import ArgumentError
from firstmover.game.values import Values, by_name
from firstmover.numerics.points import Floats, Indices
from firstmover.results import assignments
from firstmover.simulation.path_logs import PathLogs
from firstmover.simulation.setup import Setup

#: From a path's log so far, the context and the rounds left, this one included, to an action.
PolicyFunction = Callable[[Any, dict[str, Any], int], Values]


def name_of(function: PolicyFunction) -> str:
    inner = getattr(function, "func", function)
    return str(getattr(function, "__name__", getattr(inner, "__name__", type(inner).__name__)))


def ask(
    function: PolicyFunction,
    setup: Setup,
    history: PathLogs,
    paths: Indices,
    contexts: Floats,
    index: int,
) -> Floats:
    """Its action for each row of each path, checked against the game."""
    spec, book, rows = setup.spec, setup.schedule.book, setup.schedule.rows
    sets = np.arange(len(paths) * rows) * (contexts.shape[1] > 1)
    places = [f"The policy {name_of(function)}, in round {index + 1} of path {x}" for x in paths]
    given = []
    for path, place in enumerate(places):
        log = history.frame(path, book)
        for own in sets[path * rows : (path + 1) * rows]:
            context = by_name(spec.context, contexts[: len(spec.context.names), own], book)
            action = function(log if rows == 1 else log.copy(), context, setup.rounds - index)
            if not hasattr(action, "items"):
                raise ArgumentError(
                    f"{place}, returned {action!r:.60}. Return a dict with a value for each "
                    f"action, as in {{'{spec.actions.names[0]}': …}}."
                )
            given.append(action_of(spec, action, book, f"{place}: its action"))
    feasible, wanted = feasible_set(spec, contexts), np.array(given).T
    actions = feasible.lattice.snap(wanted)
    allowed = (
        feasible.alike(wanted, actions, 1e-10) & feasible.holds(actions[..., None], sets)[:, 0]
    )
    if not allowed.all():
        first = int(allowed.argmin())
        played = assignments(by_name(spec.actions, given[first], book))
        raise ArgumentError(
            f"{places[first // rows]}, played {played}, which is outside the bounds, steps or "
            f"constraints of {spec.source}. Return an action that the game allows."
        )
    return actions
