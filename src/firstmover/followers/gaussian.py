"""A follower whose energy is ½ v'Qv + v'b over unbounded v, so that v ~ N(−Q⁻¹b, Q⁻¹).

A tilt shifts that mean. Under `follower.constraints` v is normal within a plane, and its density
is by the plane's own length, area or volume.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import PLAIN, Accuracy, Costs, Derivatives, OptionWeights
from firstmover.game import Spec
from firstmover.game.plane import Plane
from firstmover.game.symbolic.derivatives import Formula
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import in_blocks
from firstmover.numerics.linear import apply, diagonal, gram, product, transpose, whitener
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

#: The most parameters, over a batch, whose noise is kept for the next call.
_REMEMBERED = 4096


class _Normal(NamedTuple):
    """v = mean + W'z for a standard normal z, which has an element for each free dimension."""

    hessian: Floats
    linear: Floats
    white: Floats
    #: The triangular whitener of Q within the plane; without one, W.
    triangle: Floats
    #: The plane's directions, and a point in it.
    plane: tuple[Floats, Floats] | None = None

    @property
    def mean(self) -> Floats:
        if self.plane is None:
            return apply(-gram(self.white), self.linear)
        point = self.plane[1]
        return point - apply(gram(self.white), apply(self.hessian, point) + self.linear)

    def nearest(self, responses: Floats) -> Floats:
        """(elements, slots, *batch). A logged answer may miss the plane by rounding."""
        if self.plane is None:
            return transpose(responses)
        directions, point = self.plane
        return product(gram(directions), transpose(responses)) + point[:, None]

    def standardised(self, responses: Floats, tilt: Floats | None) -> Floats:
        """(dimensions, slots, *batch): z = W (Q v + b)."""
        answers = self.nearest(responses if tilt is None else responses - tilt)
        return product(self.white, product(self.hessian, answers) + self.linear[:, None])

    def log_density(self, z: Floats) -> Floats:
        constant = np.log(diagonal(self.triangle)).sum(axis=0) + len(z) * math.log(2 * math.pi) / 2
        return -constant - np.einsum("i...,i...->...", z, z) / 2


class Gaussian:
    exact_density = True

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.spec, self.costs = spec, Costs(spec)
        self.size = self.tilts = len(spec.responses.names)
        self.exact_cost = spec.leader_degree <= 2 or spec.best_response
        self.rule = NormalRule(spec, accuracy)
        self.footprint = 2 * self.size if self.size > 4 else self.size**2 + self.size
        self._energy = _Quadratic(self.costs.energy, self.size)
        self._plane = Plane(spec) if spec.program.response_constraints else None

    @cached_property
    def pairs(self) -> Indices:
        return self._energy.gradient.pairs("theta")

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        normal = self._normal(settings, *self._energy.at(settings, self.costs.whole(theta)))
        return normal.log_density(normal.standardised(responses, tilt))

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        normal, pull, bend = self._sensitivities(settings, theta, tilt)
        z = normal.standardised(responses, tilt)
        scores = -product(transpose(pull), z)
        if bend.any():
            squares = (z[:, None] * z).reshape(len(z) ** 2, *z.shape[1:])
            squares[:: len(z) + 1] -= 1
            scores -= product(transpose(bend), squares) / math.sqrt(2)
        return Derivatives(normal.log_density(z), transpose(scores), (pull, bend))

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        normal = self._normal(settings, *self._energy.at(settings, self.costs.whole(theta)))
        mean, white, responses = normal.mean, normal.white, transpose(normal.nearest(responses))
        hessians, linears = self._energy.bends(settings, self.costs.whole(theta), self.pairs)
        surplus = np.einsum("s...,si...->i...", counts, responses - mean)
        squares = np.einsum("s...,si...,sj...->ij...", counts, responses, responses)
        squares = squares - counts.sum(axis=0) * (mean[:, None] * mean + gram(white))
        flat = hessians.reshape(len(hessians), self.size**2, *hessians.shape[3:])
        return apply(linears, surplus) + apply(flat, squares.reshape(-1, *squares.shape[2:])) / 2

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        return self._sensitivities(settings, theta, tilt)[1:]

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        pull, bend = self.factors(settings, theta, weights, tilt)
        return gram(pull) + gram(bend)

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        nodes = 1 if self.exact_cost else self.rule.nodes
        return in_blocks(self._expected_cost, self.size * nodes, settings, theta, tilt)

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        mean, white = self._law(settings, theta, tilt)
        spread = np.sqrt((white**2).sum(axis=0)) * (not self.spec.best_response)
        return mean, np.broadcast_to(spread, mean.shape)

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        mean, white = self._law(settings, theta, tilt)
        noise = product(streams.normal(count, len(white)), white)
        return mean + noise, np.ones((count, len(streams)))

    @cached_property
    def _leader(self) -> "_Quadratic":
        return _Quadratic(self.costs.leader, self.size)

    @cached_property
    def _steady(self) -> bool:
        """Whether the noise, and what it costs the leader, are the same at every setting."""
        if self.spec.leader_degree > 2 or self.spec.best_response or self._plane is not None:
            return False
        return not (self._energy.reads_settings or self._leader.reads_settings)

    @cached_property
    def _noise(self) -> Callable[[bytes, tuple[int, ...]], tuple[Floats, Floats]]:
        """Its covariance and that cost, by θ: a search asks about the same θ again and again."""

        @lru_cache(maxsize=4)
        def noise(values: bytes, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
            theta = np.frombuffer(values).reshape(shape)
            covariance = gram(whitener(self._energy.hessian(theta[:0], theta)))
            hessian = self._leader.hessian(theta[:0], theta)
            return covariance, np.einsum("ij...,ij...->...", hessian, covariance) / 2

        return noise

    def _expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
        whole = self.costs.whole(theta)
        if self._steady and whole.size <= _REMEMBERED:
            covariance, from_noise = self._noise(whole.tobytes(), whole.shape)
            mean = -apply(covariance, self._energy.linear(settings, whole))
            mean = mean if tilt is None else mean + tilt
            return (
                self.costs.leader.value(setting=settings, theta=whole, response=mean)
                + from_noise
                + 0 * mean[0]
            )
        mean, white = self._law(settings, theta, tilt)
        if not self.exact_cost:
            given = {"setting": settings[:, None], "theta": whole[:, None]}
            return self.rule.mean(
                lambda v: self.costs.leader.value(response=v, **given) + 0 * v[0], mean, white
            )
        cost = self.costs.leader.value(setting=settings, theta=whole, response=mean)
        if self.spec.leader_degree < 2 or self.spec.best_response:
            return cost + 0 * mean[0]
        hessian = self._leader.hessian(settings, whole)
        return cost + np.einsum("ij...,ij...->...", hessian, gram(white)) / 2

    def _law(self, settings: Floats, theta: Floats, tilt: Floats | None) -> tuple[Floats, Floats]:
        """The mean, and W such that v = mean + W'z for a standard normal z."""
        normal = self._normal(settings, *self._energy.at(settings, self.costs.whole(theta)))
        if tilt is not None and normal.plane is not None:
            tilt = apply(gram(normal.plane[0]), tilt)
        return normal.mean if tilt is None else normal.mean + tilt, normal.white

    def _normal(self, settings: Floats, hessian: Floats, linear: Floats) -> _Normal:
        if self._plane is None:
            white = whitener(hessian)
            return _Normal(hessian, linear, white, white)
        directions, _ = plane = self._plane.at(settings)
        triangle = whitener(product(product(directions, hessian), transpose(directions)))
        return _Normal(hessian, linear, product(triangle, directions), triangle, plane)

    def _sensitivities(
        self, settings: Floats, theta: Floats, tilt: Floats | None
    ) -> tuple[_Normal, Floats, Floats]:
        """The law, and the information's factors a and B / √2, (dimensions, parameters, *batch).

        In terms of z, ∂energy/∂θᵢ = aᵢ'z + ½ z'Bᵢz + a constant, so Fᵢⱼ = aᵢ'aⱼ + ½ tr(Bᵢ Bⱼ).
        """
        hessian, linear, hessians, linears = self._energy.slopes(settings, self.costs.whole(theta))
        normal, count = self._normal(settings, hessian, linear), len(hessians)
        white, mean = normal.white, normal.mean
        rows = hessians.reshape(count * self.size, *hessians.shape[2:])
        moved = apply(rows, mean)
        pull = product(white, transpose(moved.reshape(count, *mean.shape) + linears))
        each = white[:, :, None]
        bend = product(product(each, np.moveaxis(hessians, 0, 2)), transpose(each))
        bend = bend.reshape(len(white) ** 2, *bend.shape[2:]) / math.sqrt(2)
        if tilt is not None:
            own = -product(white, hessian)
            own = own if normal.plane is None else product(own, gram(normal.plane[0]))
            own = np.broadcast_to(own, white.shape[:2] + pull.shape[2:])
            none = np.zeros((len(bend), self.size, *bend.shape[2:]))
            pull, bend = np.concatenate([pull, own], axis=1), np.concatenate([bend, none], axis=1)
        return normal, pull, bend


class _Quadratic:
    """Q and b of a cost ½ v'Qv + v'b + c. Q has no batch if no setting or parameter changes it."""

    def __init__(self, cost: Formula, size: int) -> None:
        self.size, self.gradient = size, cost.gradient("response", size)
        self._columns = self.gradient.tangent("response", "direction")
        inputs = self._columns.graph.inputs([self._columns.node])
        self.reads_settings = any(read.vector == "setting" for read in inputs)

    def linear(self, settings: Floats, theta: Floats) -> Floats:
        return self.gradient.value(**self._at_0(settings, theta))

    def at(self, settings: Floats, theta: Floats) -> tuple[Floats, Floats]:
        return self.hessian(settings, theta), self.linear(settings, theta)

    def hessian(self, settings: Floats, theta: Floats) -> Floats:
        return self._square(self._columns.value(**self._along_axes(settings, theta)), 1)

    def slopes(self, settings: Floats, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Q, b, and their derivatives with the parameters first."""
        hessian, hessians = self._columns.slopes("theta", **self._along_axes(settings, theta))
        linear, linears = self.gradient.slopes("theta", **self._at_0(settings, theta))
        return self._square(hessian, 1), linear, self._square(hessians, 2), linears

    def bends(self, settings: Floats, theta: Floats, pairs: Indices) -> tuple[Floats, Floats]:
        hessians = self._columns.bends("theta", pairs, **self._along_axes(settings, theta))
        linears = self.gradient.bends("theta", pairs, **self._at_0(settings, theta))
        return self._square(hessians, 2), linears

    def _at_0(self, settings: Floats, theta: Floats) -> dict[str, Floats]:
        origin = np.zeros((self.size,) + (1,) * (theta.ndim - 1))
        return {"setting": settings, "theta": theta, "response": origin}

    def _along_axes(self, settings: Floats, theta: Floats) -> dict[str, Floats]:
        axes = np.eye(self.size).reshape((self.size,) * 2 + (1,) * (theta.ndim - 1))
        return {**self._at_0(settings[:, None], theta[:, None]), "direction": axes}

    def _square(self, columns: Floats, axis: int) -> Floats:
        """Columns that are all 0 come as one."""
        return columns if columns.shape[axis] == self.size else columns.repeat(self.size, axis)
