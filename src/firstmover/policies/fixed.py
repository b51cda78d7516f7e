"""Always the same action: today's practice, as a baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game.spec import Spec
from firstmover.game.values import Typed, vector
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.scene import Policy, Scene


def rank(scene: Scene, /, **values: str) -> Floats:
    action, place = named_action(scene.spec, values), _place(values)
    allowed = scene.allows(action[:, None, None])[:, 0] | scene.feasible.empty[scene.sets]
    played = action[:, None].repeat(len(scene.problems), axis=1)
    if allowed.all():
        return played
    if not scene.spec.derived or not scene.on_lattice(action[:, None]).all():
        raise ArgumentError(
            f"{place} is outside the bounds, steps or constraints of {scene.spec.source}. Give an "
            "action that the game allows, or loosen the game."
        )
    return np.where(allowed, played, _nearest(scene, action))


def named_action(spec: Spec, values: Mapping[str, Any]) -> Floats:
    """Return the action that the policy's options name."""
    actions, place = spec.actions, _place(values)
    action = vector(actions, {name: Typed(x) for name, x in values.items()}, place, "action")
    if np.isnan(action).any():
        wanted = ",".join(f"{name}=…" for name in actions.names[:4])
        lacking = actions.names[np.isnan(action).argmax()]
        raise ArgumentError(f"{place} lacks {lacking}. Give every action, as fixed:{wanted}.")
    return action


def _place(values: Mapping[str, Any]) -> str:
    return f"--policy fixed:{','.join(f'{name}={value}' for name, value in values.items())}"


def _nearest(scene: Scene, action: Floats) -> Floats:
    """Where an action may move only so far from the last one, it gets there in several rounds."""
    width = scene.feasible.lattice.width[..., None]

    def distance(actions: Floats, which: Indices) -> Floats:
        squares = (((actions - action[:, None, None]) / width) ** 2).sum(axis=0)
        return squares + np.zeros((len(which), 1))

    return scene.feasible.printed(scene.minimise(distance)[0], scene.effort.precision, scene.sets)


FIXED = Policy(rank, "is the one that the policy names, or the nearest that the game allows.")
