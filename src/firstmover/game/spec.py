"""A checked game, in the form that the rest of the package computes with."""

from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from firstmover.game.formulas import Formulas, Program
from firstmover.game.structure import degrees
from firstmover.game.variables import Actions, Context, Floats, Parameters, Responses


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """Internal: its fields may change in any release.

    Degrees are those of polynomials, infinite for anything else, and never too low.
    """

    name: str | None
    #: What to call the game in a message.
    source: str
    #: The game as TOML; None if it uses a Python function.
    text: str | None
    parameters: Parameters
    actions: Actions
    context: Context
    #: Empty if the follower has continuous responses, and the other way round.
    options: tuple[str, ...]
    responses: Responses
    #: Whether rationality is infinite.
    best_response: bool
    #: For each action element, then each context element: does the follower read it?
    follower_uses: NDArray[np.bool_]
    #: The same for the options' availability alone, and for any formula.
    available_uses: NDArray[np.bool_]
    uses: NDArray[np.bool_]
    #: Of each cost, in the responses.
    follower_degree: float
    leader_degree: float
    #: Of rationality × the follower's cost, in the parameters that are not fixed.
    parameter_degree: float
    #: The greatest among the leader's constraints, in the actions.
    constraint_degree: float
    #: Whether the leader's cost is free of kinks, jumps and domain edges in the responses.
    leader_is_smooth: bool
    #: Whether the responses are unbounded and the follower's cost quadratic in them.
    gaussian: bool
    #: For each scalar constraint of the leader: is it `==`, and how was it written?
    equalities: NDArray[np.bool_]
    constraint_texts: tuple[str, ...]
    parameter_constraint_texts: tuple[str, ...]
    program: Program = field(repr=False)

    @property
    def setting_names(self) -> tuple[str, ...]:
        return self.actions.names + self.context.names

    def settings(self, actions: Floats, context: Floats) -> Floats:
        """Actions (elements, points), each with the same context below it."""
        return np.vstack([actions, np.repeat(context[:, None], actions.shape[1], axis=1)])

    def all_parameters(self, free: Floats) -> Floats:
        """The values of the parameters that are not fixed, with the fixed ones in their places."""
        theta = self.parameters.start.copy()
        theta[self.parameters.low < self.parameters.high] = free
        return theta

    def formulas(self, xp: ModuleType) -> Formulas:
        """The game's formulas, computed with `numpy` or `jax.numpy`."""
        return Formulas(self.program, xp)

    def readers(self, element: int) -> NDArray[np.bool_]:
        """For each option: does its cost to the follower read this element of the setting?"""
        root = self.program.follower_cost
        marked = {"setting": np.arange(len(self.uses)) == element}
        return degrees(self.program.graph, [root], marked)[0][root] > 0

    def __repr__(self) -> str:
        return f"<Spec of {self.name or self.source}>"
