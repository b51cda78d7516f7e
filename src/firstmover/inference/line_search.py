"""How far to go along a Newton step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from firstmover.inference.objective import Objective

_JUMP, _BACKTRACK, _FOLLOW_VALLEY, _DONE = range(4)
_MOST_TRIES = 50


class Proposal(NamedTuple):
    start: Array
    log_likelihood: Array
    end: Array
    #: Twice the gain that the quadratic model promises.
    decrement: Array
    #: Each parameter's scale, for moving a point back into the region.
    unit: Array
    #: The parameters that the step moves although the likelihood is level.
    drifting: Array


class _Try(NamedTuple):
    phase: Array
    share: Array
    best: Array
    log_likelihood: Array
    height: Array
    number: Array


def line_search(
    objective: Objective, step: Proposal, prior_weight: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The point found, its log-likelihood, and whether it is a new one."""
    theta, move, region = step.start, step.end - step.start, objective.region
    base = step.log_likelihood - prior_weight * objective.penalty(theta)
    count = objective.likelihood.observations
    noise = 1e-14 * (abs(base) + count) + (0 if objective.exact else 1e-6 * count)

    def attempt(last: _Try) -> _Try:
        share, in_valley = last.share, last.phase == _FOLLOW_VALLEY
        trial = jnp.where(share == 1, step.end, theta + share * move)
        trial = jnp.where((last.phase == _JUMP) & ~step.drifting, theta, trial)
        if not objective.linear:
            # Where a product of parameters counts, the valley is straight in their logs.
            scaled = theta * jnp.exp(jnp.clip(share * move / theta, -8, 8))
            trial = jnp.where(in_valley & (theta != 0), scaled, trial)
        trial = region.restore(trial, step.unit)
        reached = objective.height(trial)
        height = reached - prior_weight * objective.penalty(trial)
        needed = jnp.where(last.phase == _BACKTRACK, 0.1 * share * step.decrement, 0.0)
        needed = needed - jnp.where((share >= 1) & (step.decrement < 1e-2), noise, 0.0)
        good = (height > base + needed) & (~in_valley | (height > last.height))
        follow = good & (in_valley | ((share < 0.2) & (not objective.linear)))
        shorter = jnp.where(last.phase == _JUMP, 1.0, share * jnp.where(last.number < 3, 0.4, 0.1))
        return _Try(
            phase=jnp.where(follow, _FOLLOW_VALLEY, jnp.where(good | in_valley, _DONE, _BACKTRACK)),
            share=jnp.where(follow, 2.5 * share, shorter),
            best=jnp.where(good, trial, last.best),
            log_likelihood=jnp.where(good, reached, last.log_likelihood),
            height=jnp.where(good, height, last.height),
            number=last.number + 1,
        )

    def more(last: _Try) -> Array:
        visible = (last.share >= 1) | (last.share * step.decrement > noise)
        return (last.phase != _DONE) & (last.number < _MOST_TRIES) & visible

    # On a plateau that ends at a bound, go to the bound at once.
    rooms = jnp.where(move > 0, region.high - theta, region.low - theta) / move
    leap = jnp.where(step.drifting, rooms, jnp.inf).min()
    jump = jnp.isfinite(leap) & (leap > 1)
    phase = jnp.where(wanted, jnp.where(jump, _JUMP, _BACKTRACK), _DONE)
    share, nowhere = jnp.where(jump, leap, 1.0), jnp.array(-jnp.inf)
    first = _Try(phase, share, theta, step.log_likelihood, nowhere, jnp.array(0))
    last = lax.while_loop(more, attempt, first)
    return last.best, last.log_likelihood, jnp.isfinite(last.height)
