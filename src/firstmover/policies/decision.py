"""From a belief to an action. Advice, studies and simulations all decide here."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from firstmover.actions.effort import Effort
from firstmover.actions.space import Pool
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.numerics.points import Data
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Belief, Plan, Scene, Turn


class Decision(NamedTuple):
    action: Data
    #: Infinite if no action had a score.
    score: Data
    #: Per follower and against a rival action: the extra cost now, and the saving in later rounds.
    premium: Data
    saving: Data


def effort_for(spec: Spec, choice: Choice) -> Effort:
    policy = choice.policy
    footprint = follower_of(spec, policy.accuracy).footprint
    return policy.effort.scaled(footprint, len(spec.actions.names))


def decide(
    spec: Spec,
    belief: Belief,
    turn: Turn,
    pool: Pool,
    rival: Array | None = None,
    *,
    choice: Choice,
    exhaustive: bool,
) -> Decision:
    policy, unknown = choice.policy, jnp.array(jnp.nan)
    scene = Scene(spec, belief, turn, pool, effort_for(spec, choice), exhaustive, policy.accuracy)
    plan = policy.plan(scene, **dict(choice.options))
    if not isinstance(plan, Plan):
        return Decision(plan, jnp.array(0.0), unknown, unknown)
    action, score = scene.minimise(plan.score, plan.hints)
    if rival is None or plan.later is None:
        return Decision(action, score, unknown, unknown)
    saving = -jnp.diff(plan.later(jnp.stack([rival, action], axis=1)))[0]
    return Decision(action, score, score - plan.score(rival[:, None])[0] + saving, saving)
