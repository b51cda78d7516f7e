"""Work along a long last axis in blocks that fit the processor's cache."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")

_BLOCK_ELEMENTS = 2**17


def block_rows(footprint: int) -> int:
    """How many rows to take at once, a power of two, if each needs `footprint` numbers."""
    return 2 ** max((_BLOCK_ELEMENTS // max(footprint, 1)).bit_length() - 1, 0)


def in_blocks(function: Callable[[Array], Tree], columns: Array, footprint: int) -> Tree:
    """`function(columns)`, for a function that treats each column on its own."""
    count = columns.shape[-1]
    blocks = -(-count // block_rows(footprint))
    if blocks <= 1:
        return function(columns)
    rows = -(-count // blocks)
    padded = jnp.pad(columns, ((0, 0), (0, blocks * rows - count)), mode="edge")
    results = lax.map(function, jnp.moveaxis(padded.reshape(len(columns), blocks, rows), 1, 0))

    def joined(result: Array) -> Array:
        flat = jnp.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], blocks * rows)
        return flat[..., :count]

    return jax.tree.map(joined, results)


def slopes(function: Callable[[Array], Tree], point: Array) -> tuple[Tree, Tree]:
    """The value, and its derivatives by each element along the point's first axis, put first."""
    eye = jnp.eye(len(point)).reshape(len(point), len(point), *[1] * (point.ndim - 1))
    directions = jnp.broadcast_to(eye, (len(point), *point.shape))
    return jax.vmap(lambda way: jax.jvp(function, (point,), (way,)), out_axes=(None, 0))(directions)
