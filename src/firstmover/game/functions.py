"""Python functions as formulas. This is the only part of a game that needs JAX."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from firstmover.errors import GameError
from firstmover.game import limits
from firstmover.game.graph import Node
from firstmover.game.jaxprs import jaxpr_structure
from firstmover.game.operations import Shape
from firstmover.game.options import by_option
from firstmover.game.place import Place, excerpt
from firstmover.game.scope import Scope

_RELATIONS = {"le": "<=", "ge": ">=", "eq": "==", "lt": "<", "gt": ">"}


@dataclass(frozen=True, eq=False)
class Call:
    """A user's function, called with arrays in the order of `names`, giving one array."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    shapes: tuple[Shape, ...]
    place: Place
    #: The keys of a dict that it may return, and the value of a key left out.
    options: tuple[str, ...] = ()
    absent: float | None = None
    #: Give this side (0 or 1) of the comparison that it returns, and not the comparison.
    side: int | None = None

    def __call__(self, *args: Any) -> Any:
        if self.side is None:
            return jnp.asarray(self._result(*args), dtype=float)
        closed, comparison = self._comparison()
        operand = closed.jaxpr.replace(outvars=[comparison.invars[self.side]])
        return jnp.asarray(jax.core.eval_jaxpr(operand, closed.consts, *args)[0], dtype=float)

    def run(self, xp: ModuleType, args: Sequence[Any], rows: bool) -> Any:
        if xp is np:
            with jax.enable_x64(True):
                return np.asarray(self.run(jnp, args, rows))
        args = [jnp.asarray(arg) for arg in args]
        if not rows:
            return self(*args)
        axes = [None if arg.shape[-1] == 1 else -1 for arg in args]
        args = [arg[..., 0] if arg.shape[-1] == 1 else arg for arg in args]
        return jax.vmap(self, axes, -1)(*args) if any(axes) else self(*args)[..., None]

    def structure(self, degrees: Sequence[float]) -> tuple[float, bool]:
        (degree,), smooth = jaxpr_structure(self.trace(self), degrees)
        return degree, smooth

    def relation(self) -> str:
        return _RELATIONS[self._comparison()[1].primitive.name]

    def trace(self, function: Callable[..., Any]) -> Any:
        try:
            with jax.enable_x64(True):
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
        self._call = Call(function, tuple(names), (), place, options, absent)

    def names(self) -> set[str]:
        return set(self._call.names)

    def node(self, side: int | None = None) -> int:
        graph = self.scope.graph
        args = tuple(self.scope.find(name, self.place) for name in self._call.names)
        call = replace(self._call, shapes=tuple(graph[arg].shape for arg in args), side=side)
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
