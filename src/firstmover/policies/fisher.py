"""Algorithm 1 of Chen et al.: argmax H(F(u | θ̂))."""

from firstmover.numerics.points import Floats, Indices
from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Policy, Ranking, Scene


def rank(scene: Scene, criterion: str) -> Ranking:
    def score(actions: Floats, which: Indices) -> Floats:
        information = scene.information(actions, scene.belief.plain.estimate, which)
        return -criterion_of(information, criterion)

    return Ranking(score)


FISHER = Policy(
    rank,
    "gives the most telling single answer, by the {criterion} criterion. It ignores what it costs.",
    options={"criterion": "E"},
    can_be_blind=True,
)
