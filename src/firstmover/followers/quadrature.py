"""Nodes and weights that follow a density of any shape, for a batch of rows at once.

The wells of the energy are found first. A shear removes the correlation at the deepest. Each axis
is then cut into cells, one for each well that it tells apart, and each side of a well gets
Gauss–Legendre nodes in t, at the distance width · sinh(t): dense in a spike, sparse in a tail.
The rule is the product of the axes' rules. From three dimensions on, each axis is first
compressed to the few nodes of the Gaussian rule for the density's own profile along it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firstmover.followers.protocol import Accuracy
from firstmover.followers.wells import Box, Energy, find_wells
from firstmover.numerics.linear import (
    apply,
    diagonal,
    finite_or,
    identity,
    inverse,
    masked,
    product,
    transpose,
    whitener,
)
from firstmover.numerics.panels import gaussian_rule, panel_nodes, split_worst
from firstmover.numerics.points import Floats, Indices, Mask

#: Stands for infinity on an open axis. A density that has not died out there has no integral.
_FAR = 1e40
# By accuracy, for a parabola: the nodes on each side, and the fall in log density that they span.
PARABOLA_ORDERS = (10, 24, 64)
_PARABOLA_DEPTHS = (13.0, 34.0, 80.0)


class Resolution(NamedTuple):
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


# By accuracy.
_SMOOTH_LINE = (24, 2, 2, 10, 16), (64, 4, 4, 24, 30), (400, 8, 8, 64, 60)
_KINKED_LINE = (24, 2, 2, 16, 16), (64, 4, 4, 8, 30, 0, 16), (400, 8, 8, 12, 60, 0, 48)
_PLANE = (24, 2, 2, 6, 14), (64, 6, 2, 16, 26), (400, 16, 4, 48, 60)
_SPACE = (32, 2, 2, 8, 16), (128, 8, 2, 20, 36), (512, 24, 3, 60, 90)
_COMPRESSED = {3: (4, 14, 40), 4: (4, 8, 18), 5: (3, 6, 10), 6: (3, 4, 8)}


def resolution_for(size: int, accuracy: Accuracy, smooth: bool) -> Resolution:
    if size == 1:
        return Resolution(*(_SMOOTH_LINE if smooth else _KINKED_LINE)[accuracy])
    if size == 2:
        return Resolution(*_PLANE[accuracy])
    return Resolution(*_SPACE[accuracy], _COMPRESSED[size][accuracy])


def parabola_nodes(energy: Energy, box: Box, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """As `nodes_for`, for one bounded response with a quadratic energy, which needs no search.

    On each side of the vertex the density falls from one end to the other.
    """
    (low,), (high,) = box
    anchor = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
    gradient, hessian = energy.shape_at(np.full((1, energy.rows), anchor))
    slope, bend = gradient[0], hessian[0, 0]
    vertex = np.clip(anchor - np.where(bend == 0, 0.0, slope / bend), low, high)
    left, right = np.stack([low + 0 * slope, vertex]), np.stack([vertex, high + 0 * slope])
    rising = np.where(bend == 0, slope > 0, np.stack([bend < 0, bend > 0]))
    start = np.where(rising, left, right)
    steepness, depth = abs(slope + bend * (start - anchor)), _PARABOLA_DEPTHS[accuracy]
    discriminant = steepness**2 + 2 * bend * depth
    reach = np.where(discriminant > 0, 2 * depth / (steepness + np.sqrt(discriminant)), np.inf)
    length = np.where(np.isfinite(start), np.minimum(reach, right - left), np.nan)
    end = start + np.where(rising, 1, -1) * finite_or(length, np.nan)
    nodes, weights = panel_nodes(start, end, PARABOLA_ORDERS[accuracy])
    return nodes[:, None], np.log(abs(weights))


def nodes_for(
    energy: Energy, box: Box, fineness: Resolution, factor: Callable[[Floats], Floats] | None = None
) -> tuple[Floats, Floats]:
    """Nodes (nodes, elements, rows) and the logs of their weights, NaN where no integral exists.

    In one dimension, nodes also gather at the kinks of `factor`.
    """
    wells, depths = find_wells(energy, box, fineness.scanned, fineness.starts, flat=1e-3)
    origin, floor = _chosen(wells, depths.argmin(axis=0)[None])[0], depths.min(axis=0)
    shear, ridges = _frame(energy, box, origin)
    size, rows = origin.shape
    # A sheared axis has no bounds of its own; its nodes outside the box get no weight.
    straight = (shear == identity(shear)).all(axis=1)
    low, high = np.where(straight, np.clip(box.ends - origin, -_FAR, _FAR), [[[-_FAR]], [[_FAR]]])

    # Each axis of each row is one problem on a line.
    row = np.tile(np.arange(rows), size)
    own = np.repeat(np.eye(size, dtype=bool), rows, axis=1)
    lines = _Lines(energy.take(row), box, ridges.reshape(size, -1), low.ravel(), high.ravel(), own)
    places = _unshear(shear[:, :, None], (wells - origin).swapaxes(0, 1)).swapaxes(0, 1)
    places = places.reshape(len(wells), -1)
    chosen, copies = _distinct(lines, wells[..., row], places, (depths - floor)[:, row], fineness)
    points, centres = _chosen(wells[..., row], chosen), _chosen(places, chosen)
    sides, endless = _sides(lines, points, centres, copies, fineness.depth)
    if fineness.splits:
        y, logs = _split_rule(energy, box, origin, floor, sides, fineness, factor)
    else:
        t, widths = panel_nodes(sides.start, sides.end, fineness.order)
        centre, scale = (np.repeat(part, fineness.order, axis=0) for part in sides[:2])
        y, speed = _stretch(centre, scale, t)
        logs = np.log(widths * speed)
    if fineness.compressed:

        def nearest_profile(y: Floats) -> Floats:
            near = abs(y[None] - centres[:, None]).argmin(axis=0)
            return lines.profile(_chosen(points, near), y - _chosen(centres, near)) - floor[row]

        y, logs = gaussian_rule(y, logs - nearest_profile(y), fineness.compressed)
        logs = finite_or(logs + nearest_profile(y), -np.inf)
    logs = np.where(endless | ~np.isfinite(floor[row]), np.nan, logs)

    nodes, logs = _product_rule(origin, shear, *(x.reshape(-1, size, rows) for x in (y, logs)))
    inside = box.clip(nodes)
    if inside is not nodes and not straight.all():
        outside = ((inside != nodes) & ~straight).any(axis=1)
        logs = np.where(outside & ~np.isnan(logs), -np.inf, logs)
    return inside, logs


class _Lines(NamedTuple):
    """For each problem: a direction to follow, its limits, and the element that it belongs to."""

    energy: Energy
    box: Box
    ridge: Floats
    low: Floats
    high: Floats
    own: Mask

    def profile(self, well: Floats, distance: Floats) -> Floats:
        """The energy along the ridge through a well."""
        points = well + distance[..., None, :] * self.ridge
        inside = self.box.clip(points)
        sheared = self.high - self.low >= 2 * _FAR
        if inside is points or not sheared.any():
            return self.energy(inside)
        left = ((points != inside) & self.own).any(axis=-2) & sheared
        return np.where(left, np.inf, self.energy(inside))


class _Sides(NamedTuple):
    """(sides, problems): the stretches of one axis, each at `centre + scale · sinh(t)`."""

    centre: Floats
    #: Negative on the left of a well.
    scale: Floats
    start: Floats
    end: Floats


def _chosen(values: Floats, index: Indices) -> Floats:
    """`values[index]` in each row, for values (n, rows) or (n, elements, rows)."""
    return np.take_along_axis(values, index if values.ndim == 2 else index[:, None], axis=0)


def _stretch(centre: Floats, scale: Floats, t: Floats) -> tuple[Floats, Floats]:
    """The coordinate, and its derivative by t."""
    grown = np.exp(t)
    shrunk = 1 / grown
    return centre + scale * (grown - shrunk) / 2, abs(scale) * (grown + shrunk) / 2


def _product_rule(origin: Floats, shear: Floats, y: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Every combination of one node from each axis, at v = origin + S y."""
    size, rows = origin.shape
    nodes, weights = origin[:, None], np.zeros((1, rows))
    for axis in range(size):
        moves = shear[:, axis, None] * y[:, axis]
        nodes = (nodes[:, :, None] + moves[:, None]).reshape(size, -1, rows)
        weights = (weights[:, None] + logs[:, axis]).reshape(-1, rows)
    return nodes.swapaxes(0, 1), weights


def _frame(energy: Energy, box: Box, origin: Floats) -> tuple[Floats, Floats]:
    """The shear S, with v = origin + S y, and for each axis the ridge that the mass lies along.

    Only elements that stay clear of their bounds are sheared, so that bounds remain straight.
    """
    size, rows = origin.shape
    eye = np.broadcast_to(np.eye(size)[..., None], (size, size, rows))
    if size == 1:
        return eye, eye
    gradient, hessian = energy.shape_at(origin)
    # Against a bound the density falls as exp(−gradient · distance).
    hessian = hessian + eye * gradient**2
    covariance = inverse(hessian)
    clear = abs(box.ends - origin).min(axis=0) > 6 * np.sqrt(diagonal(covariance))
    white = whitener(masked(hessian, clear))
    pull = np.where(clear[:, None] & ~clear[None], hessian, 0.0)
    shear = transpose(white) / diagonal(white)[None] - product(
        transpose(white), product(white, pull)
    )
    shear = np.where(clear[:, None] & (eye == 0), shear, eye)
    ridges = np.where(clear[None], shear, covariance / diagonal(covariance)[None])
    convex = np.isfinite(ridges).all(axis=(0, 1)) & np.isfinite(covariance).all(axis=(0, 1))
    return np.where(convex, shear, eye), np.where(convex, ridges, eye)


def _unshear(shear: Floats, offset: Floats) -> Floats:
    """S⁻¹ offset. S − I is nilpotent, so the iteration is exact."""
    y = offset
    for _ in range(len(offset) - 1):
        y = offset - apply(shear - identity(shear), y)
    return y


def _distinct(
    lines: _Lines, wells: Floats, places: Floats, depths: Floats, fineness: Resolution
) -> tuple[Indices, Mask]:
    """The deepest wells that differ along an axis, and which of them only repeat the first."""
    first = depths.argmin(axis=0)
    chosen = np.tile(first, (fineness.wells, 1))
    copies = np.ones(chosen.shape, dtype=bool)
    for slot in range(fineness.wells):
        found = depths.min(axis=0) < fineness.depth + 10
        chosen[slot], copies[slot] = np.where(found, depths.argmin(axis=0), first), ~found
        if slot == fineness.wells - 1 or not found.any():
            break
        gap = places - _chosen(places, chosen[slot, None])
        levels = lines.profile(
            _chosen(wells, chosen[slot, None]), np.multiply.outer([0, 0.382, 1], gap)
        )
        same = (abs(levels[1:] - levels[0]) < 0.05).all(axis=0) | (gap == 0)
        depths = np.where(same, np.inf, depths)
    return chosen, copies


def _sides(
    lines: _Lines, wells: Floats, centres: Floats, copies: Mask, depth: float
) -> tuple[_Sides, Mask]:
    """Both sides of each well, and whether the density fails to die out on an open one."""
    # Slots past the last that has a well of its own in any problem are the same as the first.
    slots = np.arange(len(wells))
    own = max(int((~copies).any(axis=1).sum()), 1)
    wells, signs = wells[:own], np.array([-1.0, 1.0])[:, None, None]
    gaps = signs[:, None] * (centres[:, None] - centres[None, :own])
    to_bound = np.stack([centres[:own] - lines.low, lines.high - centres[:own]])
    room = np.minimum(np.where(gaps > 0, gaps / 2, np.inf).min(axis=1), np.maximum(to_bound, 0.0))
    base, top = lines.energy(wells), np.log(np.maximum(room, 1e-300))

    def rise(log_distance: Floats) -> Floats:
        return lines.profile(wells, signs * np.exp(log_distance)) - base

    def crossing(past: Callable[[Floats], Mask], near: Floats) -> Floats:
        """The log of the distance at which `past` turns true, or else of the cell's edge."""
        near, far = np.where(past(top), near, top), top
        for _ in range(10 if (near < far).any() else 0):
            middle = (near + far) / 2
            beyond = past(middle)
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        return far

    width = crossing(lambda at: rise(at) > 1, top - np.where(room > _FAR / 2, 160, 45))
    # A long tail holds mass in proportion to its length.
    reach = crossing(lambda at: rise(at) - (at - width) > depth, width)
    endless = np.any((room > _FAR / 2) & (reach >= top), axis=(0, 1))
    end = np.where(room > 0, np.arcsinh(np.exp(reach - width)), 0.0)
    end, width = (part[:, np.where(slots < own, slots, 0)] for part in (end, width))
    # Slots that found no well of their own share the work of the first.
    shared = copies | (slots == 0)[:, None]
    parts = np.where(shared, shared.sum(axis=0), 1)
    part = np.where(shared, np.cumsum(shared, axis=0) - 1, 0)
    fields = centres + 0 * end, signs * np.exp(width), end * part / parts, end * (part + 1) / parts
    return _Sides(*(field.reshape(-1, field.shape[-1]) for field in fields)), np.asarray(endless)


def _split_rule(
    energy: Energy,
    box: Box,
    origin: Floats,
    floor: Floats,
    sides: _Sides,
    fineness: Resolution,
    factor: Callable[[Floats], Floats] | None,
) -> tuple[Floats, Floats]:
    """Nodes and log weights on a line, in panels that close in on the kinks."""

    def at(t: Floats, side: Indices) -> tuple[Floats, Floats]:
        return _stretch(_chosen(sides.centre, side), _chosen(sides.scale, side), t)

    def integrand(t: Floats, side: Indices) -> Floats:
        y, speed = at(t, side)
        points = box.clip(origin + y[:, None])
        density = speed * np.exp(floor - energy(points))
        # Offset by its typical size, so that the density's own kinks count where the factor is 0.
        return density if factor is None else density * (factor(points) + offset)

    if factor is not None:
        typical = box.clip(origin + (sides.centre + sides.scale)[:, None])
        offset = 2 * abs(finite_or(factor(typical), 0.0)).max(axis=0)
    start, end, side = split_worst(integrand, sides.start, sides.end, fineness.splits)
    t, widths = panel_nodes(start, end, fineness.order)
    y, speed = at(t, np.repeat(side, fineness.order, axis=0))
    return y, np.log(widths * speed)
