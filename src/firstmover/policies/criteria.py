"""How much an information matrix (m, m, points) says, as one number. More is better."""

import jax.numpy as jnp
from jax import Array

from firstmover.numerics.linear import (
    diagonal,
    gram,
    identity,
    one_by_one,
    total,
    whitener,
)

CRITERIA = ("A", "D", "E", "trace")
#: A matrix counts as singular when the others explain all but this share of some parameter's part.
_SINGULAR = 1e-13


def criterion_of(information: Array, name: str) -> Array:
    """trace = tr F, D = det(F)^(1/m), E = the least eigenvalue, A = m / tr(F⁻¹)."""
    size = len(information)
    if name == "trace" or not size:
        return total(diagonal(information))
    white = whitener(information)
    variances = total(white**2)
    regular = (variances * diagonal(information) < 1 / _SINGULAR).all(axis=0)
    if name == "A":
        value = size / total(variances)
    elif name == "D":
        value = jnp.exp(-2 * total(jnp.log(diagonal(white))) / size)
    else:
        # The largest eigenvalue of the inverse keeps its digits where the least of F would not.
        value = 1 / _largest_eigenvalue(jnp.where(regular, gram(white), 0.0))
    return jnp.where(regular, value, 0.0 * total(diagonal(information)))


def _largest_eigenvalue(matrix: Array) -> Array:
    size = len(matrix)
    if size > 3:
        return one_by_one(jnp.linalg.eigvalsh, matrix)[-1]
    mean = total(diagonal(matrix)) / size
    shape = matrix / mean - identity(matrix)
    spread = jnp.sqrt(total(total(shape**2)) / (2 if size < 3 else 6))
    if size < 3:
        return mean * (1 + spread)
    # The trigonometric solution of the characteristic cubic.
    (a, b, c), (_, d, e), (_, _, f) = shape / jnp.maximum(spread, 1e-100)
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    return mean * (1 + 2 * spread * jnp.cos(jnp.arccos(jnp.clip(determinant / 2, -1, 1)) / 3))
