"""argmin J(u | θ̂): the best action if the estimate were the truth."""

from firstmover.policies.scene import Plan, Policy, Scene


def plan(scene: Scene) -> Plan:
    return Plan(lambda actions: scene.cost(actions, scene.belief.estimate))


GREEDY = Policy(
    plan, "is the best if the estimates are exactly right. It spends nothing on learning."
)
