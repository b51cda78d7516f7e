"""A follower whose energy is ½ v'Qv + v'b over unbounded v, so that v ~ N(−Q⁻¹b, Q⁻¹)."""

import math
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import PLAIN, Accuracy, Costs, Evidence, Lens
from firstmover.game import Spec
from firstmover.numerics.blocks import in_blocks, slopes
from firstmover.numerics.linear import (
    apply,
    diagonal,
    gram,
    product,
    total,
    transpose,
    whitener,
)


class Gaussian:
    exact_density = True

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.costs, self.size = Costs(spec), len(spec.responses.names)
        self.exact_cost = spec.leader_degree <= 2 or spec.best_response
        self.rule = NormalRule(spec, accuracy)
        self.footprint = 2 * self.size if self.size > 32 else self.size**2 + self.size

    def log_density(self, settings: Array, theta: Array, responses: Array) -> Array:
        curvature, slope = self._quadratic(settings, theta)
        white = whitener(curvature)
        return jax.vmap(lambda v: _log_normal(white, _standard(curvature, slope, white, v)))(
            responses
        )

    def evidence(self, settings: Array, theta: Array, responses: Array, lens: Lens) -> Evidence:
        curvature, slope, white, linear, square = self._sensitivities(settings, theta)

        def of_answer(response: Array) -> tuple[Array, Array]:
            z = _standard(curvature, slope, white, response)
            bent = jax.vmap(lambda matrix: total(z * apply(matrix, z) - diagonal(matrix)))(square)
            return _log_normal(white, z), -apply(linear, z) - bent / 2

        logs, scores = jax.vmap(of_answer)(responses)
        return Evidence(logs, scores, _factors(linear, square))

    def information(self, settings: Array, theta: Array, lens: Lens = PLAIN) -> Array:
        linear, square = _factors(*self._sensitivities(settings, theta)[3:])
        return gram(linear) + gram(square)

    def expected_cost(self, settings: Array, theta: Array) -> Array:
        def of_block(settings: Array) -> Array:
            mean, white = self._law(settings, theta)
            if self.costs.spec.best_response:
                return self.costs.leader(settings, theta, mean)
            if not self.exact_cost:
                return self.rule.mean(lambda v: self.costs.leader(settings, theta, v), mean, white)
            cost = self.costs.leader(settings, theta, mean)
            if self.costs.spec.leader_degree < 2:
                return cost
            bend = self._leader_curvature(settings, theta) * gram(white)
            return cost + total(total(bend)) / 2

        nodes = 1 if self.exact_cost else self.rule.nodes
        return in_blocks(of_block, settings, self.size * nodes)

    def moments(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        mean, white = self._law(settings, theta)
        spread = jnp.sqrt(total(white**2)) * (not self.costs.spec.best_response)
        return mean, jnp.broadcast_to(spread, mean.shape)

    def draw(self, key: Array, setting: Array, theta: Array, count: int) -> tuple[Array, Array]:
        mean, white = self._law(setting[:, None], theta)
        noise = jax.random.normal(key, (count, self.size))
        return mean[:, 0] + noise @ white[:, :, 0], jnp.ones(count)

    @cached_property
    def _curvature(self) -> "_Curvature":
        return _Curvature(self.costs, leader=False)

    @cached_property
    def _leader_curvature(self) -> "_Curvature":
        return _Curvature(self.costs, leader=True)

    def _quadratic(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        """Q and b. Q has a single row if it is the same for all settings."""
        origin = jnp.zeros((self.size, settings.shape[-1]))
        slope = jax.grad(lambda v: self.costs.energy(settings, theta, v).sum())(origin)
        return self._curvature(settings, theta), slope

    def _law(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        """The mean, and W such that v = mean + W'z for a standard normal z."""
        curvature, slope = self._quadratic(settings, theta)
        white = whitener(curvature)
        return -apply(transpose(white), apply(white, slope)), white

    def _sensitivities(self, settings: Array, theta: Array) -> tuple[Array, ...]:
        """Q, b, W, and a and B such that ∂energy/∂θᵢ = aᵢ'z + ½ z'Bᵢz + a constant."""
        (curvature, slope), (bends, shifts) = slopes(
            lambda theta: self._quadratic(settings, theta),
            theta,
        )
        white = whitener(curvature)
        mean = -apply(transpose(white), apply(white, slope))

        def whitened(bend: Array, shift: Array) -> tuple[Array, Array]:
            linear = apply(white, apply(bend, mean) + shift)
            return linear, product(product(white, bend), transpose(white))

        return curvature, slope, white, *jax.vmap(whitened)(bends, shifts)


class _Curvature:
    """The Hessian of a quadratic cost in the responses, computed once if no setting changes it."""

    def __init__(self, costs: Costs, leader: bool) -> None:
        self.cost = costs.leader if leader else costs.energy
        self.size = len(costs.spec.responses.names)
        settings, theta = np.ones((len(costs.spec.uses), 2)), np.ones(len(costs.free))
        try:
            jax.eval_shape(jax.vmap(self._at, in_axes=(1, None), out_axes=None), settings, theta)
        except ValueError:
            self.varies = True
        else:
            self.varies = False

    def __call__(self, settings: Array, theta: Array) -> Array:
        if self.varies:
            return jax.vmap(self._at, in_axes=(1, None), out_axes=-1)(settings, theta)
        return self._at(jnp.ones(len(settings)), theta)[..., None]

    def _at(self, setting: Array, theta: Array) -> Array:
        return jax.hessian(lambda v: self.cost(setting, theta, v))(jnp.zeros(self.size))


def _standard(curvature: Array, slope: Array, white: Array, response: Array) -> Array:
    return apply(white, apply(curvature, response) + slope)


def _log_normal(white: Array, z: Array) -> Array:
    return -total(jnp.log(diagonal(white))) - total(z**2) / 2 - len(z) * math.log(2 * math.pi) / 2


def _factors(linear: Array, square: Array) -> tuple[Array, Array]:
    """Fᵢⱼ = aᵢ'aⱼ + ½ tr(Bᵢ Bⱼ)"""
    flat = square.reshape(len(square), square.shape[1] ** 2, square.shape[-1])
    return transpose(linear), transpose(flat) / 2**0.5
