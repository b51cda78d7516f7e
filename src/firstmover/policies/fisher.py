"""Algorithm 1 of Chen et al.: argmax H(F(u | θ̂))."""

from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Plan, Policy, Scene


def plan(scene: Scene, criterion: str) -> Plan:
    estimate = scene.belief.estimate
    return Plan(lambda actions: -criterion_of(scene.information(actions, estimate), criterion))


FISHER = Policy(
    plan,
    "gives the most telling single answer, by the {criterion} criterion. It ignores what it costs.",
    options={"criterion": "E"},
    can_be_blind=True,
)
