"""The algebra of matrices shaped like an arrow: small blocks down the diagonal, and a border.

    ⎡ D₁      C₁ ⎤     A vector holds the blocks' values, block by block, then the border's.
    ⎢    ⋱    ⋮  ⎥     Eliminating the blocks leaves the Schur complement S − Σ Cₗ' Dₗ⁻¹ Cₗ, in
    ⎣ C₁' ⋯   S  ⎦     time and memory that are linear in their number.

A block often meets only a few of the border's values, such as those of its own product, and Cₗ then
holds only those columns. There is always one point, whose D, C and S lie end to end in one row.
"""

from typing import Any

import numpy as np

from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import diagonals, ridged, stacked, unstacked, whitener
from firstmover.numerics.points import Floats, Indices, Mask


class Blocked:
    #: The Schur complement sums the rounding of all blocks, so this is more than a dense matrix's.
    ridge = 1e-10

    def __init__(self, count: int, size: int, border: int, columns: Indices | None = None) -> None:
        """`columns` (count, width) has the border's values that each block meets, rising.

        Without it, each block meets them all.
        """
        self.count, self.size, self.border, self.columns = count, size, border, columns
        self.inner, self.width = count * size, border if columns is None else columns.shape[1]
        self._ends = np.cumsum([self.inner * size, self.inner * self.width, border**2]).tolist()

    def parts(self, matrices: Floats) -> tuple[Floats, Floats, Floats]:
        """Return views of D (count, size, size), C (count, size, width) and S."""
        (packed,), (first, second, _) = matrices, self._ends
        return (
            packed[:first].reshape(self.count, self.size, self.size),
            packed[first:second].reshape(self.count, self.size, self.width),
            packed[second:].reshape(self.border, self.border),
        )

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the blocks' part, (count, size, ...), and the border's."""
        shape = (self.count, self.size, *vector.shape[1:])
        return vector[: self.inner].reshape(shape), vector[self.inner :]

    def places(self, block: Indices, positions: Indices) -> Indices:
        """Find where each of the border's `positions` stands among the columns of a block."""
        if self.columns is None:
            return positions - self.inner
        return (
            np.searchsorted(self._keys, block * self.border + positions - self.inner) % self.width
        )

    def add(
        self,
        matrices: Floats,
        first: Indices,
        second: Indices,
        amounts: Floats,
        places: Indices | None = None,
    ) -> None:
        """Add amounts at (first, second) and at (second, first), or once if they are one array.

        Each array lies wholly in the blocks or in the border, and `first` in the blocks if any.
        """
        inner, (own, coupling, corner) = self.inner, self.parts(matrices)
        if not first.size:
            return
        if first.flat[0] < inner <= second.flat[0]:
            places = self.places(first // self.size, second) if places is None else places
            np.add.at(coupling.reshape(-1), first * self.width + places, amounts)
            return
        for left, right in ((first, second), (second, first))[: 1 + (first is not second)]:
            if left.flat[0] < inner:
                np.add.at(own.reshape(-1), left * self.size + right % self.size, amounts)
            else:
                np.add.at(corner.reshape(-1), (left - inner) * self.border + right - inner, amounts)

    def zeros(self, points: int = 1) -> Floats:
        return np.zeros((points, self._ends[-1]))

    def corner(self, matrices: Floats) -> Floats:
        return self.parts(matrices)[2][None]

    def diagonal(self, matrices: Floats) -> Floats:
        own, _, corner = self.parts(matrices)
        return np.append(diagonals(own), np.diag(corner))[None]

    def from_diagonal(self, values: Floats) -> Floats:
        matrices = self.zeros()
        own, _, corner = self.parts(matrices)
        diagonals(own)[:], diagonals(corner)[:] = self.split(values[0])
        return matrices

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        (own, coupling, corner), (inner, border) = self.parts(matrices), self.split(vectors[0])
        top = np.einsum("lij,lj->li", own, inner) + self.from_border(coupling, border)
        return np.append(top, self.to_border(coupling, inner) + corner @ border)[None]

    def inverse(
        self, matrices: Floats, kept: Mask | None = None, ridge: float | None = None
    ) -> "BlockedCovariance":
        (own, coupling, corner), packed = self.parts(matrices), self.zeros()
        inner, border = self.split(self._kept(kept))
        white, slopes, border_white = self.parts(packed)
        white[:] = _whitened(own, inner, ridge or self.ridge)
        half = white @ np.where(self.gathered(border)[:, None], coupling, 0.0)
        slopes[:] = white.mT @ half
        complement = ridged(corner, ridge or self.ridge) - self._gram(half)
        border_white[:] = _whitened(complement[None], border[None], None)[0]
        return BlockedCovariance(self, packed)

    def covariance(self, packed: Floats) -> "BlockedCovariance":
        return BlockedCovariance(self, packed)

    def definite(self, matrices: Floats, otherwise: Floats, kept: Mask) -> Floats:
        mixed, (inner, _) = matrices.copy(), self.split(self._kept(kept))
        (own, coupling, _), others = self.parts(mixed), self.parts(otherwise)
        wrong = ~np.isfinite(_whitened(own, inner, self.ridge).sum(axis=(1, 2)))
        wrong |= (inner & (diagonals(own) < 0)).any(axis=1)
        own[wrong], coupling[wrong] = others[0][wrong], others[1][wrong]
        positive = ((self.diagonal(mixed) >= 0) | ~kept).all()
        return (
            mixed if positive and np.isfinite(self.inverse(mixed, kept).packed).all() else otherwise
        )

    def gathered(self, border: np.ndarray) -> np.ndarray:
        """Return the border's values that each block meets: (count or 1, width, ...)."""
        return border[None] if self.columns is None else border[self.columns]

    def from_border(self, coupling: Floats, border: Floats) -> Floats:
        """Multiply each block's columns by a vector of the border."""
        if self.columns is None:
            return (_flat(coupling) @ border).reshape(self.count, self.size)
        return np.einsum("liw,lw->li", coupling, border[self.columns])

    def to_border(self, coupling: Floats, inner: Floats) -> Floats:
        """Return Σ Cₗ' xₗ for vectors x of the blocks."""
        if self.columns is None:
            return inner.ravel() @ _flat(coupling)
        amounts = np.einsum("liw,li->lw", coupling, inner)
        return np.asarray(np.bincount(self.columns.ravel(), amounts.ravel(), self.border), float)

    def sparse(self, coupling: Floats) -> Any:
        """Return columns as a SciPy matrix of the blocks' values by the border's."""
        from scipy.sparse import csr_array

        columns = np.broadcast_to(self.gathered(np.arange(self.border))[:, None], coupling.shape)
        entries = coupling.ravel(), columns.ravel(), np.arange(self.inner + 1) * self.width
        return csr_array(entries, shape=(self.inner, self.border), copy=True)

    def _gram(self, coupling: Floats) -> Floats:
        """Return Σ Cₗ' Cₗ."""
        if self.columns is None:
            return _flat(coupling).T @ _flat(coupling)
        matrix = self.sparse(coupling)
        return (matrix.T @ matrix).toarray()

    def _kept(self, kept: Mask | None) -> Mask:
        return np.ones(self.inner + self.border, bool) if kept is None else kept.reshape(-1)

    @cached_property
    def _keys(self) -> Indices:
        assert self.columns is not None
        return (np.arange(self.count)[:, None] * self.border + self.columns).ravel()


class BlockedCovariance:
    """The border is R'z, and block l is Wₗ'zₗ − Aₗ·border, for independent standard normal z.

    It is 0 in the rows and columns that were not kept.
    """

    def __init__(self, algebra: Blocked, packed: Floats) -> None:
        self.algebra, self.packed = algebra, packed
        #: W, A and R.
        self.white, self.slopes, self.border_white = algebra.parts(packed)

    @cached_property
    def within(self) -> Floats:
        """Each block's covariance, given the border."""
        return self.white.mT @ self.white

    @cached_property
    def border(self) -> Floats:
        return (self.border_white.T @ self.border_white)[None]

    @cached_property
    def blocks(self) -> Floats:
        """Each block's own covariance."""
        return self.within + self._carried(self.border[0])

    def diagonal(self) -> Floats:
        return np.append(diagonals(self.blocks), diagonals(self.border))[None]

    def times(self, vectors: Floats) -> Floats:
        algebra, (inner, rest) = self.algebra, self.algebra.split(vectors[0])
        border = self.border_white.T @ (
            self.border_white @ (rest - algebra.to_border(self.slopes, inner))
        )
        top = np.einsum("lij,lj->li", self.within, inner) - algebra.from_border(self.slopes, border)
        return np.append(top, border)[None]

    def among(self, positions: Indices) -> Floats:
        """Return the covariance within each row of `positions`, which meets one block at most.

        Each column of `positions` lies wholly in the blocks or in the border.
        """
        algebra, border = self.algebra, self.border[0]
        inner = np.flatnonzero(positions[0] < algebra.inner)
        outer = np.flatnonzero(positions[0] >= algebra.inner)
        found, at = (
            np.empty(positions.shape + positions.shape[1:]),
            positions[:, outer] - algebra.inner,
        )
        found[:, outer[:, None], outer] = border[at[:, :, None], at[:, None]]
        if len(inner):
            block, own = positions[:, inner[0]] // algebra.size, positions[:, inner] % algebra.size
            found[:, inner[:, None], inner] = self.blocks[
                block[:, None, None], own[..., None], own[:, None]
            ]
            for part in blocks(len(block), algebra.width * positions.shape[1] // 16):
                columns = algebra.gathered(np.arange(algebra.border))
                columns = columns[block[part]] if len(columns) > 1 else columns
                slopes = self.slopes[block[part, None], own[part]]
                across = -slopes @ border[columns[..., None], at[part, None]]
                found[part, inner[:, None], outer] = across
                found[part, outer[:, None], inner] = across.mT
        return found

    def through_border(self, block: Indices, border: Floats) -> Floats:
        """Return −Aₗ·border for some blocks and draws (border, draws): (blocks, size, draws)."""
        columns = self.algebra.columns
        return -self.slopes[block] @ (border if columns is None else border[columns[block]])

    def standardised(self, vectors: Floats) -> Floats:
        """Return the z that gives each column of `vectors`, so that z'z = v'Σ⁻¹v."""
        inner, border = self.algebra.split(vectors)
        inner = inner - self.through_border(np.arange(len(inner)), border)
        top = np.linalg.solve(_invertible(self.white).mT, inner).reshape(-1, vectors.shape[1])
        return np.vstack([top, np.linalg.solve(_invertible(self.border_white).T, border)])

    def reduced(self, scores: Any) -> tuple[Any, Any]:
        """Split sparse scores (groups, values) into the blocks', and the border's less theirs."""
        inner = scores[:, : self.algebra.inner]
        return inner, scores[:, self.algebra.inner :] - inner @ self.algebra.sparse(self.slopes)

    def sandwich(self, scores: Any) -> tuple[Floats, Floats]:
        from scipy.sparse import bsr_array

        algebra, (inner, rest), (covariance,) = self.algebra, self.reduced(scores), self.border
        border = covariance @ (rest.T @ rest).toarray() @ covariance
        variances = diagonals(self._carried(border)).flatten()
        if algebra.inner:
            order = np.arange(algebra.count + 1)
            direct = inner @ bsr_array((self.within, order[:-1], order)).tocsr()
            mixed, slopes = (direct.T @ rest).tocsr(), algebra.sparse(self.slopes)
            variances += (direct * direct).sum(axis=0)
            for part in blocks(algebra.inner, algebra.border // 16):
                variances[part] -= 2 * (mixed[part] * (slopes[part] @ covariance)).sum(axis=1)
        return np.append(variances, np.diag(border))[None], border[None]

    def _carried(self, border: Floats) -> Floats:
        """Return Aₗ B Aₗ' for a matrix B of the border."""
        columns = self.algebra.columns
        if columns is None:
            return (_flat(self.slopes) @ border).reshape(self.slopes.shape) @ self.slopes.mT
        found = np.empty(self.white.shape)
        for part in blocks(len(columns), self.algebra.width**2 // 16):
            own = border[columns[part, :, None], columns[part, None]]
            found[part] = self.slopes[part] @ own @ self.slopes[part].mT
        return found


def whitened(stack: Floats) -> Floats:
    """Return W with W A W' = I, for matrices A with the batch first."""
    if not stack.size:
        return stack
    return np.ascontiguousarray(stacked(whitener(unstacked(stack))))


def _whitened(stack: Floats, kept: Mask, ridge: float | None) -> Floats:
    """As `whitened`, in the rows and columns that are kept, and 0 elsewhere."""
    both = kept[:, :, None] & kept[:, None]
    stack = np.where(both, stack, np.eye(stack.shape[1]))
    return whitened(stacked(ridged(unstacked(stack), ridge)) if ridge else stack) * both


def _invertible(white: Floats) -> Floats:
    return white + (diagonals(white) == 0)[..., None] * np.eye(white.shape[-1])


def _flat(coupling: Floats) -> Floats:
    return coupling.reshape(coupling.shape[0] * coupling.shape[1], coupling.shape[2])
