"""Python functions as formulas. This is the only part of a game that needs JAX."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from firstmover.errors import GameError
from firstmover.game import limits
from firstmover.game.labels import label_text
from firstmover.game.language.jaxprs import inputs_read, jaxpr_structure
from firstmover.game.language.scope import Scope
from firstmover.game.options import by_option
from firstmover.game.place import Place, excerpt
from firstmover.game.symbolic.graph import Node
from firstmover.game.symbolic.operations import Shape
from firstmover.game.variables import label_code

_RELATIONS = {"le": "<=", "ge": ">=", "eq": "==", "lt": "<", "gt": ">"}


@contextmanager
def _settings() -> Iterator[None]:
    """Those of JAX's settings that could change a result, whatever the caller's are."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


@dataclass(frozen=True, eq=False)
class Traced:
    """A JAX function of arrays with these shapes, as an operation of the graph."""

    function: Callable[..., Any]
    shapes: tuple[Shape, ...]
    #: Where the game gives the function that this is, or is a derivative of.
    place: Place

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)

    def run(self, args: Sequence[Any], axes: int) -> Any:
        """Evaluate it on NumPy arrays that end in `axes` batch axes."""
        try:
            return self._run(args, axes)
        except (GameError, MemoryError):
            raise
        except Exception as error:
            # JAX has no one class for a missing rule, and finds some only when it compiles.
            raise self.place.error(
                "JAX can trace this function, but cannot differentiate it or run it on a batch: "
                f"{excerpt(str(error), 200).rstrip('.')}. Write that step with jax.numpy, or give "
                "it a derivative with jax.custom_jvp."
            ) from error

    def _run(self, args: Sequence[Any], axes: int) -> Any:
        used = zip(args, self.shapes, _reads(self), strict=True)
        args = [arg if read else np.zeros(shape + (1,) * axes) for arg, shape, read in used]
        own = [np.shape(arg)[len(shape) :] for arg, shape in zip(args, self.shapes, strict=True)]
        batch = np.broadcast_shapes((1,) * axes, *own)
        count, varies = math.prod(batch), tuple(math.prod(shape) != 1 for shape in own)
        # Two widths serve every batch, so that a growing log rarely compiles.
        width, flat = 64 if count <= 256 else 2048, []
        for arg, shape, batched in zip(args, self.shapes, varies, strict=True):
            whole = np.broadcast_to(arg, shape + batch) if batched else np.asarray(arg)
            flat.append(whole.reshape(*shape, count) if batched else whole.reshape(shape))
        parts = []
        with _settings():
            for start in range(0, count if any(varies) else 1, width):
                taken = np.minimum(np.arange(start, start + width), count - 1)
                chunk = (x[..., taken] if b else x for x, b in zip(flat, varies, strict=True))
                parts.append(np.asarray(_compiled(self, varies)(*chunk)))
            if not parts:
                return np.zeros(_trace(self).out_avals[0].shape + batch)
        if not any(varies):
            return parts[0].reshape(parts[0].shape + batch)
        return np.concatenate(parts, axis=-1)[..., :count].reshape(parts[0].shape[:-1] + batch)

    def tangent(self, moving: Sequence[int]) -> "Traced":
        """Its derivative along changes in the arguments `moving`, which follow the others."""

        def derivative(*args: Any) -> Any:
            values, changes = args[: len(self.shapes)], args[len(self.shapes) :]
            points = tuple(values[index] for index in moving)
            return jax.jvp(self._partial(values, moving), points, changes)[1]

        shapes = (*self.shapes, *(self.shapes[index] for index in moving))
        return Traced(derivative, shapes, self.place)

    def adjoint(self, index: int, shape: Shape) -> "Traced":
        """The gradient by one argument of its product with a last argument, of its own `shape`."""

        def gradient(*args: Any) -> Any:
            return jax.vjp(self._partial(args[:-1], [index]), args[index])[1](args[-1])[0]

        return Traced(gradient, (*self.shapes, shape), self.place)

    def _partial(self, values: Sequence[Any], moving: Sequence[int]) -> Callable[..., Any]:
        def function(*moved: Any) -> Any:
            return self(*(dict(enumerate(values)) | dict(zip(moving, moved, strict=True))).values())

        return function


@lru_cache(maxsize=256)
def _compiled(traced: Traced, varies: tuple[bool, ...]) -> Callable[..., Any]:
    axes = [-1 if batched else None for batched in varies]
    return jax.jit(jax.vmap(traced, axes, -1) if any(varies) else traced)


def _trace(traced: Traced) -> Any:
    with _settings():
        return jax.make_jaxpr(traced)(*(jax.ShapeDtypeStruct(s, np.float64) for s in traced.shapes))


@lru_cache(maxsize=256)
def _reads(traced: Traced) -> list[bool]:
    return inputs_read(_trace(traced))


@dataclass(frozen=True, eq=False)
class Category:
    """What a function gets for a category: it can be compared with a label, and nothing else."""

    code: Any
    code_of: Callable[[str], int]

    def __eq__(self, label: object) -> Any:
        return self.code == self.code_of(label_text(label))

    def __ne__(self, label: object) -> Any:
        return self.code != self.code_of(label_text(label))


@dataclass(frozen=True, eq=False)
class Call(Traced):
    """A user's function, called with arrays in the order of `names`, giving one array."""

    names: tuple[str, ...]
    #: The keys of a dict that it may return, and the value of a key left out.
    options: tuple[str, ...] = ()
    absent: float | None = None
    #: Give this side (0 or 1) of the comparison that it returns, and not the comparison.
    side: int | None = None
    #: For each argument that is a category, the function from a label to its code.
    categories: Mapping[str, Callable[[str], int]] = field(default_factory=dict)

    def __call__(self, *args: Any) -> Any:
        if self.side is None:
            return jnp.asarray(self._result(*args), dtype=float)
        closed, comparison = self._comparison()
        operand = closed.jaxpr.replace(outvars=[comparison.invars[self.side]])
        return jnp.asarray(jax.core.eval_jaxpr(operand, closed.consts, *args)[0], dtype=float)

    def structure(self, degrees: Sequence[float]) -> tuple[float, bool]:
        (degree,), smooth = jaxpr_structure(self.trace(self), degrees)
        return degree, smooth

    def relation(self) -> str:
        return _RELATIONS[self._comparison()[1].primitive.name]

    def trace(self, function: Callable[..., Any]) -> Any:
        try:
            with _settings():
                args = [jax.ShapeDtypeStruct(shape, np.float64) for shape in self.shapes]
                return jax.make_jaxpr(function)(*args)
        except GameError:
            raise
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise self.place.error(
                "JAX cannot trace this function, so it has no derivatives. Use jax.numpy in place "
                "of numpy and math, and jax.numpy.where in place of if, min and max."
            ) from error
        except Exception as error:
            raise self.place.error(
                f"this function failed with {type(error).__name__}: {excerpt(str(error), 200)}. "
                "It gets JAX arrays, and must return a number, a list or a dict by option."
            ) from error

    def _result(self, *args: Any) -> Any:
        named = dict(zip(self.names, args, strict=True))
        named |= {name: Category(named[name], find) for name, find in self.categories.items()}
        slots = inspect.signature(self.function).parameters.values()
        unnamed = [named.pop(slot.name) for slot in slots if slot.kind is slot.POSITIONAL_ONLY]
        result = self.function(*unnamed, **named)
        if result is None:
            raise self.place.error("this function returns nothing. Add a return statement.")
        if isinstance(result, Mapping) and self.options:
            return [*by_option(result, self.options, self.absent, self.place).values()]
        return result

    def _comparison(self) -> tuple[Any, Any]:
        closed = self.trace(self._result)
        for equation in closed.jaxpr.eqns:
            if equation.primitive.name in _RELATIONS and equation.outvars == closed.jaxpr.outvars:
                return closed, equation
        raise self.place.error("this function must return one comparison, such as x.sum() <= 1.")


class Function:
    """A function in the place of an expression: it reads the names in its signature."""

    def __init__(
        self,
        function: Callable[..., Any],
        scope: Scope,
        place: Place,
        options: tuple[str, ...] = (),
        absent: float | None = None,
    ) -> None:
        self.scope, self.place = scope, place
        try:
            slots = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise place.error("this function has no signature. Wrap it in a lambda.") from None
        if any(slot.kind in (slot.VAR_POSITIONAL, slot.VAR_KEYWORD) for slot in slots):
            raise place.error("name each variable that this function reads, without * or **.")
        names = [slot.name for slot in slots if slot.default is slot.empty or slot.name in scope]
        self._call = Call(function, (), place, tuple(names), options, absent)

    def names(self) -> set[str]:
        return set(self._call.names)

    def node(self, side: int | None = None) -> int:
        graph = self.scope.graph
        args = tuple(self.scope.find(name, self.place) for name in self._call.names)
        categories = {
            name: partial(label_code, self.scope.codes[variable], variable, place=self.place)
            for name, arg in zip(self._call.names, args, strict=True)
            if (variable := self.scope.categories.get(arg))
        }
        shapes = tuple(graph[arg].shape for arg in args)
        call = replace(self._call, shapes=shapes, side=side, categories=categories)
        shape = call.trace(call).out_avals[0].shape
        if len(shape) > 2 or not 0 < math.prod(shape) <= limits.ARRAY_ELEMENTS:
            raise self.place.error(
                f"this function returns an array of shape {shape}. Return a number, or a vector "
                f"or a matrix of up to {limits.ARRAY_ELEMENTS:,} elements."
            )
        return graph.append(Node("call", args, shape, call))

    def comparisons(self) -> list[tuple[int, str, int]]:
        left, right = self.node(side=0), self.node(side=1)
        return [(left, self.scope.graph[left].detail.relation(), right)]
