"""Textbook policies that the package does not ship, registered here to compete."""

from firstmover.numerics.points import Floats
from firstmover.policies import uniform
from firstmover.policies.registry import POLICIES
from firstmover.policies.scene import Policy, Ranking, Scene


def explore_then_commit(scene: Scene, length: float) -> Ranking | Floats:
    """Random actions for `length` rounds, then greedy from the posterior mode.

    It goes on refitting afterwards, which makes it a stronger rival than one that stops.
    """
    if scene.turn.round <= length:
        return uniform.rank(scene)
    return Ranking(scene.cost_at(scene.belief.mean))


POLICIES["commit"] = Policy(explore_then_commit, "explores, then commits.", {"length": 0.0})

#: By column of the table; the best of each list counts. All of them trust the model.
RIVALS = {
    "greedy": ["greedy"],
    "greedy from the mode": ["commit:length=0"],
    "thompson": ["thompson:trust=1"],
    "balance": ["balance"],
    "explore, then commit": [f"commit:length={length}" for length in (1, 2, 3, 5, 8)],
}
