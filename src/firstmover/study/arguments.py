"""Checks of what a caller hands to a study, before anything is written."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from firstmover.errors import ArgumentError, suggestion
from firstmover.game import Game, Spec
from firstmover.game.variables import Variables, elements
from firstmover.logs.sources import contents
from firstmover.logs.spelling import fold


def whole(name: str, value: Any, least: int, most: int = 10**9) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ArgumentError(
            f"--{name} must be a whole number from {least} to {most:,}, not {value!r:.60}."
        )
    return int(value)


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


def spread(variables: Variables, given: Mapping[Any, Any]) -> dict[Any, Any]:
    """`given`, with a list for a whole vector turned into a value for each element."""
    found: dict[Any, Any] = {}
    for name, value in given.items():
        size, parts = variables.sizes.get(name), {name: value}
        if size is not None:
            listed = value.tolist() if hasattr(value, "tolist") else value
            if not isinstance(listed, list | tuple) or len(listed) != size:
                raise ArgumentError(
                    f"'{name}' has {size} elements. Give each by name: {name}_1 to {name}_{size}."
                )
            parts = dict(zip(elements(name, size), listed, strict=True))
        if twice := found.keys() & parts.keys():
            raise ArgumentError(f"'{twice.pop()}' is given twice. Give it once.")
        found |= parts
    return found


def values(flag: str, variables: Variables, given: Any) -> dict[str, float]:
    """Numbers for some of the variables, by element."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ArgumentError(f"{flag} must be a dict of numbers by name, not {given!r:.60}.")
    found, known = {}, set(variables.names)
    for name, value in spread(variables, given).items():
        if name not in known:
            hint = suggestion(name, variables.names)
            raise ArgumentError(f"--{flag}: the game has no {flag} '{name}'. {hint}")
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
            raise ArgumentError(f"--{flag}: '{name}' must be a finite number, not {value!r:.60}.")
        found[name] = float(value)
    return found


def defaults(spec: Spec) -> dict[str, float]:
    pairs = zip(spec.context.names, spec.context.default.tolist(), strict=True)
    return {name: value for name, value in pairs if not math.isnan(value)}
