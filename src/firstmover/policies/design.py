"""argmax H(I + n F(u)), where I is all the information so far, awaited answers included."""

from jax import Array

from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Plan, Policy, Scene


def plan(scene: Scene, criterion: str) -> Plan:
    belief = scene.belief
    known = (belief.precision + belief.awaited)[..., None]

    def score(actions: Array) -> Array:
        gained = scene.turn.followers * scene.information(actions, belief.mode)
        return -criterion_of(known + gained, criterion)

    return Plan(score)


DESIGN = Policy(
    plan,
    "adds the most to what the log already tells, by the {criterion} criterion. "
    "It ignores what it costs.",
    options={"criterion": "A"},
)
