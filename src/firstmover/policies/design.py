"""argmax H(I + n F(u)), where I is all the information so far, awaited answers included."""

from firstmover.numerics.linear import unstacked
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Policy, Ranking, Scene


def rank(scene: Scene, criterion: str) -> Ranking:
    known = unstacked(scene.belief.precision + scene.turn.awaited)

    def score(actions: Floats, which: Indices) -> Floats:
        gained = scene.turn.followers * scene.information(actions, scene.belief.mean, which)
        return -criterion_of(known[:, :, which, None] + gained, criterion)

    return Ranking(score)


DESIGN = Policy(
    rank,
    "adds the most to what the log already tells, by the {criterion} criterion. "
    "It ignores what it costs.",
    options={"criterion": "A"},
)
