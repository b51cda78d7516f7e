"""The best action at given parameters, and what uncertainty about them is expected to cost."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.actions.effort import BRISK, THOROUGH, Effort
from firstmover.actions.feasible import feasible_set
from firstmover.actions.inducing import inducing_actions
from firstmover.actions.search import search
from firstmover.actions.space import Pool, Space
from firstmover.advice import queries
from firstmover.errors import GameError
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.numerics.compiled import run
from firstmover.numerics.points import Floats
from firstmover.policies.scene import Belief, Scene, Turn
from firstmover.results import Notice

_ANY_TURN = Turn(round=1, later=0, followers=1, seeds=np.zeros(3, dtype=np.int64))


def thorough(spec: Spec) -> Effort:
    return THOROUGH.scaled(follower_of(spec).footprint, len(spec.actions.names))


def optimum(spec: Spec, theta: Array, pool: Pool, *, exhaustive: bool) -> tuple[Array, Array]:
    space, follower = Space(spec, pool.context, pool.tolerance), follower_of(spec)

    def cost(actions: Array) -> Array:
        return follower.expected_cost(space.settings(actions), theta)

    return search(space, cost, pool.actions, thorough(spec), exhaustive)


def best_action(spec: Spec, theta: Floats, context: Floats) -> Floats:
    feasible, effort = feasible_set(spec, context), thorough(spec)
    pool, exhaustive = feasible.pool(effort, context)
    if spec.best_response and spec.options and not exhaustive:
        hints = inducing_actions(spec, feasible, pool.actions, context, theta)
        pool = pool._replace(actions=np.hstack([hints, pool.actions]))
    found, cost = run(optimum, spec, theta, pool, exhaustive=exhaustive)
    if not np.isfinite(cost):
        raise no_finite_cost(spec)
    action = np.asarray(found)[:, None]
    if not spec.best_response:
        return feasible.printed(action, effort.precision)[:, 0]
    # The best action sits at a tie, where rounding can change the follower's answer.
    forms = np.hstack([feasible.printed(action, 10.0**-digits) for digits in (7, 10, 13, 18)])
    costs = queries.costs(spec, spec.settings(forms, context), theta)
    return forms[:, np.argmax(costs <= np.nanmin(costs) + 1e-7 * abs(cost))]


def least_cost(spec: Spec, theta: Floats, context: Floats) -> float:
    pool, exhaustive = feasible_set(spec, context).pool(thorough(spec), context)
    cost = float(run(optimum, spec, theta, pool, exhaustive=exhaustive)[1])
    if not np.isfinite(cost):
        raise no_finite_cost(spec)
    return cost


def expected_regret(
    spec: Spec, action: Floats, cost: float, belief: Belief, context: Floats
) -> tuple[float, tuple[Notice, ...]]:
    """Of an action whose expected cost is `cost`, with a warning if one draw makes the figure."""
    pool, exhaustive = feasible_set(spec, context).pool(_brisk(spec), context)
    regrets = np.asarray(run(_regrets, spec, action, belief, pool, exhaustive=exhaustive))
    finite = regrets[np.isfinite(regrets)]
    mean = float(finite.mean()) if finite.size else np.inf
    lopsided = mean > abs(cost) and finite.max(initial=0) > finite.sum() / 2
    if finite.size < 0.9 * regrets.size or lopsided:
        message = (
            "The parameters are so uncertain that a few extreme cases decide what knowing them "
            "would save: read that figure as 'a lot'. Gather more answers, or narrow the "
            "parameters' 'sd' and bounds."
        )
        return mean, (Notice("vague_regret", message),)
    return mean, ()


def posterior_sample(spec: Spec, belief: Belief, context: Floats, count: int) -> Floats:
    pool, _ = feasible_set(spec, context).pool(_brisk(spec), context)
    return np.asarray(run(_sample, spec, belief, pool, count=count))


def no_finite_cost(spec: Spec, where: str = "any feasible action") -> GameError:
    cause = (
        "no option is available, or a cost is undefined"
        if spec.options
        else "the follower's cost has no finite integral (it must rise as a response grows without "
        "bound), or a cost is undefined"
    )
    return GameError(
        f"{spec.source}: there is no finite expected cost at {where}: with these parameters and "
        f"this context, {cause}. Change those values, or bound the parameters or the responses."
    )


def _brisk(spec: Spec) -> Effort:
    footprint = follower_of(spec, Accuracy.ROUGH).footprint
    return BRISK._replace(precision=1e-5).scaled(footprint, len(spec.actions.names))


def _scene(spec: Spec, belief: Belief, pool: Pool, exhaustive: bool) -> Scene:
    return Scene(spec, belief, _ANY_TURN, pool, _brisk(spec), exhaustive, Accuracy.ROUGH)


def _sample(spec: Spec, belief: Belief, pool: Pool, count: int) -> Array:
    return _scene(spec, belief, pool, exhaustive=False).draws(count)


def _regrets(spec: Spec, action: Array, belief: Belief, pool: Pool, exhaustive: bool) -> Array:
    scene = _scene(spec, belief, pool, exhaustive)
    large = scene.follower.footprint * len(action) > 256
    draws = scene.draws(64 if large else 256)
    _, least = scene.optima(draws, hints=action[:, None])
    regrets = jax.vmap(lambda theta: scene.cost(action[:, None], theta)[0])(draws) - least
    # The same cost, computed twice, may differ in its last digits.
    return jnp.where(regrets < 1e-12 * abs(least), 0.0, regrets)
