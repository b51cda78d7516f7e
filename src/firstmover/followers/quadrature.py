"""Nodes and weights that follow a density of any shape, for a batch of rows at once.

The wells of the energy are found first. A shear removes the correlation at the deepest. Each axis
is then cut into cells, one for each well that it tells apart, and each side of a well gets
Gauss–Legendre nodes in t, at the distance width · sinh(t): dense in a spike, sparse in a tail.
The rule is the product of the axes' rules. From three dimensions on, each axis is first
compressed to the few nodes of the Gaussian rule for the density's own profile along it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.followers.protocol import Accuracy
from firstmover.followers.wells import Box, Energy, find_wells, heights, shape_at
from firstmover.numerics.linear import (
    apply,
    diagonal,
    finite_or,
    identity,
    inverse,
    least,
    masked,
    one_by_one,
    pick,
    product,
    total,
    transpose,
    whitener,
)
from firstmover.numerics.panels import panel_nodes, split_worst
from firstmover.numerics.points import grid

#: Stands for infinity on an open axis. A density that has not died out there has no integral.
_FAR = 1e40


class Plan(NamedTuple):
    scanned: int
    starts: int
    #: Wells for each axis, and nodes on each side of one.
    wells: int
    order: int
    #: The density is cut off where it has fallen by this many powers of e.
    depth: float
    #: Nodes for each axis after compression, or 0 for none.
    compressed: int = 0
    splits: int = 0

    def nodes(self, size: int) -> int:
        return (self.compressed or (2 * self.wells + 3 * self.splits) * self.order) ** size


def plan_for(size: int, accuracy: Accuracy, smooth: bool) -> Plan:
    if size == 1 and smooth:
        return (Plan(24, 2, 2, 10, 16), Plan(64, 4, 4, 24, 30), Plan(400, 8, 8, 64, 60))[accuracy]
    if size == 1:
        plans = Plan(24, 2, 2, 16, 16), Plan(64, 4, 4, 8, 30, 0, 16), Plan(400, 8, 8, 12, 60, 0, 48)
        return plans[accuracy]
    if size == 2:
        return (Plan(24, 2, 2, 6, 14), Plan(64, 6, 2, 16, 26), Plan(400, 16, 4, 48, 60))[accuracy]
    compressed = {3: (4, 14, 40), 4: (4, 8, 18), 5: (3, 6, 10), 6: (3, 4, 8)}[size][accuracy]
    plans = Plan(32, 2, 2, 8, 16), Plan(128, 8, 2, 20, 36), Plan(512, 24, 3, 60, 90)
    return plans[accuracy]._replace(compressed=compressed)


class Sides(NamedTuple):
    """(sides, rows): the stretches of one axis, each at `centre + scale · sinh(t)`."""

    centre: Array
    #: Negative on the left of a well.
    scale: Array
    start: Array
    end: Array

    def at(self, t: Array, side: Array) -> tuple[Array, Array]:
        """The coordinate, and its derivative by t."""
        centre, scale = (jnp.take_along_axis(part, side, axis=0) for part in self[:2])
        return _stretch(centre, scale, t)


def nodes_for(
    energy: Energy, box: Box, rows: int, plan: Plan, factor: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """Nodes (nodes, elements, rows) and the logs of their weights, NaN where no integral exists.

    In one dimension, nodes also gather at the kinks of `factor`.
    """
    size = len(box.low)
    wells, depths = find_wells(energy, box, rows, plan.scanned, plan.starts, flat=1e-3)
    origin, floor = pick(wells, least(depths)), depths.min(axis=0)
    shear, ridges = _frame(energy, box, origin)
    places = jax.vmap(lambda well: _unshear(shear, well - origin))(wells)
    # A sheared axis has no bounds of its own; its nodes outside the box get no weight.
    straight = (shear == identity(shear)).all(axis=1)
    low = jnp.where(straight, jnp.maximum(box.low[:, None] - origin, -_FAR), -_FAR)
    high = jnp.where(straight, jnp.minimum(box.high[:, None] - origin, _FAR), _FAR)

    def rule_of_axis(place: Array, ridge: Array, low: Array, high: Array, axis: Array) -> tuple:
        def profile(well: Array, distance: Array) -> Array:
            """The energy along the ridge through a well."""
            points = well + distance[..., None, :] * ridge
            inside = box.clip(points)
            left = ((points != inside) & axis[:, None]).any(axis=-2) & (high - low >= 2 * _FAR)
            return jnp.where(left, jnp.inf, heights(energy, inside))

        chosen, copies = _distinct(profile, wells, place, depths - floor, plan)
        points, centres = (jax.vmap(pick, (None, 0))(part, chosen) for part in (wells, place))
        sides, endless = _sides(profile, points, centres, copies, low, high, plan)
        if plan.splits:
            y, weights = _split_rule(energy, box, origin, floor, sides, plan, factor)
        else:
            t, widths = panel_nodes(sides.start, sides.end, plan.order)
            centre, scale = (jnp.repeat(part, plan.order, axis=0) for part in sides[:2])
            y, speed = _stretch(centre, scale, t)
            weights = widths * speed
        logs = jnp.log(weights)
        if plan.compressed:

            def nearest_profile(y: Array) -> Array:
                near = least(abs(y[None] - centres[:, None]))
                well = jax.vmap(pick, (None, 0))(points, near)
                return profile(well, y - jax.vmap(pick, (None, 0))(centres, near)) - floor

            y, logs = _compress(y, logs - nearest_profile(y), plan.compressed)
            logs = finite_or(logs + nearest_profile(y), -jnp.inf)
        return y, jnp.where(endless, jnp.nan, logs)

    y, logs = jax.vmap(rule_of_axis)(
        transpose(places), transpose(ridges), low, high, jnp.eye(size, dtype=bool)
    )
    if size == 1:
        nodes, logs = origin + transpose(y), logs[0]
    else:
        index = grid([np.arange(float(y.shape[1]))] * size).astype(int)
        nodes = origin + sum(y[k, index[:, k], None] * shear[:, k] for k in range(size))
        logs = sum(logs[k, index[:, k]] for k in range(size))
    inside = box.clip(nodes)
    outside = ((inside != nodes) & ~straight).any(axis=1)
    return inside, jnp.where(jnp.isfinite(floor), jnp.where(outside, -jnp.inf, logs), jnp.nan)


def _stretch(centre: Array, scale: Array, t: Array) -> tuple[Array, Array]:
    grown = jnp.exp(t)
    return centre + scale * (grown - 1 / grown) / 2, abs(scale) * (grown + 1 / grown) / 2


def _frame(energy: Energy, box: Box, origin: Array) -> tuple[Array, Array]:
    """The shear S, with v = origin + S y, and for each axis the ridge that the mass lies along.

    Only elements that stay clear of their bounds are sheared, so that bounds remain straight.
    """
    size, rows = origin.shape
    eye = jnp.broadcast_to(np.eye(size)[..., None], (size, size, rows))
    if size == 1:
        return eye, eye
    gradient, hessian = shape_at(energy, origin)
    # Against a bound the density falls as exp(−gradient · distance).
    hessian = hessian + eye * gradient**2
    covariance = inverse(hessian)
    room = jnp.minimum(origin - box.low[:, None], box.high[:, None] - origin)
    clear = room > 6 * jnp.sqrt(diagonal(covariance))
    white = whitener(masked(hessian, clear))
    pull = jnp.where(clear[:, None] & ~clear[None], hessian, 0.0)
    shear = transpose(white) / diagonal(white)[None] - product(
        transpose(white), product(white, pull)
    )
    shear = jnp.where(clear[:, None] & (eye == 0), shear, eye)
    ridges = jnp.where(clear[None], shear, covariance / diagonal(covariance)[None])
    convex = jnp.isfinite(ridges).all(axis=(0, 1)) & jnp.isfinite(covariance).all(axis=(0, 1))
    return jnp.where(convex, shear, eye), jnp.where(convex, ridges, eye)


def _unshear(shear: Array, offset: Array) -> Array:
    """S⁻¹ offset. S − I is nilpotent, so the iteration is exact."""
    y = offset
    for _ in range(len(offset) - 1):
        y = offset - apply(shear - identity(shear), y)
    return y


def _distinct(
    profile: Callable[[Array, Array], Array], wells: Array, place: Array, depths: Array, plan: Plan
) -> tuple[Array, Array]:
    """The deepest wells that differ along an axis, and which of them only repeat the first."""
    first = least(depths)

    def take(open_depths: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        found = open_depths.min(axis=0) < plan.depth + 10
        index = jnp.where(found, least(open_depths), first)
        well, gap = pick(wells, index), place - pick(place, index)
        levels = profile(well, jnp.stack([0 * gap, 0.382 * gap, gap]))
        same = (abs(levels[1:] - levels[0]) < 0.05).all(axis=0) | (gap == 0)
        return jnp.where(same, jnp.inf, open_depths), (index, ~found)

    return lax.scan(take, depths, length=plan.wells)[1]


def _sides(
    profile: Callable[[Array, Array], Array],
    wells: Array,
    centres: Array,
    copies: Array,
    low: Array,
    high: Array,
    plan: Plan,
) -> tuple[Sides, Array]:
    """Both sides of each well, and whether the density fails to die out on an open one."""
    signs = np.array([-1.0, 1.0])[:, None, None]
    gaps = signs[:, None] * (centres[:, None] - centres[None])
    to_bound = jnp.maximum(jnp.stack([centres - low, high - centres]), 0.0)
    room = jnp.minimum(jnp.where(gaps > 0, gaps / 2, jnp.inf).min(axis=1), to_bound)
    base = profile(wells, jnp.zeros_like(centres))
    top = jnp.log(jnp.maximum(room, 1e-300))

    def rise(log_distance: Array) -> Array:
        return profile(wells, signs * jnp.exp(log_distance)) - base

    def crossing(past: Callable[[Array], Array], bottom: Array) -> Array:
        """The log of the distance at which `past` turns true, or else of the cell's edge."""

        def halve(step: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = jnp.where(step == 0, ends[1], (ends[0] + ends[1]) / 2)
            beyond = past(middle)
            return jnp.where(beyond, ends[0], middle), jnp.where(beyond, middle, ends[1])

        return lax.fori_loop(0, 11, halve, (bottom, top))[1]

    width = crossing(lambda at: rise(at) > 1, top - jnp.where(room > _FAR / 2, 160, 45))
    # A long tail holds mass in proportion to its length.
    reach = crossing(lambda at: rise(at) - (at - width) > plan.depth, width)
    endless = ((room > _FAR / 2) & (reach >= top)).any(axis=(0, 1))
    end = jnp.where(room > 0, jnp.arcsinh(jnp.exp(reach - width)), 0.0)
    # Slots that found no well of their own share the work of the first.
    shared = copies.at[0].set(True)
    parts = jnp.where(shared, shared.sum(axis=0), 1)
    part = jnp.where(shared, jnp.cumsum(shared, axis=0) - 1, 0)
    fields = (
        centres + 0 * end,
        signs * jnp.exp(width),
        end * part / parts,
        end * (part + 1) / parts,
    )
    return Sides(*(field.reshape(-1, field.shape[-1]) for field in fields)), endless


def _split_rule(
    energy: Energy,
    box: Box,
    origin: Array,
    floor: Array,
    sides: Sides,
    plan: Plan,
    factor: Callable[[Array], Array] | None,
) -> tuple[Array, Array]:
    def integrand(t: Array, side: Array) -> Array:
        y, speed = sides.at(t, side)
        points = box.clip(origin + y[:, None])
        density = speed * jnp.exp(floor - heights(energy, points))
        if factor is None:
            return density
        # Offset by its typical size, so that the density's own kinks count where the factor is 0.
        return density * (jax.vmap(factor)(points) + offset)

    if factor is not None:
        typical = box.clip(origin + (sides.centre + sides.scale)[:, None])
        offset = 2 * abs(finite_or(jax.vmap(factor)(typical), 0.0)).max(axis=0)
    start, end, side = split_worst(integrand, sides.start, sides.end, plan.splits)
    t, widths = panel_nodes(start, end, plan.order)
    y, speed = sides.at(t, jnp.repeat(side, plan.order, axis=0))
    return y, widths * speed


def _compress(y: Array, logs: Array, count: int) -> tuple[Array, Array]:
    """The Gaussian rule of a discrete measure, by Lanczos and then Golub and Welsch."""
    peak = logs.max(axis=0)
    mass = jnp.exp(logs - peak)
    whole = total(mass)

    def lanczos(state: tuple, _: None) -> tuple[tuple, tuple[Array, Array]]:
        before, now, link = state
        centre = total(y * now**2)
        after = (y - centre) * now - link * before
        link = jnp.sqrt(total(after**2))
        return (now, after / link, link), (centre, link)

    first = jnp.sqrt(mass / whole)
    centres, links = lax.scan(lanczos, (0 * first, first, 0 * whole), length=count)[1]
    beside = links[:, None] * np.eye(count, k=1)[..., None]
    jacobi = centres * np.eye(count)[..., None] + beside + transpose(beside)
    nodes, vectors = one_by_one(jnp.linalg.eigh, finite_or(jacobi, 0.0))
    return nodes, jnp.log(vectors[0] ** 2 * whole) + peak
