"""A follower with any other continuous cost, by quadrature."""

from collections.abc import Callable
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from firstmover.followers.parabola import ORDERS, parabola_nodes
from firstmover.followers.protocol import PLAIN, Accuracy, Costs, Evidence, Lens
from firstmover.followers.quadrature import Plan, nodes_for, plan_for
from firstmover.followers.wells import Box, find_wells, heights, scan_points
from firstmover.game import Spec
from firstmover.game.structure import structure
from firstmover.numerics.blocks import block_rows, in_blocks, slopes, traced_once
from firstmover.numerics.linear import finite_or, gram, least, pick, total, transpose

_METROPOLIS_STEPS = 40
_ROWS_AT_ONCE = 8
#: Near rounding: beside a smooth minimum, a looser tie would let the response drift.
_TIE = 1e-14


class General:
    exact_density = False

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.costs, self.size = Costs(spec), len(spec.responses.names)
        self.box = Box(spec.responses.low, spec.responses.high)
        self.exact_cost = spec.best_response
        marked = {"response": self.box.low < self.box.high}
        smooth = structure(spec.program.graph, [spec.program.follower_cost], marked).smooth
        self.accuracy, self.parabola = accuracy, self.size == 1 and spec.follower_degree <= 2
        self.plan = plan_for(self.size, accuracy, smooth)
        self.cost_plan = plan_for(self.size, accuracy, smooth and spec.leader_is_smooth)
        self.footprint = self.plan.nodes(self.size) * self.size + 4 * self.plan.scanned
        if self.parabola and spec.leader_is_smooth and not spec.best_response:
            self.footprint = 2 * ORDERS[accuracy]

    def log_density(self, settings: Array, theta: Array, responses: Array) -> Array:
        nodes, logs = self._nodes(settings, theta)
        _, log_total = _normalised(logs, self._energies(settings, theta, nodes))
        return -self._energies(settings, theta, responses) - log_total

    def evidence(self, settings: Array, theta: Array, responses: Array, lens: Lens) -> Evidence:
        nodes, logs = self._nodes(settings, theta)
        points = jnp.concatenate([responses, nodes])
        energy, slope = slopes(lambda theta: self._energies(settings, theta, points), theta)
        slots = len(responses)
        weights, log_total = _normalised(logs, energy[slots:])
        # Measured from one node, a slope that is the same everywhere is exactly 0.
        slope = transpose(slope)
        slope = slope - pick(slope[slots:], jnp.argmax(weights, axis=0))
        at_nodes = jnp.where(weights[:, None] > 0, slope[slots:], 0.0)
        mean = total(weights[:, None] * at_nodes)
        factor = jnp.sqrt(weights)[:, None] * (at_nodes - mean)
        return Evidence(-energy[:slots] - log_total, mean - slope[:slots], (factor,))

    def information(self, settings: Array, theta: Array, lens: Lens = PLAIN) -> Array:
        def of_block(settings: Array) -> Array:
            none = jnp.zeros((0, self.size, settings.shape[-1]))
            return gram(*self.evidence(settings, theta, none, lens).factors)

        return in_blocks(of_block, settings, self.footprint)

    def expected_cost(self, settings: Array, theta: Array) -> Array:
        def of_block(settings: Array) -> Array:
            nodes, weights = self._law(settings, theta, for_cost=True)
            costs = jax.vmap(lambda v: self.costs.leader(settings, theta, v))(nodes)
            return total(weights * jnp.where(weights > 0, costs, 0.0))

        return in_blocks(of_block, settings, self.footprint)

    def moments(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        def of_block(settings: Array) -> tuple[Array, Array]:
            nodes, weights = self._law(settings, theta)
            mean = total(weights[:, None] * nodes)
            return mean, jnp.sqrt(total(weights[:, None] * (nodes - mean) ** 2))

        return in_blocks(of_block, settings, self.footprint)

    def draw(self, key: Array, setting: Array, theta: Array, count: int) -> tuple[Array, Array]:
        """A node by its weight, then Metropolis steps along differences between such nodes.

        The nodes give each well its share and the steps fill the space between them.
        """
        nodes, weights = (part[..., 0] for part in self._law(setting[:, None], theta))
        edges = jnp.cumsum(weights)

        def node(share: Array) -> Array:
            return nodes[jnp.minimum(jnp.searchsorted(edges, share), len(edges) - 1)].T

        def energy(points: Array) -> Array:
            inside = (self.box.clip(points) == points).all(axis=0)
            values = self.costs.energy(setting[:, None], theta, points)
            return jnp.where(inside, finite_or(values, jnp.inf), jnp.inf)

        def step(state: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
            points, level = state
            one, other, length, luck = jax.random.uniform(key, (4, count))
            trial = points + length * (node(one) - node(other)) / self.size**0.5
            trial_level = energy(trial)
            taken = jnp.log(luck) < level - trial_level
            return (jnp.where(taken, trial, points), jnp.where(taken, trial_level, level)), None

        keys = jax.random.split(key, _METROPOLIS_STEPS * self.size + 1)
        points = node(jax.random.uniform(keys[0], (count,)))
        (points, _), _ = lax.scan(step, (points, energy(points)), keys[1:])
        return points.T + 0 * edges[-1], jnp.ones(count)

    def _energies(self, settings: Array, theta: Array, points: Array) -> Array:
        return jax.vmap(lambda v: self.costs.energy(settings, theta, v))(points)

    def _nodes(self, settings: Array, theta: Array, for_cost: bool = False) -> tuple[Array, Array]:
        kinked = for_cost and not self.costs.spec.leader_is_smooth
        if self.parabola and not kinked:
            energy = partial(self.costs.energy, *lax.stop_gradient((settings, theta)))
            return parabola_nodes(energy, self.box, settings.shape[-1], self.accuracy)
        thetas = jnp.broadcast_to(theta[:, None], (len(theta), settings.shape[-1]))
        rule = _rule(self.costs.spec, self.cost_plan if kinked else self.plan, kinked)
        return rule(jnp.concatenate([settings, thetas]))

    def _law(self, settings: Array, theta: Array, for_cost: bool = False) -> tuple[Array, Array]:
        """Nodes and their probabilities."""
        if self.costs.spec.best_response:
            response = self._best_response(settings, theta)
            return response[None], 1 + 0 * response[:1]
        nodes, logs = self._nodes(settings, theta, for_cost)
        return nodes, _normalised(logs, self._energies(settings, theta, nodes))[0]

    def _best_response(self, settings: Array, theta: Array) -> Array:
        def energy(response: Array) -> Array:
            return self.costs.energy(settings, theta, response)

        rows = settings.shape[-1]
        wells, _ = find_wells(energy, self.box, rows, scanned=128, starts=6, flat=0.0)
        # The scanned points stand for the stretches over which the follower is indifferent.
        scanned = scan_points(self.box, 128)[0][..., None]
        points = jnp.concatenate([wells, jnp.broadcast_to(scanned, (*scanned.shape[:2], rows))])
        levels = heights(energy, points)
        lowest = levels.min(axis=0)
        scale = abs(lowest) + finite_or(levels[len(wells) :].min(axis=0) - lowest, 0.0)
        costs = jax.vmap(lambda v: self.costs.leader(settings, theta, v))(points)
        tied = levels <= lowest + _TIE * scale
        best = pick(points, least(jnp.where(tied, finite_or(costs, 1e300), jnp.inf)))
        return jnp.where(jnp.isfinite(lowest) & (abs(best) < 1e25).all(axis=0), best, jnp.nan)


@lru_cache(maxsize=16)
def _rule(spec: Spec, plan: Plan, kinked: bool) -> Callable[[Array], tuple[Array, Array]]:
    """Nodes for columns of settings and parameters. The integrand alone carries derivatives."""
    costs, box = Costs(spec), Box(spec.responses.low, spec.responses.high)
    width = min(block_rows(plan.nodes(len(box.low)) * len(box.low)), _ROWS_AT_ONCE)

    def of_block(columns: Array) -> tuple[Array, Array]:
        known = jnp.split(columns, [len(spec.uses)])
        leader = partial(costs.leader, *known) if kinked else None
        return nodes_for(partial(costs.energy, *known), box, width, plan, leader)

    return traced_once(of_block, width)


def _normalised(log_weights: Array, energy: Array) -> tuple[Array, Array]:
    """Each node's probability, and log Z."""
    live = jnp.isfinite(energy) & (log_weights != -jnp.inf)
    logs = jnp.where(live, log_weights - energy, -jnp.inf)
    peak = lax.stop_gradient(logs.max(axis=0))
    mass = jnp.exp(logs - peak)
    whole = total(mass)
    return mass / whole, peak + jnp.log(whole)
