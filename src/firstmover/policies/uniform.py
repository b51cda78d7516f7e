"""A feasible action at random."""

from firstmover.numerics.points import Floats
from firstmover.policies.scene import Policy, Scene


def rank(scene: Scene) -> Floats:
    return scene.feasible.uniform(scene.turn.streams, scene.sets)


UNIFORM = Policy(rank, "was drawn at random from the feasible ones, without a look at the log.")
