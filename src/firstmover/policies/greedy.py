"""argmin J(u | θ̂): the best action if the estimate were the truth."""

from firstmover.policies.scene import Policy, Ranking, Scene


def rank(scene: Scene) -> Ranking:
    return Ranking(scene.cost_at(scene.belief.plain.estimate))


GREEDY = Policy(
    rank, "is the best if the estimates are exactly right. It spends nothing on learning."
)
