"""A log as compiled code takes it: in buffers of a few sizes, so that growing rarely compiles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstmover.logs import Log
from firstmover.numerics.points import Data

_SHORT, _MEDIUM, _LONG = 2**8, 2**12, 2**15
_ALIGNMENT = 64


class Answers(NamedTuple):
    #: (actions + context, capacity)
    settings: Data
    #: (slots, elements, capacity)
    responses: Data
    #: (slots, capacity): 0 past the rows in use, whose block is filled with copies of a real row.
    counts: Data
    rows: Data


def capacity_for(rows: int) -> int:
    if rows <= _MEDIUM:
        return _SHORT if rows <= _SHORT else _MEDIUM
    return max(2 ** (rows - 1).bit_length(), _LONG)


def is_short(answers: Answers) -> bool:
    return answers.counts.shape[-1] <= _SHORT


def block_for(capacity: int) -> int:
    """Smaller blocks waste less on a short log; larger ones run faster on a long one."""
    return 32 if capacity <= _SHORT else 128


def pack(settings: NDArray, responses: NDArray, counts: NDArray, capacity: int = 0) -> Answers:
    rows = counts.shape[-1]
    capacity = capacity or capacity_for(rows)
    end = min(rows + block_for(capacity), capacity)
    buffers = [_zeros((*part.shape[:-1], capacity)) for part in (settings, responses, counts)]
    for buffer, part in zip(buffers, (settings, responses, counts), strict=True):
        buffer[..., :rows] = part
    for buffer in buffers[:2]:
        buffer[..., rows:end] = buffer[..., :1]
    return Answers._make([*buffers, np.int64(rows)])


def pack_log(log: Log, merge: bool) -> Answers:
    """With `merge`, rows of one setting share a row, and so its integral."""
    if not merge or log.rows <= _SHORT or len(log.counts) > 1:
        return pack(log.settings, log.responses, log.counts)
    _, group = np.unique(np.nan_to_num(log.settings), axis=1, return_inverse=True)
    order = np.argsort(group.ravel(), kind="stable")
    sizes = np.bincount(group.ravel())
    slots = 4 ** min(int(np.log2(sizes.mean())) // 2, 5)
    within = np.arange(log.rows) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    slot, row = within % slots, np.cumsum(within % slots == 0) - 1
    first = order[slot == 0]
    responses = np.repeat(log.responses[:, :, first], slots, axis=0)
    responses[slot, :, row] = log.responses[0][:, order].T
    counts = np.zeros((slots, len(first)))
    counts[slot, row] = log.counts[0, order]
    return pack(log.settings[:, first], responses, counts)


def _zeros(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Aligned as XLA wants it, so that it reads the buffer in place and never touches the rest."""
    size = int(np.prod(shape))
    memory = np.zeros(size + _ALIGNMENT // 8)
    offset = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[offset : offset + size].reshape(shape)
