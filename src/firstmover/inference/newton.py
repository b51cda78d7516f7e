"""Newton's method on the log-likelihood or the log posterior, inside the parameters' region."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from firstmover.followers import Lens
from firstmover.inference.line_search import Proposal, line_search
from firstmover.inference.objective import Objective
from firstmover.inference.region import RIDGE
from firstmover.numerics.linear import finite_or, masked, ridged, whitener

#: No option counts as less likely than this in a step, so that a saturated start still moves.
_FLOOR = 1e-14
#: How many steps may gain nothing and still move a parameter, before that counts as endless.
_PATIENCE = 8


class Goal(NamedTuple):
    #: 1 for the posterior, 0 for the likelihood alone.
    prior_weight: Array
    #: A step of a thousandth of this, plus the parameter's own size, still counts as moving.
    scale: Array
    iterations: Array
    #: Whether a rough answer will do.
    rough: Array
    #: Whether the start is known to be near the top.
    near: Array


class Climb(NamedTuple):
    theta: Array
    log_likelihood: Array
    information: Array
    #: The observed information where it is positive definite, else the expected.
    curvature: Array
    converged: Array
    #: The parameters that keep moving although the likelihood has levelled off.
    moving: Array
    held: Array
    binding: Array


class _State(NamedTuple):
    climb: Climb
    multipliers: Array
    decrement: Array
    level_steps: Array
    iteration: Array
    going: Array


def unclimbed(objective: Objective, theta: Array) -> Climb:
    size, no = len(theta), jnp.array(False)
    square, nothing = jnp.zeros((size, size)), jnp.zeros(size, bool)
    binding = jnp.zeros(objective.region.constraints, bool)
    return Climb(theta, jnp.array(-jnp.inf), square, square, no, nothing, nothing, binding)


def climb(objective: Objective, theta: Array, goal: Goal) -> Climb:
    zero, multipliers = jnp.array(0), jnp.zeros(objective.region.constraints)
    decrement = jnp.where(goal.near, 0.0, jnp.inf)
    first = _State(unclimbed(objective, theta), multipliers, decrement, zero, zero, jnp.array(True))
    return lax.while_loop(
        lambda state: state.going & (state.iteration < goal.iterations),
        lambda state: _iterate(objective, goal, state),
        first,
    ).climb


def _iterate(objective: Objective, goal: Goal, state: _State) -> _State:
    theta, region, likelihood = state.climb.theta, objective.region, objective.likelihood
    value, gradient, information = likelihood.slope(theta, Lens(floor=_FLOOR))
    precision = goal.prior_weight / objective.prior.sd**2
    gradient = gradient - precision * (theta - objective.prior.mean)
    free = ~region.pressed(theta, gradient)
    metric, curvature, close = information + jnp.diag(precision), information, jnp.array(True)
    if not objective.linear:
        # Far from the top, the expected information gives the safer step.
        close = goal.rough | (state.decrement < 1)
        exact = close & ~goal.rough
        observed = likelihood.curvature(theta, exact)
        metric = _if_definite(observed + jnp.diag(precision), metric, free, exact)
        curvature = _if_definite(observed, information, jnp.ones_like(free), exact)
    if region.constraints:
        metric = _if_definite(metric + region.bend(theta, state.multipliers), metric, free, True)
    move, held, binding, multipliers = region.step(theta, gradient, metric)
    decrement, end = gradient @ move, region.pinned(theta + move, held)

    tolerance = (1e-11 if objective.exact else 1e-9) * (10 + likelihood.observations)
    level = decrement < jnp.where(goal.rough, 1e-2, jnp.minimum(tolerance, 1e-5))
    large = abs(move) > 1e-3 * (abs(theta) + goal.scale)
    drifting = level & large
    # In a curved valley the Hessian changes even with the last small step, so take one more.
    steady = objective.linear | goal.rough | goal.near | (state.level_steps > 0)
    arrived = level & ~drifting.any() & close & steady
    unit = finite_or(lax.rsqrt(jnp.diag(metric)), 1.0)
    proposal = Proposal(theta, value, end, decrement, unit, drifting)
    found, reached, improved = line_search(objective, proposal, goal.prior_weight, ~arrived)

    # Rounding ends a smooth climb a little early; a kink may end it anywhere near the top.
    stalled = ~arrived & ~improved
    near = decrement < (1e-5 if objective.smooth else 1e-2 * len(theta))
    endless = (stalled & (decrement < 1e-5)) | (level & (state.level_steps >= _PATIENCE))
    # The last step is too small to need a look: the model's own gain is exact.
    polish = arrived & region.holds(end)
    gain = decrement / 2 + goal.prior_weight * (objective.penalty(end) - objective.penalty(theta))
    last = jnp.where(polish, end, found)
    result = Climb(
        theta=last,
        log_likelihood=jnp.where(polish, value + gain, reached),
        information=information,
        curvature=curvature,
        converged=jnp.isfinite(value) & (arrived | (stalled & near & ~(endless & large.any()))),
        moving=endless & large,
        held=held & ((last <= region.low) | (last >= region.high)),
        binding=binding,
    )
    counts = state.level_steps + level, state.iteration + 1
    return _State(result, multipliers.clip(0), decrement, *counts, ~(arrived | stalled | endless))


def _if_definite(matrix: Array, otherwise: Array, free: Array, allowed: Array | bool) -> Array:
    rooted = jnp.isfinite(whitener(ridged(masked(matrix, free), RIDGE))).all()
    positive = ((jnp.diag(matrix) > 0) | ~free).all()
    return jnp.where(allowed & rooted & positive, matrix, otherwise)
