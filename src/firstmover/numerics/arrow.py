"""Symmetric matrices shaped like an arrow: small blocks down the diagonal, and a dense border.

⎡ D₁      C₁ ⎤     A vector holds the blocks' elements, block by block, then the border's.
⎢    ⋱    ⋮  ⎥     Eliminating the blocks takes time and memory linear in their number.
⎣ C₁' ⋯   S  ⎦
"""

from dataclasses import dataclass

import numpy as np

from firstmover.lazy import cached_property
from firstmover.numerics.linear import diagonal_matrices, diagonals, stacked, unstacked, whitener
from firstmover.numerics.points import Floats, Mask


@dataclass(frozen=True, eq=False)
class Arrow:
    #: (count, k, k), (count, k, border) and (border, border).
    blocks: Floats
    coupling: Floats
    corner: Floats

    @classmethod
    def zeros(cls, count: int, size: int, border: int) -> "Arrow":
        shapes = (count, size, size), (count, size, border), (border, border)
        return cls(*map(np.zeros, shapes))

    def __add__(self, other: "Arrow") -> "Arrow":
        return Arrow(
            self.blocks + other.blocks, self.coupling + other.coupling, self.corner + other.corner
        )

    def __matmul__(self, vector: Floats) -> Floats:
        inner, border = self.split(vector)
        top = np.einsum("lij,lj->li", self.blocks, inner) + _by_border(self.coupling, border)
        return np.append(top, _flat(self.coupling).T @ inner.ravel() + self.corner @ border)

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blocks' part, (count, k), and the border's."""
        count, size, _ = self.blocks.shape
        return vector[: count * size].reshape(count, size), vector[count * size :]

    def diagonal(self) -> Floats:
        return np.append(diagonals(self.blocks), np.diag(self.corner))

    def raised(self, amounts: Floats) -> "Arrow":
        """With `amounts` added to the diagonal."""
        inner, border = self.split(amounts)
        blocks = self.blocks + diagonal_matrices(inner)
        return Arrow(blocks, self.coupling, self.corner + np.diag(border))

    def masked(self, kept: Mask) -> "Arrow":
        """With the identity in the rows and columns that are not kept."""
        inner, border = self.split(kept)
        zeroed = Arrow(
            np.where(inner[:, :, None] & inner[:, None], self.blocks, 0.0),
            np.where(inner[:, :, None] & border, self.coupling, 0.0),
            np.where(border[:, None] & border, self.corner, 0.0),
        )
        return zeroed.raised(np.where(kept, 0.0, 1.0))

    def inverse(self, kept: Mask | None = None) -> "Inverse":
        """In the rows and columns kept, and 0 elsewhere. Not finite unless positive definite."""
        kept = np.ones(len(self.diagonal()), bool) if kept is None else kept
        matrix, (inner, border) = self.masked(kept), self.split(kept)
        white = whitened(matrix.blocks) * inner[:, None]
        half = white @ matrix.coupling
        border_white = whitened(matrix.corner - _flat(half).T @ _flat(half)) * border
        return Inverse(white, white.mT @ half, border_white)


@dataclass(frozen=True, eq=False)
class Inverse:
    """Read as a covariance: the border is R'z, and each block W'z − A·border, for standard z."""

    #: W, (count, k, k); A, (count, k, border); and R, (border, border).
    white: Floats
    slopes: Floats
    border_white: Floats

    @cached_property
    def within(self) -> Floats:
        """Each block's covariance, given the border."""
        return self.white.mT @ self.white

    @cached_property
    def border(self) -> Floats:
        return self.border_white.T @ self.border_white

    @cached_property
    def across(self) -> Floats:
        """(count, k, border): the covariance of each block with the border."""
        return -_by_border(self.slopes, self.border)

    @cached_property
    def blocks(self) -> Floats:
        return self.within - self.across @ self.slopes.mT

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.white).all() and np.isfinite(self.border_white).all())

    def diagonal(self) -> Floats:
        return np.append(diagonals(self.blocks), np.diag(self.border))

    def __matmul__(self, vector: Floats) -> Floats:
        count, size, _ = self.white.shape
        inner, rest = vector[: count * size], vector[count * size :]
        border = self.border @ (rest - _flat(self.slopes).T @ inner)
        top = np.einsum("lij,lj->li", self.within, inner.reshape(count, size))
        return np.append(top - _by_border(self.slopes, border), border)


def whitened(stack: Floats) -> Floats:
    """W with W A W' = I, for matrices with the batch first."""
    if not stack.size:
        return stack
    return np.ascontiguousarray(stacked(whitener(unstacked(stack))))


def _flat(coupling: Floats) -> Floats:
    return coupling.reshape(coupling.shape[0] * coupling.shape[1], coupling.shape[2])


def _by_border(coupling: Floats, right: Floats) -> Floats:
    return (_flat(coupling) @ right).reshape(coupling.shape[:2] + right.shape[1:])
