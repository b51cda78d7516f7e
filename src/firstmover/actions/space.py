"""The feasible set in one context, inside compiled code: testing points and moving them into it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from firstmover.actions.lattice import Lattice
from firstmover.game import Spec
from firstmover.numerics.blocks import slopes
from firstmover.numerics.linear import (
    apply,
    finite_or,
    inverse,
    masked,
    product,
    ridged,
    total,
    transpose,
)
from firstmover.numerics.points import Data

_DUAL_STEPS = 5
_RESTORING_STEPS = 12


class Pool(NamedTuple):
    """What a search starts from."""

    #: (elements, points), all feasible. Past `distinct` they repeat, to fill one of a few sizes.
    actions: Data
    distinct: Data
    context: Data
    #: By how much rounding may break each constraint.
    tolerance: Data


class Space:
    """Actions are (elements, points)."""

    def __init__(self, spec: Spec, context: Array, tolerance: Array) -> None:
        self.lattice, self.formulas = Lattice(spec, jnp), spec.formulas(jnp)
        self.context, self.tolerance = context[:, None], tolerance[:, None]
        self.equal = jnp.asarray(spec.equalities)[:, None]
        self.size, self.constraints = len(spec.actions.names), len(spec.equalities)

    def settings(self, actions: Array) -> Array:
        context = jnp.broadcast_to(self.context, (len(self.context), actions.shape[-1]))
        return jnp.concatenate([actions, context])

    def excess(self, actions: Array) -> Array:
        left, right = self.formulas.constraints(self.settings(actions))
        return left - right

    def normals(self, actions: Array) -> tuple[Array, Array]:
        """Each constraint's excess, and its gradient: (constraints, elements, points)."""
        excess, slope = slopes(self.excess, actions)
        return excess, finite_or(transpose(slope), 0.0)

    def holds(self, actions: Array) -> Array:
        return (self._breach(self.excess(actions)) == 0).all(axis=0) & ~jnp.isnan(actions).any(
            axis=0
        )

    def settle(self, targets: Array, softness: Data) -> Array:
        """Allowed values near `targets` that meet the constraints, if it finds any: check `holds`.

        `softness` says how cheaply each element moves, as the inverse of a curvature.
        """
        lattice = self.lattice
        if not self.constraints:
            return lattice.snap(targets)
        softness = jnp.broadcast_to(softness, targets.shape)
        actions = self._restore(self._project(targets, softness), softness)
        if not lattice.discrete.any():
            return actions
        actions = lattice.snap(actions)
        if lattice.discrete.all():
            return self._repair(actions, targets, softness)
        # The continuous elements absorb what they can before any tick has to move.
        fluid = jnp.where(lattice.discrete, 0.0, softness)
        return lax.fori_loop(
            0, 2, lambda _, x: self._repair(self._restore(x, fluid), targets, softness), actions
        )

    def _breach(self, excess: Array) -> Array:
        """How far each constraint is broken, in tolerances; 0 where it holds."""
        amount = jnp.where(self.equal, abs(excess), excess) / self.tolerance
        return jnp.where(amount <= 1, 0.0, amount)

    def _multipliers(self, normals: Array, softness: Array, residual: Array, on: Array) -> Array:
        coupling = product(normals * softness, transpose(normals))
        on = on & (total(transpose(normals**2 * softness)) > 0)
        return apply(inverse(ridged(masked(coupling, on), 1e-12)), jnp.where(on, residual, 0.0))

    def _project(self, targets: Array, softness: Array) -> Array:
        """Towards the nearest feasible point, by Newton's method on the dual."""

        def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            actions, free, multipliers = state
            excess, normals = self.normals(actions)
            residual = excess + apply(normals, jnp.where(free, targets - actions, 0.0))
            on = self.equal | (multipliers > 0) | (excess > self.tolerance)
            found = self._multipliers(normals, softness * free, residual, on)
            found = jnp.where(self.equal, found, found.clip(0))
            wanted = targets - softness * apply(transpose(normals), found)
            moved = self.lattice.clip(wanted)
            # With every element on a bound, the dual is flat: keep the point.
            alive = free.any(axis=0) & jnp.isfinite(moved).all(axis=0)
            return jnp.where(alive, moved, actions), alive & (moved == wanted), found

        free, none = jnp.ones(targets.shape, bool), jnp.zeros((self.constraints, targets.shape[-1]))
        return lax.fori_loop(0, _DUAL_STEPS, step, (self.lattice.clip(targets), free, none))[0]

    def _restore(self, actions: Array, softness: Array) -> Array:
        """Into the feasible set by the least moves, one linearisation after another."""
        lattice = self.lattice

        def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            actions, on, _, count = state
            excess, normals = self.normals(actions)
            broken = self._breach(excess) > 0
            on = on | broken
            push = apply(transpose(normals), jnp.where(broken, excess / self.tolerance**2, 0.0))
            stuck = (actions <= lattice.low) & (push >= 0) | (actions >= lattice.high) & (push <= 0)
            soft = jnp.where(stuck, 0.0, softness)
            found = self._multipliers(normals, soft, excess, on)
            moved = lattice.clip(actions - soft * apply(transpose(normals), found))
            going = (
                broken.any(axis=0) & (moved != actions).any(axis=0) & ~jnp.isnan(moved).any(axis=0)
            )
            return (
                jnp.where(going, moved, actions),
                self.equal | (found > 0),
                going.any(),
                count + 1,
            )

        on = jnp.broadcast_to(self.equal, (self.constraints, actions.shape[-1]))
        return lax.while_loop(
            lambda state: state[2] & (state[3] < _RESTORING_STEPS),
            step,
            (actions, on, jnp.array(True), jnp.array(0)),
        )[0]

    def _repair(self, actions: Array, targets: Array, softness: Array) -> Array:
        """One tick at a time, always the one that mends the most for the least distance."""

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            actions, _, count = state
            excess, normals = self.normals(actions)
            options = jnp.stack([self.lattice.snap(actions, ticks) for ticks in (1, -1)])
            moves = options - actions
            changes = (transpose(normals) * moves[:, :, None]).reshape(-1, *excess.shape)
            after = self._breach(excess + changes)
            now = total(self._breach(excess))
            mended = now - after.sum(axis=1)
            distance = (moves * (options + actions - 2 * targets) / softness).reshape(mended.shape)
            prices = jnp.where(mended > 1e-9 * now, distance / mended, jnp.inf)
            best, going = jnp.argmin(prices, axis=0), (now > 0) & (prices.min(axis=0) < jnp.inf)
            chosen = (jnp.arange(2 * self.size)[:, None] == best).reshape(options.shape) & going
            actions = jnp.where(chosen[0], options[0], jnp.where(chosen[1], options[1], actions))
            return actions, going.any(), count + 1

        return lax.while_loop(
            lambda state: state[1] & (state[2] < self.size + 4),
            step,
            (actions, jnp.array(True), jnp.array(0)),
        )[0]
