"""Checks of what a caller passes in: named values and whole numbers. None of it needs JAX."""

import math
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, suggestion
from firstmover.game.variables import Floats, Variables, elements

#: By name: a number for each element, or a list for a whole vector.
Values = Mapping[str, float | Sequence[float]]


def whole_number(value: Any, flag: str, least: int, most: int = 10**9) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise ArgumentError(
            f"{flag} must be a whole number from {least} to {most:,}, not {value!r:.60}."
        )
    return int(value)


def seed_of(value: Any) -> int:
    return whole_number(value, "--seed", 0, 2**63 - 1)


def spread(variables: Variables, values: Any, flag: str) -> dict[Any, Any]:
    """`values`, with a list for a whole vector turned into a value for each element."""
    found: dict[Any, Any] = {}
    for name, value in values.items():
        size, parts = variables.sizes.get(name), {name: value}
        if size is not None:
            listed = value.tolist() if hasattr(value, "tolist") else value
            if not isinstance(listed, list | tuple | range) or len(listed) != size:
                raise ArgumentError(
                    f"{flag}: '{name}' has {size} elements. "
                    f"Give each, as {name}_1=…,{name}_{size}=…."
                )
            parts = dict(zip(elements(name, size), listed, strict=True))
        if twice := found.keys() & parts.keys():
            raise ArgumentError(f"{flag} gives '{min(twice)}' twice. Keep one.")
        found |= parts
    return found


def vector(variables: Variables, values: Values | None, flag: str, kind: str) -> Floats:
    """`values` in the game's order, with NaN for those not given."""
    found = np.full(len(variables.names), np.nan)
    if values is None:
        return found
    if not hasattr(values, "items"):
        raise ArgumentError(f"{flag} takes a dict from names to numbers, not {values!r:.60}.")
    positions = {name: index for index, name in enumerate(variables.names)}
    for name, value in spread(variables, values, flag).items():
        if name not in positions:
            raise ArgumentError(
                f"{flag}: the game has no {kind} '{name}'. {suggestion(name, variables.names)}"
            )
        number: Any = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(number, int | float) or not abs(number) <= sys.float_info.max:
            raise ArgumentError(f"{flag}: {name} must be a finite number, not {value!r:.60}.")
        found[positions[name]] = number
    return found


def by_name(variables: Variables, values: Floats) -> dict[str, float]:
    """The elements of a `vector` that were given."""
    pairs = zip(variables.names, values.tolist(), strict=True)
    return {name: value for name, value in pairs if not math.isnan(value)}
