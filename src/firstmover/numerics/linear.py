"""Linear algebra on many small matrices at once.

Matrices fill the first two axes, and any further axes are a batch. LAPACK pays a call for each
matrix, so a large batch of tiny ones is eliminated here, all at once in each operation.
"""

from contextlib import suppress

import numpy as np

from firstmover.numerics.points import Floats

#: Keeps a singular matrix invertible, and leaves alone all that a log can tell apart.
RIDGE = 1e-13
_TINY = 4
_FEW = 32


def transpose(matrix: Floats) -> Floats:
    return matrix.swapaxes(0, 1)


def identity(like: Floats) -> Floats:
    """An identity matrix that broadcasts against `like`."""
    return np.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def diagonal(matrix: Floats) -> Floats:
    return np.einsum("ii...->i...", matrix)


def stacked(matrix: Floats) -> Floats:
    """With the batch first, as `numpy.linalg` and `@` take it."""
    return matrix.transpose(*range(2, matrix.ndim), 0, 1)


def unstacked(stack: Floats) -> Floats:
    return stack.transpose(stack.ndim - 2, stack.ndim - 1, *range(stack.ndim - 2))


def product(left: Floats, right: Floats) -> Floats:
    rows, inner = left.shape[:2]
    if inner == 1:
        return left * right
    if left.size == rows * inner > 0:
        flat = left.reshape(rows, inner) @ right.reshape(inner, -1)
        return flat.reshape(rows, *right.shape[1:])
    if rows * inner * right.shape[1] <= 2 * _TINY**3:
        return np.einsum("ij...,jk...->ik...", left, right)
    return unstacked(np.ascontiguousarray(stacked(left)) @ np.ascontiguousarray(stacked(right)))


def apply(matrix: Floats, vector: Floats) -> Floats:
    if len(vector) > _TINY and matrix.shape[2:] != vector.shape[1:] and matrix.shape[-1] == 1:
        # One matrix serves a whole last axis of vectors.
        rows = np.moveaxis(vector, 0, -2)
        return np.moveaxis(np.ascontiguousarray(stacked(matrix[..., 0])) @ rows, -2, 0)
    return product(matrix, vector[:, None])[:, 0]


def gram(factor: Floats) -> Floats:
    """F'F: the sum of the outer products of the rows."""
    return product(transpose(factor), factor)


def whitener(matrix: Floats) -> Floats:
    """The lower triangular W with W A W' = I, so that A⁻¹ = W'W.

    It holds a NaN or an infinity unless A is positive definite.
    """
    size = len(matrix)
    few = matrix.size <= _FEW * size**2
    if size > _TINY or (size > 1 and few):
        # LAPACK refuses the whole batch if one matrix is not positive definite.
        with suppress(np.linalg.LinAlgError):
            lower = np.asarray(np.linalg.cholesky(stacked(matrix)), float)
            if not few:
                return _by_substitution(np.ascontiguousarray(unstacked(lower)))
            return np.ascontiguousarray(transpose(unstacked(np.linalg.inv(lower.mT))))
    rest, white = np.array(matrix), np.zeros(matrix.shape)
    with np.errstate(all="ignore"):
        for k in range(size):
            white[k, k] = 1
            scale = 1 / np.sqrt(rest[k, k])
            white[k, : k + 1] *= scale
            if k + 1 < size:
                column = rest[k + 1 :, k] * scale
                white[k + 1 :, : k + 1] -= column[:, None] * white[k, : k + 1]
                rest[k + 1 :, k + 1 :] -= column[:, None] * column
    return white


@np.errstate(all="ignore")
def _by_substitution(lower: Floats) -> Floats:
    """Invert lower triangular matrices row by row."""
    found = np.zeros(lower.shape)
    for k in range(len(lower)):
        found[k, :k], found[k, k] = -np.einsum("i...,ij...->j...", lower[k, :k], found[:k, :k]), 1
        found[k, : k + 1] /= lower[k, k]
    return found


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix; not finite for any other."""
    return gram(whitener(matrix))


def ridged(matrix: Floats, ridge: float | Floats = RIDGE) -> Floats:
    """`matrix` with its diagonal raised by a share of itself, and 1 where that is 0."""
    raised = np.array(matrix)
    own = diagonal(raised)
    own += np.where(own > 0, ridge * own, 1.0)
    return raised


def shortened(factor: Floats) -> Floats:
    """A factor with the same Gram, and not many more rows than columns."""
    if len(factor) <= 2 * factor.shape[1]:
        return factor
    square = gram(factor)
    return product(whitener(ridged(square, 1e-10)), square)


def masked(matrix: Floats, kept: np.ndarray) -> Floats:
    """`matrix` with the identity in the rows and columns that are not kept."""
    return np.where(kept[:, None] & kept[None], matrix, identity(matrix))


def inverses(stack: Floats, ridge: float = RIDGE, kept: np.ndarray | None = None) -> Floats:
    """Of positive semi-definite matrices with the batch first, in the rows and columns `kept`."""
    matrix = unstacked(stack)
    if kept is not None and not kept.all():
        matrix = masked(matrix, np.moveaxis(kept, -1, 0))
    return stacked(inverse(ridged(matrix, ridge)))


def diagonals(stack: Floats) -> Floats:
    """Of matrices with the batch first."""
    return np.einsum("...ii->...i", stack)


def diagonal_matrices(values: Floats) -> Floats:
    """With the batch first."""
    return values[..., None] * np.eye(values.shape[-1])


def pick(values: Floats, index: np.ndarray) -> Floats:
    """`values[index]`, for an index that varies over the trailing axes of `values`."""
    each = values[0]
    # Flat positions are several times quicker than `take_along_axis`, or than `where`.
    return values.take(index * each.size + np.arange(each.size).reshape(each.shape))


def finite_or(values: Floats, otherwise: float | Floats) -> Floats:
    return np.where(np.isfinite(values), values, otherwise)


def times(stack: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector, with the batch first."""
    return np.einsum("...ij,...j->...i", stack, vectors)


def relative_eigen(stack: Floats, base: Floats) -> tuple[Floats, Floats]:
    """Ratios r and directions V with `base` = V V' and `stack` = V diag(r) V', the batch first."""
    unit = diagonals(base)[..., None] ** 0.5
    root = unit * np.linalg.cholesky(base / unit / unit.mT + 1e3 * RIDGE * np.eye(base.shape[-1]))
    ratios, ways = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, stack).mT))
    return ratios, root @ ways


def square_roots(covariances: Floats) -> Floats:
    """Return L with L L' = Σ, with the batch first. It is lower triangular if Σ is definite."""
    sd = np.sqrt(abs(diagonals(covariances)))[..., None]
    scaled = covariances / np.where(sd > 0, sd, 1.0) / np.where(sd > 0, sd, 1.0).mT
    try:
        return np.asarray(sd * np.linalg.cholesky(stacked(ridged(unstacked(scaled), 1e-10))))
    except np.linalg.LinAlgError:
        values, ways = np.linalg.eigh(scaled)
        return sd * ways * np.sqrt(values.clip(0))[..., None, :]
