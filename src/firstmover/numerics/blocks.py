"""Work along a long last axis in blocks that fit the processor's cache."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Tree = TypeVar("Tree")

_BLOCK_ELEMENTS = 2**17


def block_rows(footprint: int) -> int:
    """How many rows to take at once, a power of two, if each needs `footprint` numbers."""
    return 2 ** max((_BLOCK_ELEMENTS // max(footprint, 1)).bit_length() - 1, 0)


def in_blocks(function: Callable[[Array], Tree], columns: Array, footprint: int) -> Tree:
    """`function(columns)`, for a function that treats each column on its own."""
    count = columns.shape[-1]
    blocks = -(-count // block_rows(footprint))
    return (
        function(columns)
        if blocks <= 1
        else _mapped(function, columns, blocks, -(-count // blocks))
    )


def traced_once(function: Callable[[Array], Tree], width: int) -> Callable[[Array], Tree]:
    """For a long function that treats each column on its own and passes no derivative.

    It only ever sees blocks of `width` columns: under vmap, the batch becomes more columns. So JAX
    traces and lowers it once, however many places call it.
    """
    of_block = jax.jit(function)

    @custom_vmap
    def of_columns(columns: Array) -> Tree:
        return _mapped(of_block, columns, -(-columns.shape[-1] // width), width)

    @of_columns.def_vmap
    def of_batch(size: int, _: object, batch: Array) -> tuple[Tree, Tree]:
        results = of_columns(jnp.moveaxis(batch, 0, 1).reshape(batch.shape[1], -1))
        split = jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], size, -1), -2, 0), results
        )
        return split, jax.tree.map(lambda _: True, split)

    return lambda columns: of_columns(lax.stop_gradient(columns))


def _mapped(function: Callable[[Array], Tree], columns: Array, blocks: int, rows: int) -> Tree:
    count = columns.shape[-1]
    padded = jnp.pad(columns, ((0, 0), (0, blocks * rows - count)), mode="edge")
    results = lax.map(function, jnp.moveaxis(padded.reshape(len(columns), blocks, rows), 1, 0))

    def joined(result: Array) -> Array:
        flat = jnp.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], blocks * rows)
        return flat[..., :count]

    return jax.tree.map(joined, results)


def only_if(wanted: Array, work: Callable[[], Tree], otherwise: Tree) -> Tree:
    """Under vmap a `cond` always does the work; this does it only if some path wants it."""
    return lax.while_loop(
        lambda state: state[0], lambda _: (jnp.array(False), work()), (wanted, otherwise)
    )[1]


def slopes(function: Callable[[Array], Tree], point: Array) -> tuple[Tree, Tree]:
    """The value, and its derivatives by each element along the point's first axis, put first."""
    eye = jnp.eye(len(point)).reshape(len(point), len(point), *[1] * (point.ndim - 1))
    directions = jnp.broadcast_to(eye, (len(point), *point.shape))
    return jax.vmap(lambda way: jax.jvp(function, (point,), (way,)), out_axes=(None, 0))(directions)
