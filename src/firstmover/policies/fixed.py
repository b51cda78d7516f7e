"""Always the same action: today's practice, as a baseline."""

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game.values import Typed, vector
from firstmover.numerics.points import Floats
from firstmover.policies.scene import Policy, Scene


def rank(scene: Scene, /, **values: str) -> Floats:
    actions = scene.spec.actions
    place = f"--policy fixed:{','.join(f'{name}={value}' for name, value in values.items())}"
    action = vector(actions, {name: Typed(x) for name, x in values.items()}, place, "action")
    if np.isnan(action).any():
        wanted = ",".join(f"{name}=…" for name in actions.names[:4])
        lacking = actions.names[np.isnan(action).argmax()]
        raise ArgumentError(f"{place} lacks {lacking}. Give every action, as fixed:{wanted}.")
    if not (scene.allows(action[:, None, None]) | scene.feasible.empty[scene.sets, None]).all():
        raise ArgumentError(
            f"{place} is outside the bounds, steps or constraints of {scene.spec.source}. Give an "
            "action that the game allows, or loosen the game."
        )
    return action[:, None].repeat(len(scene.problems), axis=1)


FIXED = Policy(rank, "is the one that the policy names, whatever the log says.")
