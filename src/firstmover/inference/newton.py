"""Newton's method on the log-likelihood or the log posterior, inside the parameters' region."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from firstmover.followers import Lens
from firstmover.game import Spec
from firstmover.game.structure import structure
from firstmover.inference.likelihood import Likelihood
from firstmover.inference.prior import Prior
from firstmover.inference.region import RIDGE, Region
from firstmover.numerics.linear import finite_or, masked, ridged, whitener

#: No option counts as less likely than this in a step, so that a saturated start still moves.
_FLOOR = 1e-14
#: How many steps may gain nothing and still move a parameter, before that counts as endless.
_PATIENCE = 8
_JUMP, _BACKTRACK, _FOLLOW_VALLEY, _DONE = range(4)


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


class Newton:
    def __init__(self, spec: Spec, likelihood: Likelihood, prior: Prior) -> None:
        self.likelihood, self.prior, self.region = likelihood, prior, Region(spec)
        #: Then the likelihood is concave, and its Hessian is the expected information.
        self.linear = spec.parameter_degree <= 1
        marked = {"theta": spec.parameters.low < spec.parameters.high}
        self.smooth = structure(spec.program.graph, [spec.program.follower_cost], marked).smooth
        self.exact = likelihood.follower.exact_density

    def penalty(self, theta: Array) -> Array:
        return (((theta - self.prior.mean) / self.prior.sd) ** 2).sum(axis=-1) / 2

    def height(self, theta: Array) -> Array:
        """The log-likelihood, and −∞ outside the region or where there is none."""
        value = finite_or(self.likelihood.value(theta), -jnp.inf)
        return jnp.where(self.region.holds(theta), value, -jnp.inf)

    def blank(self, theta: Array) -> Climb:
        size, no = len(theta), jnp.array(False)
        square, nothing = jnp.zeros((size, size)), jnp.zeros(size, bool)
        binding = jnp.zeros(self.region.constraints, bool)
        return Climb(theta, jnp.array(-jnp.inf), square, square, no, nothing, nothing, binding)

    def climb(self, theta: Array, goal: Goal) -> Climb:
        zero, multipliers = jnp.array(0), jnp.zeros(self.region.constraints)
        first = _State(
            self.blank(theta),
            multipliers,
            jnp.where(goal.near, 0.0, jnp.inf),
            zero,
            zero,
            zero == 0,
        )
        return lax.while_loop(
            lambda state: state.going & (state.iteration < goal.iterations),
            lambda state: self._iterate(state, goal),
            first,
        ).climb

    def _iterate(self, state: _State, goal: Goal) -> _State:
        theta, region = state.climb.theta, self.region
        value, gradient, information = self.likelihood.slope(theta, Lens(floor=_FLOOR))
        precision = goal.prior_weight / self.prior.sd**2
        gradient = gradient - precision * (theta - self.prior.mean)
        free = ~region.pressed(theta, gradient)
        metric, curvature, close = information + jnp.diag(precision), information, jnp.array(True)
        if not self.linear:
            # Far from the top, the expected information gives the safer step.
            close = goal.rough | (state.decrement < 1)
            observed = self.likelihood.curvature(theta, close & ~goal.rough)
            metric = _if_definite(
                observed + jnp.diag(precision),
                information + jnp.diag(precision),
                free,
                close & ~goal.rough,
            )
            curvature = _if_definite(observed, information, jnp.ones_like(free), close)
        if region.constraints:
            metric = _if_definite(
                metric + region.bend(theta, state.multipliers), metric, free, True
            )
        move, held, binding, multipliers = region.step(theta, gradient, metric)
        decrement = gradient @ move

        tolerance = (1e-11 if self.exact else 1e-9) * (10 + self.likelihood.observations)
        level = decrement < jnp.where(goal.rough, 1e-2, jnp.minimum(tolerance, 1e-5))
        moving = abs(move) > 1e-3 * (abs(theta) + goal.scale)
        arrived = level & ~moving.any() & close
        end = self._snapped(theta + move, held)
        found, reached, improved = self._search(
            theta, value, end, decrement, metric, level & moving, goal.prior_weight, ~arrived
        )
        # Rounding ends a smooth climb a little early; a kink may end it anywhere near the top.
        stalled = ~arrived & ~improved
        near = decrement < (1e-5 if self.smooth else 1e-2 * len(theta))
        endless = level & (stalled | (state.level_steps >= _PATIENCE))
        polish = arrived & region.holds(end)
        climb = Climb(
            theta=jnp.where(polish, end, found),
            log_likelihood=jnp.where(
                polish,
                value
                + goal.prior_weight * (self.penalty(end) - self.penalty(theta))
                + decrement / 2,
                reached,
            ),
            information=information,
            curvature=curvature,
            converged=jnp.isfinite(value)
            & (arrived | (stalled & near & ~(endless & moving.any()))),
            moving=endless & moving,
            held=held,
            binding=binding,
        )
        going = ~(arrived | stalled | endless)
        return _State(
            climb,
            multipliers.clip(0),
            decrement,
            state.level_steps + level,
            state.iteration + 1,
            going,
        )

    def _snapped(self, theta: Array, held: Array) -> Array:
        """Held parameters lie exactly on their bounds."""
        low, high = self.region.low, self.region.high
        return jnp.where(held, jnp.where(theta - low < high - theta, low, high), theta).clip(
            low, high
        )

    def _search(
        self,
        theta: Array,
        value: Array,
        end: Array,
        decrement: Array,
        metric: Array,
        drifting: Array,
        prior_weight: Array,
        wanted: Array,
    ) -> tuple[Array, Array, Array]:
        """Along the step: the point found, its log-likelihood, and whether it is a new one."""
        move, region = end - theta, self.region
        base = value - prior_weight * self.penalty(theta)
        count = self.likelihood.observations
        noise = 1e-14 * (abs(base) + count) + (0 if self.exact else 1e-6 * count)
        unit = finite_or(lax.rsqrt(jnp.diag(metric)), 1.0)
        # On a plateau that ends at a bound, go to the bound at once.
        rooms = jnp.where(move > 0, region.high - theta, region.low - theta) / move
        leap = jnp.where(drifting, rooms, jnp.inf).min()

        def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
            phase, share, best, best_value, best_height, tries = state
            trial = jnp.where(share == 1, end, theta + share * move)
            trial = jnp.where((phase == _JUMP) & ~drifting, theta, trial)
            if not self.linear:
                # Where a product of parameters is what counts, the valley is straight in their logs.
                scaled = theta * jnp.exp(jnp.clip(share * move / theta, -8, 8))
                trial = jnp.where((phase == _FOLLOW_VALLEY) & (theta != 0), scaled, trial)
            trial = region.restore(trial, unit)
            reached = self.height(trial)
            height = reached - prior_weight * self.penalty(trial)
            needed = jnp.where(phase == _BACKTRACK, 0.1 * share * decrement, 0.0)
            needed = needed - jnp.where((share >= 1) & (decrement < 1e-2), noise, 0.0)
            good = (height > base + needed) & ((phase != _FOLLOW_VALLEY) | (height > best_height))
            follow = good & (share < 0.2) & (not self.linear) | good & (phase == _FOLLOW_VALLEY)
            stop = good | (phase == _FOLLOW_VALLEY)
            shorter = jnp.where(phase == _JUMP, 1.0, share * jnp.where(tries < 3, 0.4, 0.1))
            return (
                jnp.where(follow, _FOLLOW_VALLEY, jnp.where(stop, _DONE, _BACKTRACK)),
                jnp.where(follow, 2.5 * share, shorter),
                jnp.where(good, trial, best),
                jnp.where(good, reached, best_value),
                jnp.where(good, height, best_height),
                tries + 1,
            )

        def more(state: tuple[Array, ...]) -> Array:
            phase, share, *_, tries = state
            return (phase != _DONE) & (tries < 50) & ((share >= 1) | (share * decrement > noise))

        jump = jnp.isfinite(leap) & (leap > 1)
        phase = jnp.where(wanted, jnp.where(jump, _JUMP, _BACKTRACK), _DONE)
        first = (phase, jnp.where(jump, leap, 1.0), theta, value, -jnp.inf, jnp.array(0))
        _, _, found, reached, height, _ = lax.while_loop(more, attempt, first)
        return found, reached, jnp.isfinite(height)


def _if_definite(matrix: Array, otherwise: Array, free: Array, allowed: Array | bool) -> Array:
    rooted = jnp.isfinite(whitener(ridged(masked(matrix, free), RIDGE))).all()
    positive = ((jnp.diag(matrix) > 0) | ~free).all()
    return jnp.where(allowed & rooted & positive, matrix, otherwise)
