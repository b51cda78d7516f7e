"""Linear algebra on many tiny matrices at once.

Matrices fill the first two axes; any further axes are a batch. LAPACK pays a call for each matrix,
so small ones are eliminated here with the whole batch in each arithmetic operation.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular

Tree = TypeVar("Tree")

_UNROLLED_SUM = 8
UNROLLED_MATRIX = 3
_LOOPED_MATRIX = 14


def total(terms: Array) -> Array:
    """The sum over the first axis. XLA fuses a few additions better than a reduction."""
    if 0 < len(terms) <= _UNROLLED_SUM:
        return reduce(jnp.add, [terms[index] for index in range(len(terms))])
    return terms.sum(axis=0)


def transpose(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, 0, 1)


def identity(like: Array) -> np.ndarray:
    """An identity matrix that broadcasts against `like`."""
    return np.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def diagonal(matrix: Array) -> Array:
    return jnp.moveaxis(jnp.diagonal(matrix), -1, 0)


def product(left: Array, right: Array) -> Array:
    if len(right) <= _UNROLLED_SUM or len(left) * right.shape[1] <= _UNROLLED_SUM**2:
        return total(transpose(left)[:, :, None] * right[:, None])
    return jnp.einsum("ij...,jk...->ik...", left, right)


def apply(matrix: Array, vector: Array) -> Array:
    if len(vector) > _UNROLLED_SUM and matrix.size == len(matrix) * len(vector):
        return jnp.tensordot(matrix.reshape(matrix.shape[:2]), vector, axes=1)
    return total(transpose(matrix) * vector[:, None])


def gram(factor: Array) -> Array:
    """F'F: the sum of the outer products of the rows."""
    return product(transpose(factor), factor)


def summed_gram(factor: Array) -> Array:
    """The same, summed over a last axis."""
    if 0 < len(factor) <= _UNROLLED_SUM:
        return reduce(jnp.add, [row @ row.T for row in factor])
    return jnp.einsum("kir,kjr->ij", factor, factor)


def one_by_one(function: Callable[[Array], Tree], matrices: Array) -> Tree:
    """A LAPACK routine on each matrix in turn, also under vmap; the batch comes last in the result.

    Given a batch, jaxlib waits for XLA's own threads, and two such calls at once can deadlock.
    """
    batch = matrices.shape[2:]
    flat = jnp.moveaxis(matrices.reshape(*matrices.shape[:2], -1), -1, 0)
    # The lambda hides default arguments, which sequential_vmap would trace.
    results = jax.vmap(sequential_vmap(lambda matrix: function(matrix)))(flat)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1).reshape(x.shape[1:] + batch), results)


def whitener(matrix: Array) -> Array:
    """The lower triangular W with W A W' = I, so that A⁻¹ = W'W.

    It holds a NaN or an infinity unless A is positive definite.
    """
    if len(matrix) > UNROLLED_MATRIX:
        return _whitener(matrix)
    return (
        jnp.stack([jnp.stack(row) for row in whitener_entries(matrix)]) if len(matrix) else matrix
    )


def _lapack_whitener(matrix: Array) -> Array:
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(root, jnp.eye(len(matrix)), lower=True)


@jax.custom_jvp
def _whitener(matrix: Array) -> Array:
    size = len(matrix)
    if size > _LOOPED_MATRIX:
        return one_by_one(_lapack_whitener, matrix)
    rows = jnp.arange(size).reshape((size,) + (1,) * (matrix.ndim - 1))

    def eliminate(index: Array, both: Array) -> Array:
        row = both[index] * lax.rsqrt(both[index, index])
        below = both - row[:size, None] * row[None]
        return jnp.where(rows > index, below, jnp.where(rows == index, row[None], both))

    both = jnp.concatenate([matrix, jnp.broadcast_to(identity(matrix), matrix.shape)], axis=1)
    return lax.fori_loop(0, size, eliminate, both)[:, size:]


@_whitener.defjvp
def _whitener_slope(matrices: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    white = _whitener(*matrices)
    eye = identity(white)
    lower = np.cumsum(eye, axis=0) - eye / 2
    return white, -product(lower * product(product(white, *changes), transpose(white)), white)


def whitener_entries(matrix: Array) -> list[list[Array]]:
    """The whitener of a tiny matrix, unstacked: XLA does not vectorise across a stack."""
    size = len(matrix)
    rest = [[matrix[i, j] for j in range(size)] for i in range(size)]
    white = [[jnp.full(matrix.shape[2:], float(i == j)) for j in range(size)] for i in range(size)]
    for k in range(size):
        scale = lax.rsqrt(rest[k][k])
        white[k][: k + 1] = [entry * scale for entry in white[k][: k + 1]]
        column = [rest[i][k] * scale for i in range(size)]
        for i in range(k + 1, size):
            for j in range(k + 1):
                white[i][j] = white[i][j] - column[i] * white[k][j]
            for j in range(k + 1, i + 1):
                rest[i][j] = rest[i][j] - column[i] * column[j]
    return white


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix; not finite for any other."""
    return gram(whitener(matrix))


def ridged(matrix: Array, ridge: float | Array) -> Array:
    """`matrix` with its diagonal raised by a share of itself, and 1 where that is 0."""
    eye = identity(matrix)
    return matrix + eye * jnp.where(matrix > 0, ridge * matrix, 1.0)


def masked(matrix: Array, kept: Array) -> Array:
    """`matrix` with the identity in the rows and columns that are not kept."""
    return jnp.where(kept[:, None] & kept[None], matrix, identity(matrix))


def pick(values: Array, index: Array) -> Array:
    """`values[index]` for an index that varies over the trailing axes of `values`."""
    shape = jnp.broadcast_shapes(values.shape[1:], index.shape)
    if len(values) > _UNROLLED_SUM:
        spread = jnp.broadcast_to(index, shape)[None]
        return jnp.take_along_axis(values, spread, axis=0, mode="clip")[0]
    chosen = jnp.broadcast_to(values[0], shape)
    for position in range(1, len(values)):
        chosen = jnp.where(index == position, values[position], chosen)
    return chosen


def least(values: Array) -> Array:
    """The position of the least value along the first axis; the first, in a tie."""
    if len(values) > _UNROLLED_SUM:
        return jnp.argmin(values, axis=0)
    lowest, position = values[0], jnp.zeros(values.shape[1:], dtype=int)
    for index in range(1, len(values)):
        position = jnp.where(values[index] < lowest, index, position)
        lowest = jnp.minimum(lowest, values[index])
    return position


def finite_or(values: Array, otherwise: float | Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, otherwise)
