"""Textbook policies that the package does not ship, registered here to compete."""

import jax.numpy as jnp
from jax import Array

from firstmover.policies import uniform
from firstmover.policies.registry import POLICIES
from firstmover.policies.scene import Policy, Scene


def explore_then_commit(scene: Scene, length: float) -> Array:
    """Random actions for `length` rounds, then greedy from the posterior mode.

    It goes on refitting afterwards, which makes it a stronger rival than one that stops.
    """
    greedy, _ = scene.minimise(lambda actions: scene.cost(actions, scene.belief.mode))
    return jnp.where(scene.turn.round <= length, uniform.plan(scene), greedy)


POLICIES["commit"] = Policy(explore_then_commit, "explores, then commits.", {"length": 0.0})

#: By column of the table; the best of each list counts.
RIVALS = {
    "greedy": ["greedy"],
    "greedy from the mode": ["commit:length=0"],
    "thompson": ["thompson"],
    "balance": ["balance"],
    "explore, then commit": [f"commit:length={length}" for length in (1, 2, 3, 5, 8)],
}
