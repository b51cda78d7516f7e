"""Checks of what a caller passes in: named values and whole numbers."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, GameError, suggestion
from firstmover.game import Game, Spec
from firstmover.game.variables import Variables, elements
from firstmover.numerics.points import Floats

#: By name: a number for each element, or a list for a whole vector.
Values = Mapping[str, float | Sequence[float]]


def spec_of(game: Any) -> Spec:
    if not isinstance(game, Game):
        raise ArgumentError(
            f"Expected a Game, not a {type(game).__name__}. Read a game file with Game.load(path)."
        )
    return game.spec


def check_noisy(spec: Spec) -> None:
    if spec.best_response:
        raise GameError(
            f"{spec.source}: follower.rationality is inf, so every answer but the very best has "
            "probability 0, and the likelihood cannot rank one guess above another. Such a game "
            "can be solved for known parameters. To learn them, give a finite rationality, or make "
            "it a parameter."
        )


def whole_number(value: Any, flag: str, least: int, most: int = 10**9) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ArgumentError(
            f"{flag} must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def seed_of(value: Any) -> int:
    return whole_number(value, "--seed", 0, 2**63 - 1)


def vector(variables: Variables, values: Values | None, flag: str, kind: str) -> Floats:
    """`values` in the game's order, with NaN for those not given."""
    found = np.full(len(variables.names), np.nan)
    if values is None:
        return found
    if not hasattr(values, "items"):
        raise ArgumentError(f"{flag} takes a dict from names to numbers, not {values!r}.")
    positions = {name: index for index, name in enumerate(variables.names)}
    for name, value in values.items():
        size = variables.sizes.get(name)
        if size is None and name not in positions:
            raise ArgumentError(
                f"{flag}: the game has no {kind} '{name}'. {suggestion(name, variables.names)}"
            )
        if size is not None and np.shape(value) != (size,):
            raise ArgumentError(
                f"{flag}: '{name}' has {size} elements. Give each, as {name}_1=…,{name}_{size}=…."
            )
        items: Any = [value] if size is None else value
        for element, number in zip(elements(name, size), items, strict=True):
            if not isinstance(number, Real | np.bool_) or not math.isfinite(number):
                raise ArgumentError(f"{flag}: {element} must be a finite number, not {number!r}.")
            found[positions[element]] = float(number)
    return found


def context_of(spec: Spec, values: Values | None) -> Floats:
    given = vector(spec.context, values, "--context", "context")
    context = np.where(np.isnan(given), spec.context.default, given)
    needed = np.isnan(context) & spec.uses[len(spec.actions.names) :]
    if missing := names_where(spec.context.names, needed):
        raise ArgumentError(
            f"The context {listed(missing)} has no default in {spec.source}. Give it with "
            f"--context {','.join(f'{name}=…' for name in missing[:3])}."
        )
    return np.nan_to_num(context)


def action_of(spec: Spec, values: Values | None) -> Floats:
    action = vector(spec.actions, values, "--action", "action")
    if missing := names_where(spec.actions.names, np.isnan(action)):
        raise ArgumentError(f"--action lacks {listed(missing)}. Give a value for every action.")
    return action


def check_theta(spec: Spec, theta: Floats, place: str) -> None:
    """That all the parameters, the fixed ones included, lie in their region."""
    parameters = spec.parameters
    for name, value, low, high in zip(
        parameters.names, theta, parameters.low, parameters.high, strict=True
    ):
        if not low <= value <= high:
            allowed = f"fixes it at {low:g}" if low == high else f"allows {low:g} to {high:g}"
            raise ArgumentError(
                f"{place}: {name} is {value:g}, but {spec.source} {allowed}. Change one of the two."
            )
    sides = spec.formulas(np).parameter_constraints(theta)
    for text, left, right in zip(spec.parameter_constraint_texts, *sides, strict=True):
        if not (left <= right or math.isclose(left, right, rel_tol=1e-9)):
            raise ArgumentError(f'{place}: these values break "{text}". Give values that meet it.')


def names_where(names: Sequence[str], chosen: np.ndarray) -> tuple[str, ...]:
    return tuple(name for name, yes in zip(names, chosen, strict=True) if yes)


def named(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, map(float, values), strict=True))


def listed(names: Sequence[str], joint: str = "and") -> str:
    """`a, b and c`."""
    shown = list(names) if len(names) <= 8 else [*names[:7], f"{len(names) - 7} more"]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} {joint} {shown[-1]}"
