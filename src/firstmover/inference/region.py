"""The set that the parameters lie in, and Newton steps that stay inside it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.followers import Costs
from firstmover.game import Spec
from firstmover.numerics.linear import apply, finite_or, inverse, masked, product, ridged

#: Keeps a singular matrix invertible, and leaves alone all that a log can tell apart.
RIDGE = 1e-13
_ROUNDING = 1e-12


class Step(NamedTuple):
    move: Array
    #: The parameters, and the constraints, that stop the step.
    held: Array
    binding: Array
    multipliers: Array


class Region:
    def __init__(self, spec: Spec) -> None:
        self.costs = Costs(spec)
        self.low = spec.parameters.low[self.costs.free]
        self.high = spec.parameters.high[self.costs.free]
        self.constraints = len(spec.parameter_constraint_texts)

    def excess(self, theta: Array) -> Array:
        """By how much each constraint is broken; negative where it holds."""
        left, right = self.costs.formulas.parameter_constraints(self.costs.whole(theta))
        return left - right

    def holds(self, theta: Array) -> Array:
        left, right = self.costs.formulas.parameter_constraints(self.costs.whole(theta))
        inside = (theta >= self.low) & (theta <= self.high)
        return inside.all() & (left - right <= _ROUNDING * (abs(left) + abs(right))).all()

    def bend(self, theta: Array, multipliers: Array) -> Array:
        """The curvature that binding constraints add to the Lagrangian."""
        return jax.hessian(lambda theta: multipliers @ self.excess(theta))(theta)

    def restore(self, theta: Array, scale: Array) -> Array:
        """A nearby point of the region, by Newton's method; `scale` gives each parameter's unit."""

        def project(state: tuple[Array, Array]) -> tuple[Array, Array]:
            theta, count = state
            excess, normals = self.excess(theta), jax.jacfwd(self.excess)(theta)
            # A hair past the edge, so that rounding leaves the point inside.
            excess = excess + 1e-14 * abs(normals) @ abs(theta)
            normals = jnp.where(excess[:, None] > 0, normals, 0.0)
            push = normals.sum(axis=0)
            stuck = ((theta <= self.low) & (push > 0)) | ((theta >= self.high) & (push < 0))
            ways = jnp.where(stuck, 0.0, normals * scale**2)
            amounts = apply(inverse(ridged(product(ways, normals.T), RIDGE)), excess.clip(0))
            return jnp.clip(theta - apply(ways.T, amounts), self.low, self.high), count + 1

        theta = jnp.clip(theta, self.low, self.high)
        if not self.constraints:
            return theta
        return lax.while_loop(
            lambda state: (self.excess(state[0]) > 0).any() & (state[1] < 6),
            project,
            (theta, jnp.array(0)),
        )[0]

    def pressed(self, theta: Array, gradient: Array) -> Array:
        """The parameters on a bound that the gradient pushes against."""
        return ((theta <= self.low) & (gradient < 0)) | ((theta >= self.high) & (gradient > 0))

    def pinned(self, theta: Array, held: Array) -> Array:
        """With the held parameters exactly on their bounds."""
        nearer = jnp.where(theta - self.low < self.high - theta, self.low, self.high)
        return jnp.where(held, nearer, theta).clip(self.low, self.high)

    def step(self, theta: Array, gradient: Array, metric: Array) -> Step:
        """Maximise g's − ½ s'Ms within the bounds and the linearised constraints: an active set."""
        size, count = len(theta), self.constraints
        room_below, room_above = self.low - theta, self.high - theta
        normals = finite_or(jax.jacfwd(self.excess)(theta), 0.0)
        slack = (-self.excess(theta)).clip(0)

        def advance(state: tuple[Step, Array, Array]) -> tuple[Step, Array, Array]:
            (move, held, binding, _), _, turns = state
            covariance = inverse(ridged(masked(metric, ~held), RIDGE))
            pull = gradient - apply(metric, move)
            way, multipliers = apply(covariance, jnp.where(held, 0.0, pull)), jnp.zeros(count)
            if count:
                active = jnp.where(binding[:, None] & ~held, normals, 0.0)
                coupling = product(active, product(covariance, active.T))
                multipliers = apply(inverse(ridged(coupling, RIDGE)), apply(active, way))
                way = way - apply(covariance, apply(active.T, multipliers))
                pull = pull - apply(normals.T, multipliers)
            rates = jnp.concatenate([abs(way), normals @ way])
            rooms = jnp.where(way > 0, room_above - move, move - room_below)
            rooms = jnp.concatenate([rooms, slack - normals @ move]).clip(0)
            closed = jnp.concatenate([held, binding])
            shares = jnp.where(~closed & (rates > 0), rooms / rates, jnp.inf)
            blocked = shares.min() < 1
            move = move + jnp.minimum(shares.min(), 1) * way
            # At the end of a free step, let go of what pulls away from its bound.
            pull = pull - apply(metric, way)
            inward = jnp.where(move - room_below < room_above - move, pull, -pull)
            regrets = jnp.concatenate([inward * lax.rsqrt(jnp.diag(metric)), -multipliers])
            regrets = jnp.where(closed & (regrets > 0), regrets, 0.0)
            release = ~blocked & (regrets.max() > 0)
            flip = jnp.where(blocked, jnp.argmin(shares), jnp.argmax(regrets))
            closed = closed ^ ((jnp.arange(size + count) == flip) & (blocked | release))
            return (
                Step(move, closed[:size], closed[size:], multipliers),
                blocked | release,
                turns + 1,
            )

        first = Step(
            jnp.zeros(size), self.pressed(theta, gradient), jnp.zeros(count, bool), jnp.zeros(count)
        )
        if not count and not np.isfinite([self.low, self.high]).any():
            return first._replace(move=apply(inverse(ridged(metric, RIDGE)), gradient))
        return lax.while_loop(
            lambda state: state[1] & (state[2] < 2 * (size + count) + 2),
            advance,
            (first, jnp.array(True), jnp.array(0)),
        )[0]
