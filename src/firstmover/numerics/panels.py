"""Composite Gauss–Legendre rules, for a batch of integrals at once. Panels fill the first axis."""

from collections.abc import Callable

import numpy as np

from firstmover.numerics.points import Floats, Indices, legendre

_PARTS = 4


def panel_nodes(low: Floats, high: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights, (panels × order, *batch)."""
    nodes, weights = legendre(order)
    width = high - low
    return _within(low, width, nodes), _within(np.zeros_like(low), width, weights)


def split_worst(
    integrand: Callable[[Floats, Indices], Floats], low: Floats, high: Floats, splits: int
) -> tuple[Floats, Floats, Indices]:
    """Quarter the panel with the largest error, `splits` times: this closes in on kinks and jumps.

    `integrand(points, origins)` also learns which first panel each point descends from. Returns
    the new panels' ends and origins.
    """
    count, batch = len(low), low.shape[1:]
    down = (-1,) + (1,) * len(batch)
    origins = np.broadcast_to(np.arange(count).reshape(down), low.shape)
    if not splits:
        return low, high, origins
    # Lobatto's rule has nodes at the ends, so no jump hides between a node and an end.
    gauss, weights = legendre(4)
    lobatto = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
    nodes = np.concatenate([gauss, lobatto.clip(1e-9, 1 - 1e-9)])
    difference = np.concatenate([weights, -np.array([9, 49, 64, 49, 9]) / 180]).reshape(down)

    def with_errors(low: Floats, high: Floats, origins: Indices) -> Floats:
        values = integrand(_within(low, high - low, nodes), np.repeat(origins, len(nodes), axis=0))
        values = np.where(np.isfinite(values), values, 0.0).reshape(len(low), len(nodes), *batch)
        errors = abs((values * difference).sum(axis=1) * (high - low))
        return np.stack([low, high, origins, errors])

    panels = np.zeros((4, count + (_PARTS - 1) * splits, *batch))
    panels[:, :count] = with_errors(low, high, origins)
    shares = np.linspace(0, 1, _PARTS + 1).reshape(down)
    for used in range(count, panels.shape[1], _PARTS - 1):
        worst = panels[3, :used].argmax(axis=0)[None, None]
        start, end, origin, _ = np.take_along_axis(panels, worst, axis=1)
        edges = start + (end - start) * shares
        parts = with_errors(edges[:-1], edges[1:], np.repeat(origin.astype(int), _PARTS, axis=0))
        np.put_along_axis(panels, worst, parts[:, :1], axis=1)
        panels[:, used : used + _PARTS - 1] = parts[:, 1:]
    return panels[0], panels[1], panels[2].astype(int)


def whole_number_nodes(low: Floats, high: Floats, panels: int) -> tuple[Floats, Floats]:
    """Rising nodes and weights, (3 × panels, *batch), for a sum over `low`, …, `high`.

    Each panel has the three-point Gaussian rule for a sum, which up to three terms is that sum
    itself. Longer panels are even in the cube root, as suits a skewed count.
    """
    index = np.arange(panels + 1.0).reshape((-1,) + (1,) * low.ndim)
    first, last = np.cbrt(low), np.cbrt(high + 1)
    even = np.round((first + (last - first) * index / panels) ** 3)
    edges = np.minimum(np.maximum(even, low + 3 * index), high + 1)
    length, centre = np.diff(edges, axis=0), (edges[:-1] + edges[1:] - 1) / 2
    square = np.maximum(3 * length**2 - 7, 0.0) / 20
    outer = np.where(length > 1, length * (length**2 - 1) / (24 * square), 0.0)
    nodes = np.stack([centre - np.sqrt(square), centre, centre + np.sqrt(square)], axis=1)
    weights = np.stack([outer, length - 2 * outer, outer], axis=1)
    shape = (3 * panels, *low.shape)
    return nodes.reshape(shape), np.where(weights > 1e-9, weights, 0 * weights).reshape(shape)


def invert(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """(count, *batch): the values at which weights that sum to 1 have added up to `shares`."""
    batch = np.broadcast_shapes(values.shape[1:], weights.shape[1:], shares.shape[1:])
    values, edges, shares = (
        np.broadcast_to(x, (len(x), *batch)).reshape(len(x), -1)
        for x in (values, weights.cumsum(axis=0), shares)
    )
    found = [np.searchsorted(*pair) for pair in zip(edges.T, (shares * edges[-1]).T, strict=True)]
    index = np.minimum(found, len(edges) - 1).T
    return (np.take_along_axis(values, index, axis=0) + 0 * edges[-1]).reshape(-1, *batch)


def gaussian_rule(points: Floats, logs: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` nodes, and their log weights, that match the most moments of a discrete measure.

    By Lanczos, and then Golub and Welsch. A measure on fewer points gets some weights of 0.
    """
    peak = logs.max(axis=0)
    mass = np.exp(logs - peak)
    whole = mass.sum(axis=0)
    jacobi = np.zeros((*whole.shape, count + 1, count + 1))
    before, now, link = np.zeros_like(mass), np.sqrt(mass / whole), np.zeros_like(whole)
    for step in range(count):
        centre = (points * now**2).sum(axis=0)
        after = (points - centre) * now - link * before
        link = np.sqrt((after**2).sum(axis=0))
        before, now = now, after / link
        jacobi[..., step, step], jacobi[..., step + 1, step] = centre, link
    jacobi = jacobi[..., :count, :count]
    nodes, vectors = np.linalg.eigh(np.where(np.isfinite(jacobi), jacobi, 0.0))
    weights = np.moveaxis(vectors[..., 0, :] ** 2, -1, 0)
    return np.moveaxis(nodes, -1, 0), np.log(weights * whole) + peak


def _within(low: Floats, width: Floats, shares: Floats) -> Floats:
    points = low[:, None] + width[:, None] * shares.reshape((-1,) + (1,) * (low.ndim - 1))
    return points.reshape(len(low) * len(shares), *low.shape[1:])
