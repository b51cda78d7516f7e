"""argmin J(u | θ) for one θ drawn from the posterior."""

from firstmover.policies.scene import Plan, Policy, Scene


def plan(scene: Scene) -> Plan:
    theta = scene.draws(1)[0]
    return Plan(lambda actions: scene.cost(actions, theta))


THOMPSON = Policy(plan, "is the best for one random draw of the parameters that the log allows.")
