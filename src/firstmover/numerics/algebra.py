"""The algebra of a fit's symmetric matrices, which Newton's method takes as an argument.

Matrices are plain arrays with a leading axis of points, so that they add, scale and index alike.
Only the algebra knows how their entries are laid out: `Dense` here, or `arrow.Blocked`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from firstmover.numerics import linear
from firstmover.numerics.points import Floats, Mask


class Covariance(Protocol):
    """The inverse of a positive definite matrix, for each point."""

    @property
    def packed(self) -> Floats:
        """The array from which the algebra's `covariance` makes this object again."""

    @property
    def border(self) -> Floats:
        """The dense part: all of it, unless the algebra has blocks."""

    def diagonal(self) -> Floats: ...

    def times(self, vectors: Floats) -> Floats: ...

    def sandwich(self, scores: Any) -> tuple[Floats, Floats]:
        """Return the diagonal and the border of Σ S'S Σ, for one point and scores S by group."""


class Algebra(Protocol):
    #: How many leading values lie in blocks. The others make up the border.
    inner: int
    #: The share by which a diagonal is raised, so that a singular matrix has an inverse.
    ridge: float

    def zeros(self, points: int) -> Floats: ...

    def corner(self, matrices: Floats) -> Floats:
        """Return a view of the entries among the border's values."""

    def diagonal(self, matrices: Floats) -> Floats: ...

    def from_diagonal(self, values: Floats) -> Floats: ...

    def times(self, matrices: Floats, vectors: Floats) -> Floats: ...

    def inverse(
        self, matrices: Floats, kept: Mask | None = None, ridge: float | None = None
    ) -> Covariance:
        """Invert the rows and columns `kept`. The result is not finite unless they are definite."""

    def covariance(self, packed: Floats) -> Covariance: ...

    def definite(self, matrices: Floats, otherwise: Floats, kept: Mask) -> Floats:
        """Return `matrices` where they are positive definite, and `otherwise` elsewhere."""


class DenseCovariance(NamedTuple):
    packed: Floats

    @property
    def border(self) -> Floats:
        return self.packed

    def diagonal(self) -> Floats:
        return linear.diagonals(self.packed)

    def times(self, vectors: Floats) -> Floats:
        return linear.times(self.packed, vectors)

    def sandwich(self, scores: Floats) -> tuple[Floats, Floats]:
        influence = scores @ self.packed
        whole = influence.mT @ influence
        return linear.diagonals(whole), whole


class Dense:
    """Full matrices, (points, size, size)."""

    inner, ridge = 0, linear.RIDGE

    def __init__(self, size: int) -> None:
        self.size = size

    def zeros(self, points: int) -> Floats:
        return np.zeros((points, self.size, self.size))

    def corner(self, matrices: Floats) -> Floats:
        return matrices

    def diagonal(self, matrices: Floats) -> Floats:
        return linear.diagonals(matrices)

    def from_diagonal(self, values: Floats) -> Floats:
        return linear.diagonal_matrices(values)

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        return linear.times(matrices, vectors)

    def inverse(
        self, matrices: Floats, kept: Mask | None = None, ridge: float | None = None
    ) -> DenseCovariance:
        return DenseCovariance(linear.inverses(matrices, ridge or self.ridge, kept))

    def covariance(self, packed: Floats) -> DenseCovariance:
        return DenseCovariance(packed)

    def definite(self, matrices: Floats, otherwise: Floats, kept: Mask) -> Floats:
        invertible = np.isfinite(self.inverse(matrices, kept).packed).all(axis=(1, 2))
        positive = ((self.diagonal(matrices) > 0) | ~kept).all(axis=1)
        return either(invertible & positive, matrices, otherwise)


def either(chosen: Mask | np.bool_, matrices: Floats, otherwise: Floats) -> Floats:
    """Pick each point's matrix from one of two arrays, whatever their layout."""
    return np.where(np.reshape(chosen, (-1, *[1] * (matrices.ndim - 1))), matrices, otherwise)
