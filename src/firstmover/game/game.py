"""The game that users hold."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from firstmover.errors import GameError
from firstmover.game import document
from firstmover.game.build import build
from firstmover.game.quadratic import quadratic_tables
from firstmover.game.spec import Spec

#: An expression, a number, or a function whose arguments are named for the game's variables.
Formula = str | float | Callable[..., Any]
PerOption = Formula | Sequence[str | float] | Mapping[str, Formula]
Variables = Mapping[str, Mapping[str, Any]]


class Game:
    """A leader's actions and cost, and a follower's cost up to unknown parameters.

    The arguments mirror the game file. Wherever that takes an expression, they also take a
    function that JAX can trace. It receives the variables, constants and terms that its signature
    names, and for a follower with options it may return a list, or a dict by option.

        game = Game(
            parameters={"worth": {"start": 2}, "slope": {"start": 0.02}},
            actions={"price": {"min": 10, "max": 100}},
            options=["buy", "leave"],
            leader_cost=lambda price: {"buy": 20 - price},
            follower_cost=lambda price, worth, slope: [slope * price - worth, 0],
        )
    """

    __slots__ = ("__weakref__", "_latest", "spec")

    #: Internal: what the rest of the package computes with.
    spec: Spec

    def __init__(
        self,
        *,
        actions: Variables,
        leader_cost: PerOption | None = None,
        leader_profit: PerOption | None = None,
        follower_cost: PerOption | None = None,
        follower_utility: PerOption | None = None,
        parameters: Variables | None = None,
        options: Sequence[str] | None = None,
        responses: Variables | None = None,
        constants: Mapping[str, ArrayLike] | None = None,
        context: Variables | None = None,
        terms: Mapping[str, Formula] | None = None,
        available: PerOption | None = None,
        rationality: Formula | None = None,
        constraints: Sequence[Formula] | Mapping[str, Formula] | None = None,
        salvage: Formula | None = None,
        parameter_constraints: Sequence[Formula] | None = None,
        follower_constraints: Sequence[Formula] | None = None,
        types: int | Sequence[str] | None = None,
        words: Mapping[str, str] | None = None,
        log: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        tables = document.plain(
            {
                "name": name,
                "words": words,
                "log": log,
                "constants": constants,
                "parameters": parameters,
                "context": context,
                "terms": terms,
                "leader": {
                    "actions": actions,
                    "cost": leader_cost,
                    "profit": leader_profit,
                    "constraints": constraints,
                    "salvage": salvage,
                },
                "follower": {
                    "options": options,
                    "responses": responses,
                    "cost": follower_cost,
                    "utility": follower_utility,
                    "constraints": follower_constraints,
                    "types": types,
                    "available": available,
                    "rationality": rationality,
                    "parameter_constraints": parameter_constraints,
                },
            }
        )
        spec = build(tables, "the game", None)
        if not document.has_function(tables):
            spec = replace(spec, text=document.to_toml(tables))
        object.__setattr__(self, "spec", spec)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Game":
        """Read a game file."""
        if not isinstance(path, str | os.PathLike):
            raise GameError(f"Expected the path of a game file, not a {type(path).__name__}.")
        return cls.parse(document.read_text(path), source=str(path))

    @classmethod
    def parse(cls, text: str, source: str = "the game") -> "Game":
        """Read a game from TOML text. Messages call it `source`."""
        if not isinstance(text, str):
            raise GameError(f"Expected a game as TOML text, not a {type(text).__name__}.")
        text = document.tidy(text)
        return _holding(build(document.from_toml(text, source), source, text))

    @classmethod
    def quadratic(
        cls,
        *,
        QL: ArrayLike,
        R1: ArrayLike,
        R2: ArrayLike,
        RF: ArrayLike,
        min: ArrayLike,
        max: ArrayLike,
        step: ArrayLike | None = None,
        QF: Formula | Sequence[Sequence[str | float]] | None = None,
        parameters: Variables | None = None,
        rationality: Formula | None = None,
        constraints: Sequence[Formula] | None = None,
        parameter_constraints: Sequence[Formula] | None = None,
        name: str | None = None,
    ) -> "Game":
        """A game with an action `u` between `min` and `max`, and an unbounded response `v`.

            leader's cost     ½ u'QL u + v'R1 u + ½ v'R2 v
            follower's cost   ½ v'QF v + v'RF u

        `R2` is halved here. The `quadratic` starter's game file writes v'R2 v without the half, so
        its `R2` must be doubled to give the same game.

        `QF` depends on `parameters`: a matrix of expressions and numbers, one expression, or a
        function. Left out, it is symmetric with the upper triangle `q1`, `q2`, … row by row.
        """
        matrices = {"QL": QL, "R1": R1, "R2": R2, "RF": RF}
        action = {"min": min, "max": max, "step": step}
        return cls(
            **quadratic_tables(matrices, QF, parameters, action),
            rationality=rationality,
            constraints=constraints,
            parameter_constraints=parameter_constraints,
            name=name,
        )

    @property
    def name(self) -> str | None:
        """The game's title, if it has one."""
        return self.spec.name

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A Game cannot be changed. Build a new one.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return _holding, (self.spec,)

    def __repr__(self) -> str:
        spec = self.spec
        groups = {
            "actions": spec.actions.names,
            "context": spec.context.names,
            "options": spec.options,
            "responses": spec.responses.names,
            "parameters": spec.parameters.names,
        }
        lines = [f"Game: {spec.name}" if spec.name else "Game"]
        for label, names in groups.items():
            if names:
                more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
                lines.append(f"  {label:<12}{', '.join(names[:8])}{more}")
        return "\n".join(lines)


def _holding(spec: Spec) -> Game:
    game = object.__new__(Game)
    object.__setattr__(game, "spec", spec)
    return game
