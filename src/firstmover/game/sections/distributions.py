"""Responses with a named distribution, in place of a follower's cost."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.errors import suggestion
from firstmover.game.language.compiler import ROWS, SETTING, Compiler
from firstmover.game.place import Place, excerpt
from firstmover.game.spec import Distribution
from firstmover.game.variables import Responses

ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean_log", "sd_log"),
    "poisson": ("mean",),
    "negative_binomial": ("mean", "dispersion"),
    "tweedie": ("mean", "dispersion"),
    "dirichlet": ("share", "precision", "total"),
}
#: Those whose answers are whole numbers.
COUNTS = frozenset({"poisson", "negative_binomial"})
#: Those for units sold, which can be 0.
SALES = COUNTS | {"tweedie"}
_LIMITS = ("floor", "ceiling")
_ONE_NUMBER = ("precision", "total")


def declares_distributions(table: Any, place: Place) -> bool:
    """Whether the responses have distributions. Each one's keys are checked if so."""
    entries = {name: (place / name).table(entry) for name, entry in place.table(table).items()}
    if not any("distribution" in entry for entry in entries.values()):
        every_key = {key for keys in (*ARGUMENTS.values(), _LIMITS) for key in keys}
        for name, entry in entries.items():
            if stray := [key for key in entry if key in every_key]:
                raise (place / name).error(
                    f"'{stray[0]}' belongs to a distribution. Add one, as in distribution = "
                    "\"normal\". A follower with a cost has only the bounds 'min' and 'max'."
                )
        return False
    for name, entry in entries.items():
        _check_keys(entry, place / name)
    return True


def shapes_only(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table of responses without their distributions."""
    return {name: {"size": entry.get("size")} for name, entry in table.items()}


def with_support(responses: Responses, table: Mapping[str, Any]) -> Responses:
    """`responses`, with 0 as the least value of counts and amounts."""
    signed = [table[owner]["distribution"] == "normal" for owner in responses.owners]
    return replace(responses, low=np.where(signed, -math.inf, 0.0))


def read_distributions(
    compiler: Compiler, responses: Responses, table: Mapping[str, Any], place: Place
) -> tuple[Distribution, ...]:
    found, start = [], 0
    for name, size in responses.sizes.items():
        entry, nodes = table[name], {}
        arguments = ARGUMENTS[entry["distribution"]]
        for key in (*arguments, *(limit for limit in _LIMITS if limit in entry)):
            at = place / name / key
            nodes[key] = compiler.per_element(entry[key], at, None if key in _ONE_NUMBER else size)
            known_beforehand = key in (*_LIMITS, "total")
            more = () if known_beforehand else ("parameter", *ROWS)
            compiler.restrict([nodes[key]], (*SETTING, *more), at)
        floor, ceiling = nodes.pop("floor", None), nodes.pop("ceiling", None)
        stretch = slice(start, start + (size or 1))
        found.append(Distribution(entry["distribution"], stretch, nodes, floor, ceiling))
        start = stretch.stop
    return tuple(found)


def _check_keys(entry: Mapping[str, Any], place: Place) -> None:
    if "distribution" not in entry:
        raise place.error(
            "'distribution' is missing. If one response has a distribution, all must have one."
        )
    name = entry["distribution"]
    if not isinstance(name, str) or name not in ARGUMENTS:
        raise (place / "distribution").error(
            f"unknown distribution {excerpt(repr(name))}. {suggestion(str(name)[:80], ARGUMENTS)}"
        )
    wanted = " and ".join(f"'{key}'" for key in ARGUMENTS[name])
    limits = () if name == "dirichlet" else _LIMITS
    for key in entry:
        if key in ("min", "max") and limits:
            raise (place / key).error(
                "a response with a distribution has no bounds. For a limit at which answers pile "
                f"up, as when a shelf sells out, write '{_LIMITS[key == 'max']}'."
            )
        if (name, key) == ("tweedie", "power"):
            if entry[key] not in (1.5, "1.5"):
                raise (place / key).error("a tweedie has the power 1.5. Leave this key out.")
        elif key not in ("distribution", "size", *ARGUMENTS[name], *limits):
            also = ", and may have a 'floor' and a 'ceiling'" if limits else ""
            raise place.error(f"unknown key '{excerpt(key)}'. A {name} takes {wanted}{also}.")
    if missing := [key for key in ARGUMENTS[name] if key not in entry]:
        raise place.error(f"'{missing[0]}' is missing. A {name} takes {wanted}.")
    if name == "dirichlet" and entry.get("size", 1) == 1:
        raise place.error("a dirichlet splits a total into parts. Give it a size of 2 or more.")
