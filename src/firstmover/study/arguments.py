"""Checks of what a caller hands to a study, before anything is written."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from firstmover.errors import ArgumentError
from firstmover.game import Game, Spec
from firstmover.game.values import Values, by_name, vector
from firstmover.game.variables import Variables
from firstmover.logs.sources import contents
from firstmover.logs.spelling import fold


def policy(text: str) -> str:
    # The numerics are imported late: telling, voiding and exporting need none of them.
    from firstmover.advice import check_policy

    check_policy(text)
    return text


def check_playable(game: Game) -> None:
    from firstmover import advice

    advice.check_playable(game)


def rereadable(source: Any) -> Callable[[], Any]:
    """A change is drafted again after a clash, but a pipe or an iterator can be read only once."""
    if isinstance(source, Iterator) and not hasattr(source, "read"):
        source = list(source)
    is_pipe = False
    with suppress(OSError, TypeError):
        is_pipe = (isinstance(source, str) and source == "-") or Path(source).is_fifo()
    if is_pipe or hasattr(source, "read"):
        data, name = contents(source, "the log")
        return lambda: SimpleNamespace(read=lambda: data, name=name)
    return lambda: source


def check_cluster(spec: Spec, cluster: Any) -> None:
    if cluster is None:
        return
    answers = ("choice", "count", *spec.options, *spec.responses.names)
    if not isinstance(cluster, str) or fold(cluster) in ("", *map(fold, answers)):
        raise ArgumentError(
            f"--cluster takes the name of a column that groups the answers, such as 'household' "
            f"or 'round', not {cluster!r:.60}."
        )


def values(kind: str, variables: Variables, given: Values | None) -> dict[str, float]:
    """The numbers given for the action or the context, by element."""
    return by_name(variables, vector(variables, given, f"--{kind}", kind))


def defaults(spec: Spec) -> dict[str, float]:
    return by_name(spec.context, spec.context.default)
