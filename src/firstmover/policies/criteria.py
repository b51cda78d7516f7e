"""How much an information matrix (m, m, *batch) says, as one number. More is better."""

import numpy as np

from firstmover.numerics.linear import diagonal, finite_or, gram, identity, stacked, whitener
from firstmover.numerics.points import Floats

CRITERIA = ("A", "D", "E", "trace")
#: A matrix counts as singular when the others explain all but this share of some parameter's part.
_SINGULAR = 1e-13


@np.errstate(all="ignore")
def criterion_of(information: Floats, name: str) -> Floats:
    """trace = tr F, D = det(F)^(1/m), E = the least eigenvalue, A = m / tr(F⁻¹)."""
    size, trace = len(information), diagonal(information).sum(axis=0)
    if name == "trace" or not size:
        return trace
    white = whitener(information)
    covariance = gram(white)
    if name == "A":
        value = size / diagonal(covariance).sum(axis=0)
    elif name == "D":
        value = np.exp(-2 * np.log(diagonal(white)).mean(axis=0))
    else:
        # The largest eigenvalue of the inverse keeps its digits where the least of F would not.
        value = 1 / _largest_eigenvalue(covariance)
    inflation = (diagonal(covariance) * diagonal(information)).sum(axis=0)
    return np.where(inflation < 1 / _SINGULAR, value, 0.0 * trace)


def _largest_eigenvalue(matrix: Floats) -> Floats:
    """Up to three rows, from the characteristic polynomial: LAPACK is slow on tiny matrices."""
    if len(matrix) > 3:
        return np.linalg.eigvalsh(stacked(finite_or(matrix, 0.0)))[..., -1].astype(float)
    mean = diagonal(matrix).mean(axis=0)
    shape = matrix / mean - identity(matrix)
    spread = np.sqrt(np.einsum("ij...,ij...->...", shape, shape) / (2 if len(matrix) < 3 else 6))
    if len(matrix) < 3:
        return mean * (1 + spread)
    (a, b, c), (_, d, e), (_, _, f) = shape
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    cosine = (determinant / (2 * np.maximum(spread * spread * spread, 1e-300))).clip(-1, 1)
    return mean * (1 + 2 * spread * np.cos(np.arccos(cosine) / 3))
