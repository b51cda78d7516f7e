"""Checks of what a caller passes in: named values and whole numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, GameError
from firstmover.game import Game, Spec
from firstmover.game.checks.contexts import check_limits
from firstmover.game.values import Codebook, Values, vector
from firstmover.numerics.points import Floats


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


def context_of(spec: Spec, values: Values | None, book: Codebook | None = None) -> Floats:
    """With "no such round" for each derived column."""
    context = np.nan_to_num(given_context(spec, values, book))
    return np.append(context, np.full(len(spec.derived), np.nan))


def given_context(spec: Spec, values: Values | None, book: Codebook | None = None) -> Floats:
    """As given, else the default. NaN only for what no formula reads."""
    given = vector(spec.context, values, "--context", "context", book)
    return checked_context(spec, np.where(np.isnan(given), spec.context.default, given))


def checked_context(spec: Spec, context: Floats) -> Floats:
    if missing := missing_context(spec, context):
        raise ArgumentError(
            f"The context {listed(missing)} has no default in {spec.source}. Give it with "
            f"--context {','.join(f'{name}=…' for name in missing[:3])}."
        )
    check_limits(spec, context[:, None])
    return context


def missing_context(spec: Spec, context: Floats) -> tuple[str, ...]:
    return names_where(spec.context.names, np.isnan(context) & spec.uses[len(spec.actions.names) :])


def action_of(
    spec: Spec, values: Values | None, book: Codebook | None = None, flag: str = "--action"
) -> Floats:
    action = vector(spec.actions, values, flag, "action", book)
    if missing := names_where(spec.actions.names, np.isnan(action)):
        raise ArgumentError(f"{flag} lacks {listed(missing)}. Give a value for every action.")
    return action


def completed_shares(given: Floats, otherwise: Floats, place: str) -> Floats:
    """The types' shares (..., types). Those not given split what is left, as `otherwise` does."""
    lacking, total = np.isnan(given), np.nansum(given, axis=-1, keepdims=True)
    complete = ~lacking.any(axis=-1, keepdims=True)
    # Shares that were rounded to two decimals may miss 1 by that much.
    if (wrong := np.where(complete, abs(total - 1), total - 1) > 0.005 * given.shape[-1]).any():
        raise ArgumentError(
            f"{place}: the types' shares add up to {total[wrong][0]:g}, not to 1. Correct them, "
            "or leave one out and it gets the rest."
        )
    rest = np.where(lacking, otherwise + 1e-12, 0.0)
    rest = rest / np.maximum(rest.sum(axis=-1, keepdims=True), 1e-300) * np.maximum(1 - total, 0)
    shares = np.where(lacking, rest, given)
    return shares / shares.sum(axis=-1, keepdims=True)


def check_theta(spec: Spec, theta: Floats, place: str) -> None:
    """That all the parameters, the fixed ones included, lie in their region."""
    lows, highs = spec.parameters.low.copy(), spec.parameters.high.copy()
    if spec.population:
        lows[spec.population.shares], highs[spec.population.shares] = 0, 1
    for name, value, low, high in zip(spec.parameters.names, theta, lows, highs, strict=True):
        if not low <= value <= high:
            allowed = f"fixes it at {low:g}" if low == high else f"allows {low:g} to {high:g}"
            raise ArgumentError(
                f"{place}: {name} is {value:g}, but {spec.source} {allowed}. Change one of the two."
            )
    sides = spec.formulas.parameter_constraints(theta)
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
