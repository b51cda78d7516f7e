"""Run a function of a game as compiled code, in float64, and compile it once.

JAX's own persistent cache is a global setting, and still traces each function in every process,
which takes seconds here. So whole executables are kept, in memory and on disk.
"""

import operator
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from firstmover.numerics import disk_cache

Tree = TypeVar("Tree")

_KEPT_IN_MEMORY = 128
# XLA's defaults take far longer to compile our many small loops, and run them no faster.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}
_OPTIONS_FOR_SMALL: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
#: From inputs of this many numbers on, fuller optimisation earns back its time.
_LARGE = 2**18

_executables: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


class Subject(Protocol):
    @property
    def text(self) -> str | None:
        """All that defines the subject, or None if no text does."""


def run(function: Callable[..., Tree], subject: Subject, *arrays: Any, **static: Hashable) -> Tree:
    """`function(subject, *arrays, **static)`, with NumPy arrays in the result.

    `function` lives at the top level of a module, and the `repr` of each static value says all
    there is to it.
    """
    leaves, structure = jax.tree.flatten(arrays)
    leaves = [np.asarray(leaf) for leaf in leaves]
    shapes = tuple((leaf.shape, leaf.dtype.char) for leaf in leaves)
    call = (function.__module__, function.__qualname__, structure, shapes, repr(static))
    key: Any = (subject.text or subject, call)

    def flat(*inputs: Any) -> Tree:
        return function(subject, *jax.tree.unflatten(structure, inputs), **static)

    flat.__name__ = function.__name__
    with jax.enable_x64(True):
        with _lock:
            if key not in _executables:
                _executables[key] = _executable(flat, leaves, subject.text, call)
                if len(_executables) > _KEPT_IN_MEMORY:
                    _executables.popitem(last=False)
            _executables.move_to_end(key)
            executable = _executables[key]
        return jax.tree.map(np.asarray, executable(*leaves))


def run_in_chunks(
    function: Callable[..., Tree],
    subject: Subject,
    columns: Sequence[NDArray],
    width: int,
    *arrays: Any,
    **static: Hashable,
) -> Iterator[tuple[slice, Tree]]:
    """`run` over the last axis of `columns`, `width` at a time, so that any length shares code."""
    count = columns[0].shape[-1]
    for start in range(0, count, width):
        taken = np.minimum(np.arange(start, start + width), count - 1)
        result = run(function, subject, *(part[..., taken] for part in columns), *arrays, **static)
        used = operator.itemgetter((..., slice(count - start)))
        yield slice(start, start + width), jax.tree.map(used, result)


def _executable(flat: Callable[..., Any], leaves: list[Any], text: str | None, call: Any) -> Any:
    name = None if text is None else repr((text, call))
    if name and (stored := disk_cache.load(name)):
        return stored
    lowered, small = jax.jit(flat).lower(*leaves), sum(leaf.size for leaf in leaves) < _LARGE
    try:
        executable = lowered.compile(
            compiler_options=_OPTIONS | (_OPTIONS_FOR_SMALL if small else {})
        )
    except jax.errors.JaxRuntimeError:
        # Options come and go with XLA's releases.
        executable = lowered.compile()
    if name:
        disk_cache.store(name, executable)
    return executable
