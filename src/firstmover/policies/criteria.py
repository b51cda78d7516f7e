"""How much an information matrix (m, m, points) says, as one number. More is better."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from firstmover.numerics.linear import (
    UNROLLED_MATRIX,
    diagonal,
    finite_or,
    gram,
    one_by_one,
    total,
    whitener,
    whitener_entries,
)

CRITERIA = ("A", "D", "E", "trace")
#: A matrix counts as singular when the others explain all but this share of some parameter's part.
_SINGULAR = 1e-13


def criterion_of(information: Array, name: str) -> Array:
    """trace = tr F, D = det(F)^(1/m), E = the least eigenvalue, A = m / tr(F⁻¹)."""
    size = len(information)
    if name == "trace" or not size:
        return total(diagonal(information))
    covariance, pivots = _inverted(information)
    variances = [covariance[index][index] for index in range(size)]
    inflation = sum(variance * information[i, i] for i, variance in enumerate(variances))
    if name == "A":
        value = size / jnp.asarray(sum(variances))
    elif name == "D":
        value = jnp.exp(-2 * sum(map(jnp.log, pivots)) / size)
    else:
        # The largest eigenvalue of the inverse keeps its digits where the least of F would not.
        value = 1 / _largest_eigenvalue(covariance, sum(variances) / size)
    return jnp.where(inflation < 1 / _SINGULAR, value, 0.0 * total(diagonal(information)))


def _inverted(information: Array) -> tuple[Any, Any]:
    """The inverse, indexed [i][j], and the whitener's diagonal."""
    if len(information) > UNROLLED_MATRIX:
        white = whitener(information)
        return gram(white), diagonal(white)
    rows, order = whitener_entries(information), range(len(information))
    covariance = [[sum(row[i] * row[j] for row in rows) for j in order] for i in order]
    return covariance, [rows[index][index] for index in order]


def _largest_eigenvalue(matrix: Any, mean: Any) -> Array:
    size = len(matrix)
    if size > UNROLLED_MATRIX:
        return one_by_one(jnp.linalg.eigvalsh, finite_or(matrix, 0.0))[-1]
    shape = [
        [entry / mean - (i == j) for j, entry in enumerate(row)] for i, row in enumerate(matrix)
    ]
    spread = jnp.sqrt(sum(entry**2 for row in shape for entry in row) / (2 if size < 3 else 6))
    if size < 3:
        return mean * (1 + spread)
    (a, b, c), (_, d, e), (_, _, f) = shape
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    # The characteristic cubic is y √(3 + y) = target. Newton's steps vectorise, and cosines do not.
    target = jnp.sqrt(jnp.clip(2 + determinant / jnp.maximum(spread, 1e-100) ** 3, 0, 4))
    y = target / jnp.sqrt(3 + target / 2)
    for _ in range(3):
        y = (y**2 + 2 * target * jnp.sqrt(3 + y)) / (6 + 3 * y)
    return mean * (1 + spread * (1 + y))
