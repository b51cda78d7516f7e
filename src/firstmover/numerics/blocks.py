"""Work along a long axis in blocks that fit the processor's cache."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np

from firstmover.numerics.cores import cores
from firstmover.numerics.points import Floats

Part = TypeVar("Part")
Output = TypeVar("Output")
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

_BLOCK_ELEMENTS = 2**17

# Until a larger array has been freed, glibc hands each block's memory back to the system and
# faults it in again, which takes a tenth of the time. This one is never touched.
np.empty(2**22 - 2**12)


def blocks(count: int, footprint: int) -> list[slice]:
    """Stretches of `count` rows, each of which needs `footprint` numbers at once."""
    rows = max(_BLOCK_ELEMENTS // max(footprint, 1), 1)
    return [slice(start, start + rows) for start in range(0, max(count, 1), rows)]


def in_blocks(function: Callable[..., Floats], footprint: int, *arrays: Floats | None) -> Floats:
    """`function(*arrays)`, if that treats each point of the batch on its own.

    Each array has one small axis and then the batch, which ends the result's axes too.
    """
    batch = np.broadcast_shapes(*(array.shape[1:] for array in arrays if array is not None))
    axis = next((axis for axis, length in enumerate(batch) if length > 1), None)
    if axis is None or np.prod(batch) * footprint <= _BLOCK_ELEMENTS:
        return function(*arrays)

    def of_block(block: slice) -> Floats:
        index = (slice(None),) * (1 + axis) + (block,)
        parts = (x if x is None or x.shape[1 + axis] == 1 else x[index] for x in arrays)
        found = in_blocks(function, footprint, *parts)
        shape = (*batch[:axis], len(range(batch[axis])[block]), *batch[axis + 1 :])
        return np.broadcast_to(found, found.shape[: -len(batch)] + shape)

    parts = blocks(batch[axis], footprint * int(np.prod(batch[axis + 1 :])))
    if len(parts) == 1:
        return function(*arrays)
    return np.concatenate([of_block(block) for block in parts], axis=axis - len(batch))


def on_all_cores(function: Callable[[Part], Output], parts: Sequence[Part]) -> list[Output]:
    """Return the results in order. NumPy releases the interpreter's lock, so threads fill cores."""
    if len(parts) <= 1 or cores() == 1:
        return [function(part) for part in parts]
    # A copy of the context carries NumPy's handling of overflow into each thread.
    with ThreadPoolExecutor(min(cores(), 4)) as threads:
        running = [threads.submit(copy_context().run, function, part) for part in parts]
        return [job.result() for job in running]


def taken(arrays: Arrays, paths: Any) -> Arrays:
    """Some paths of a named tuple whose fields all have a leading axis of paths."""
    return type(arrays)(*(field[paths] for field in arrays))


def put(arrays: Arrays, paths: Any, values: Arrays) -> None:
    for field, value in zip(arrays, values, strict=True):
        field[paths] = value
