"""The log-likelihood of a log and its derivatives, summed block by block."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from firstmover.followers import PLAIN, Follower, Lens
from firstmover.inference.answers import Answers, block_for
from firstmover.numerics.blocks import block_rows, only_if, slopes
from firstmover.numerics.linear import summed_gram, total

Tree = TypeVar("Tree")

#: Up to here, forward derivatives of the scores are faster than a Hessian through reverse mode.
_FEW_PARAMETERS = 8


class Slope(NamedTuple):
    value: Array
    gradient: Array
    information: Array


class Likelihood:
    def __init__(self, follower: Follower, answers: Answers, parameters: int) -> None:
        self.follower, self.answers, self.parameters = follower, answers, parameters
        footprint = (follower.footprint + len(answers.counts)) * parameters + parameters**2
        self.block = min(block_for(answers.counts.shape[-1]), block_rows(footprint // 4))
        self.observations = self._sum(lambda settings, responses, counts: counts.sum())

    def first(self, rows: Array) -> "Likelihood":
        """Of the blocks that hold the first rows."""
        answers = self.answers._replace(rows=jnp.minimum(rows, self.answers.rows))
        return Likelihood(self.follower, answers, self.parameters)

    def value(self, theta: Array) -> Array:
        return self._sum(lambda *block: self._block_value(theta, *block))

    def slope(self, theta: Array, lens: Lens) -> Slope:
        def of_block(settings: Array, responses: Array, counts: Array) -> Slope:
            logs, scores, factors = self.follower.evidence(settings, theta, responses, lens)
            weights = total(counts)
            return Slope(
                _weighted(logs, counts).sum(),
                total(_weighted(scores, counts[:, None])).sum(axis=-1),
                reduce(jnp.add, (_information(factor, weights) for factor in factors)),
            )

        return self._sum(of_block)

    def curvature(self, theta: Array, wanted: Array) -> Array:
        """The observed information: minus the Hessian. Free of cost, and 0, unless `wanted`."""

        def of_block(settings: Array, responses: Array, counts: Array) -> Array:
            if len(theta) > _FEW_PARAMETERS:
                return -jax.hessian(self._block_value)(theta, settings, responses, counts)

            def scores(theta: Array) -> Array:
                found = self.follower.evidence(settings, theta, responses, PLAIN).scores
                return total(_weighted(found, counts[:, None]))

            return -slopes(scores, theta)[1].sum(axis=-1)

        return only_if(wanted, lambda: self._sum(of_block), jnp.zeros((len(theta),) * 2))

    def _block_value(self, theta: Array, settings: Array, responses: Array, counts: Array) -> Array:
        return _weighted(self.follower.log_density(settings, theta, responses), counts).sum()

    def _sum(self, of_block: Callable[..., Tree]) -> Tree:
        @jax.jit
        def at(index: Array) -> Tree:
            start, parts = index * self.block, self.answers[:3]
            return of_block(*(lax.dynamic_slice_in_dim(x, start, self.block, -1) for x in parts))

        def add(index: Array, sums: Tree) -> Tree:
            return jax.tree.map(jnp.add, sums, at(index))

        blocks = jnp.asarray(-(-self.answers.rows // self.block), dtype=int)
        zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape), at.eval_shape(blocks))
        return lax.fori_loop(0, blocks, add, zeros)


def _weighted(values: Array, weights: Array) -> Array:
    return jnp.where(weights > 0, values * weights, 0.0)


def _information(factor: Array, weights: Array) -> Array:
    weights = weights if factor.shape[-1] > 1 else weights.sum(keepdims=True)
    return summed_gram(_weighted(factor, jnp.sqrt(weights)))
