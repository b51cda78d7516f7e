"""argmin J(u | θ) for one θ drawn from the belief."""

from firstmover.policies.scene import Policy, Ranking, Scene


def rank(scene: Scene) -> Ranking:
    return Ranking(scene.cost_at(scene.draws(1)[:, 0]))


THOMPSON = Policy(
    rank, "is the best for one random draw of the parameters that the log allows.", doubts=True
)
