"""A follower with any other continuous cost, by quadrature.

A tilt adds −tilt · v to the energy.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from firstmover.followers import quadrature
from firstmover.followers.protocol import PLAIN, Accuracy, Costs, Derivatives, OptionWeights
from firstmover.followers.wells import Box, find_wells, scan_points
from firstmover.game import Spec
from firstmover.game.symbolic.derivatives import Formula
from firstmover.game.symbolic.structure import structure
from firstmover.lazy import cached_property
from firstmover.numerics.linear import finite_or, gram, pick, stacked, unstacked
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

_METROPOLIS_STEPS = 40
#: The search for wells makes many small calls, so a block is larger than the cache alone would ask.
_BLOCK_ELEMENTS = 2**20
#: Near rounding: beside a smooth minimum, a looser tie would let the response drift.
_TIE = 1e-14


class _Energy(NamedTuple):
    """A flat batch of rows. `theta` is whole, and may have one column for all."""

    follower: "General"
    settings: Floats
    theta: Floats
    tilt: Floats | None

    @property
    def rows(self) -> int:
        return self.settings.shape[1]

    def __call__(self, points: Floats) -> Floats:
        values = self.at(self.follower.costs.energy, points)
        if self.tilt is not None:
            values = values - (self.tilt * points).sum(axis=-2)
        return np.fmin(values, np.inf)

    def at(self, formula: Formula, points: Floats) -> Floats:
        values = formula.value(**self.vectors(points))
        return np.broadcast_to(values, (*points.shape[:-2], self.rows))

    def leader(self, points: Floats) -> Floats:
        return self.at(self.follower.costs.leader, points)

    def vectors(self, points: Floats) -> dict[str, Floats]:
        index = (slice(None),) + (None,) * (points.ndim - 2)
        response = points.transpose(-2, *range(points.ndim - 2), -1)
        return {"setting": self.settings[index], "theta": self.theta[index], "response": response}

    def shape_at(self, point: Floats) -> tuple[Floats, Floats]:
        gradient, hessian = self.follower.gradient.slopes("response", **self.vectors(point))
        zeros = np.zeros(self.rows)
        return gradient - (zeros if self.tilt is None else self.tilt), hessian + zeros

    def take(self, rows: Indices | slice) -> "_Energy":
        theta = self.theta if self.theta.shape[1] == 1 else self.theta[:, rows]
        tilt = None if self.tilt is None else self.tilt[:, rows]
        return _Energy(self.follower, self.settings[:, rows], theta, tilt)


class General:
    exact_density = False

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.spec, self.costs, self.accuracy = spec, Costs(spec), accuracy
        self.size = self.tilts = size = len(spec.responses.names)
        self.pairs, self.exact_cost = self.costs.pairs, spec.best_response
        self.box = Box(tuple(spec.responses.low), tuple(spec.responses.high))
        marked = {"response": np.ones(size, dtype=bool)}
        smooth = structure(spec.program.graph, [spec.program.follower_cost], marked).smooth
        self.parabola = size == 1 and spec.follower_degree <= 2
        self._plain = quadrature.resolution_for(size, accuracy, smooth)
        self._for_cost = quadrature.resolution_for(size, accuracy, smooth and spec.leader_is_smooth)
        self.footprint = self._plain.nodes(size) * size + 4 * self._plain.scanned
        if self.parabola and spec.leader_is_smooth and not spec.best_response:
            self.footprint = 2 * quadrature.PARABOLA_ORDERS[accuracy]

    @cached_property
    def gradient(self) -> Formula:
        """Of the energy by the response; its slopes by the response are the Hessian."""
        gradient = self.costs.energy.gradient("response", self.size)
        return Formula(gradient.graph, gradient.node)

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        def of_block(energy: _Energy, responses: Floats) -> list[Floats]:
            return [-energy(responses) - self._integral(energy)[2]]

        return self._by_rows(of_block, settings, theta, tilt, responses)[0]

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        logs, scores, factor = self._by_rows(self._derivatives, settings, theta, tilt, responses)
        return Derivatives(logs, scores, (factor,))

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        def of_block(energy: _Energy, responses: Floats, counts: Floats) -> list[Floats]:
            nodes, weights, _ = self._integral(energy)
            vectors = energy.vectors(np.concatenate([responses, nodes]))
            bends = self.costs.energy.bends("theta", self.pairs, **vectors)
            surplus = np.concatenate([counts, -counts.sum(axis=0) * weights])
            return [(np.where(surplus != 0, bends, 0.0) * surplus).sum(axis=1)]

        return self._by_rows(of_block, settings, theta, None, responses, counts)[0]

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        none = np.zeros((0, self.size, *[1] * (theta.ndim - 1)))
        return self.derivatives(settings, theta, none, weights, tilt).factors

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        return gram(*self.factors(settings, theta, weights, tilt))

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        def of_block(energy: _Energy) -> list[Floats]:
            nodes, weights = self._law(energy, for_cost=True)
            return [(weights * np.where(weights > 0, energy.leader(nodes), 0.0)).sum(axis=0)]

        return self._by_rows(of_block, settings, theta, tilt)[0]

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        def of_block(energy: _Energy) -> list[Floats]:
            nodes, weights = self._law(energy)
            mean = np.einsum("nr,ner->er", weights, nodes)
            return [mean, np.sqrt(np.einsum("nr,ner->er", weights, (nodes - mean) ** 2))]

        mean, sd = self._by_rows(of_block, settings, theta, tilt)
        return mean, sd

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """A node by its weight, then Metropolis steps along differences between such nodes.

        The nodes give each well its share and the steps fill the space between them.
        """
        pool = count + 64

        def of_block(energy: _Energy, luck: Floats) -> list[Floats]:
            nodes, weights = self._law(energy)
            edges = weights.cumsum(axis=0)
            found = [np.searchsorted(*pair) for pair in zip(edges.T, luck.T, strict=True)]
            index = np.minimum(found, len(edges) - 1).T
            return [np.take_along_axis(nodes, index[:, None], axis=0) + 0 * edges[-1]]

        (typical,) = self._by_rows(of_block, settings, theta, tilt, streams.uniform(count + pool))
        energy = self._energy(settings, theta, tilt, (len(streams),))
        points, others = typical[:count], typical[count:]
        level = energy(points)
        for _ in range(_METROPOLIS_STEPS * self.size):
            one, other, length, luck = streams.uniform(4, count, 1)
            ends = (np.take_along_axis(others, (pool * u).astype(int), 0) for u in (one, other))
            trial = points + length * np.subtract(*ends) / self.size**0.5
            inside = (self.box.clip(trial) == trial).all(axis=1)
            trial_level = np.where(inside, finite_or(energy(trial), np.inf), np.inf)
            taken = np.log(luck[:, 0]) < level - trial_level
            points = np.where(taken[:, None], trial, points)
            level = np.where(taken, trial_level, level)
        return points, np.ones((count, len(streams)))

    def _energy(
        self, settings: Floats, theta: Floats, tilt: Floats | None, batch: tuple[int, ...]
    ) -> _Energy:
        whole = self.costs.whole(theta)
        whole = _flat(whole, batch if math.prod(theta.shape[1:]) > 1 else theta.shape[1:])
        tilt = None if tilt is None else _flat(tilt, batch)
        return _Energy(self, _flat(settings, batch), whole, tilt)

    def _by_rows(
        self,
        function: Callable[..., Sequence[Floats]],
        settings: Floats,
        theta: Floats,
        tilt: Floats | None,
        *others: Floats,
    ) -> list[Floats]:
        """`function(energy, *others)` on blocks of the flattened batch."""
        given = [settings, theta, *others] + ([] if tilt is None else [tilt])
        batch = np.broadcast_shapes(*(x.shape[x.ndim + 1 - theta.ndim :] for x in given))
        energy, flat = self._energy(settings, theta, tilt, batch), [_flat(x, batch) for x in others]
        step = max(_BLOCK_ELEMENTS // self.footprint, 1)
        blocks = [slice(start, start + step) for start in range(0, energy.rows, step)]
        with np.errstate(all="ignore"):
            parts = [function(energy.take(at), *(x[..., at] for x in flat)) for at in blocks]
        joined = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return [found.reshape(found.shape[:-1] + batch) for found in joined]

    def _derivatives(self, energy: _Energy, responses: Floats) -> list[Floats]:
        nodes, weights, log_total = self._integral(energy)
        points, slots = np.concatenate([responses, nodes]), len(responses)
        slopes = self.costs.energy.slopes("theta", **energy.vectors(points))[1].swapaxes(0, 1)
        slopes = np.broadcast_to(slopes, (len(points), slopes.shape[1], energy.rows))
        if energy.tilt is not None:
            slopes = np.concatenate([slopes, -points], axis=1)
        # Measured from one node, a slope that is the same everywhere is exactly 0.
        slopes = slopes - pick(slopes[slots:], weights.argmax(axis=0))
        at_nodes = np.where(weights[:, None] > 0, slopes[slots:], 0.0)
        mean = np.einsum("nr,nmr->mr", weights, at_nodes)
        factor = np.sqrt(weights)[:, None] * (at_nodes - mean)
        factor = unstacked(np.asarray(np.linalg.qr(stacked(factor), mode="r")))
        return [-energy(responses) - log_total, mean - slopes[:slots], factor]

    def _integral(self, energy: _Energy, for_cost: bool = False) -> tuple[Floats, Floats, Floats]:
        """Nodes, their probabilities, and log Z."""
        if for_cost and not self.spec.leader_is_smooth:
            nodes, logs = quadrature.nodes_for(energy, self.box, self._for_cost, energy.leader)
        elif self.parabola:
            nodes, logs = quadrature.parabola_nodes(energy, self.box, self.accuracy)
        else:
            nodes, logs = quadrature.nodes_for(energy, self.box, self._plain)
        levels = energy(nodes)
        logs = np.where(np.isfinite(levels) & (logs != -np.inf), logs - levels, -np.inf)
        peak = logs.max(axis=0)
        mass = np.exp(logs - peak)
        whole = mass.sum(axis=0)
        return nodes, mass / whole, peak + np.log(whole)

    def _law(self, energy: _Energy, for_cost: bool = False) -> tuple[Floats, Floats]:
        """Nodes and their probabilities."""
        if not self.spec.best_response:
            return self._integral(energy, for_cost)[:2]
        response = self._best_response(energy)
        return response[None], 1 + 0 * response[:1]

    def _best_response(self, energy: _Energy) -> Floats:
        wells, _ = find_wells(energy, self.box, scanned=128, starts=6, flat=0.0)
        # The scanned points stand for the stretches over which the follower is indifferent.
        scanned = scan_points(self.box, 128)[0][..., None] + np.zeros(energy.rows)
        points = np.concatenate([wells, scanned])
        levels = energy(points)
        lowest = levels.min(axis=0)
        scale = abs(lowest) + finite_or(levels[len(wells) :].min(axis=0) - lowest, 0.0)
        tied = levels <= lowest + _TIE * scale
        costs = np.where(tied, finite_or(energy.leader(points), 1e300), np.inf)
        best = pick(points, costs.argmin(axis=0))
        return np.where(np.isfinite(lowest) & (abs(best) < 1e25).all(axis=0), best, np.nan)


def _flat(array: Floats, batch: tuple[int, ...]) -> Floats:
    """With the batch spread to its full size along one last axis."""
    small = array.shape[: array.ndim - len(batch)]
    return np.broadcast_to(array, small + batch).reshape(*small, math.prod(batch))
