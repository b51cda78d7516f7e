"""A checked game, in the form that the rest of the package computes with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstmover.game.derived import ACROSS, HIDDEN, HORIZON, UNSEEN, Derived, Rule
from firstmover.game.symbolic.formulas import Formulas, Program
from firstmover.game.symbolic.structure import degrees
from firstmover.game.variables import Actions, Context, Floats, Parameters, Responses
from firstmover.lazy import cached_property


class Words(NamedTuple):
    """What output calls the leader's money, one follower and one round."""

    money: str = ""
    follower: str = "follower"
    round: str = "round"


class Distribution(NamedTuple):
    """A response with a named distribution. Arguments and limits are nodes of the graph."""

    name: str
    #: Its stretch of the response vector.
    elements: slice
    arguments: Mapping[str, int]
    floor: int | None = None
    ceiling: int | None = None


class Factor(NamedTuple):
    """What a parameter's `by` names: a category, or the year, month or weekday of a date."""

    #: As output writes it: "store" or "month(day)".
    name: str
    variable: str
    #: "year", "month" or "weekday"; None for a category.
    part: str | None
    #: The rows of the setting that hold the level; none for an action, which has a slot for each.
    rows: tuple[int, ...]
    #: Its categories, if a level is a combination of several. `rows` is then the first one's.
    margins: tuple["Factor", ...] = ()


class ByLevel(NamedTuple):
    """A parameter element with one value for each level of a factor.

    θ holds only the values that one setting needs. They are in `slots`: one for each of the
    factor's rows, or for each level of an action.
    """

    name: str
    factor: Factor
    slots: tuple[int, ...]
    #: The label of the level that is held at 0.
    reference: str | None


class Population(NamedTuple):
    """How followers differ. Positions are in the game's whole θ."""

    #: The types' labels; empty without types.
    types: tuple[str, ...]
    #: Whether the labels are the user's names, and not ranks by share.
    named: bool
    #: One follower's parameters, and whether rationality × cost is linear in them.
    parameters: Parameters
    linear: bool
    #: (types or 1, one follower's parameters): where each type has its value, or its mean.
    slots: NDArray[np.intp]
    #: The last share is what the others leave. It is stored as a fixed parameter.
    shares: NDArray[np.intp]
    #: Which of one follower's parameters are normal across followers, and where their spreads are.
    spread_of: NDArray[np.intp]
    spreads: NDArray[np.intp]
    #: Whether each setting ends in the type and the tastes of the follower who met it.
    imputed: bool = False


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
    #: Its tables, as they were written.
    document: Mapping[str, Any]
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
    #: For each category, the labels that the game itself names, in the order of their codes.
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The categories that refuse any other label.
    closed: frozenset[str] = frozenset()
    #: A setting ends with a row for each of these; and whether the follower reads any.
    derived: tuple[Derived, ...] = ()
    follower_derives: bool = False
    #: All of the leader's rules. The program's constraints are those that a row keeps on its own.
    rules: tuple[Rule, ...] = ()
    #: For each action element: the categories within which rows share it, or None; and whether its
    #: last value is always allowed.
    shared_by: tuple[tuple[int, ...] | None, ...] = ()
    keeps: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    #: Whether a plan must be decided as a whole.
    tied: bool = False
    #: For each row of the context with `next`, that node; and what is earned at the horizon.
    moves: Mapping[int, int] = field(default_factory=dict)
    salvage: int | None = None
    #: The node of the term `revenue`, if the game has one that is a number.
    revenue: int | None = None
    #: One for each response; empty for a follower with a cost.
    distributions: tuple[Distribution, ...] = ()
    by_level: tuple[ByLevel, ...] = ()
    #: Whether the leader wrote a profit. The formulas hold its negative, as a cost.
    profit: bool = False
    words: Words = field(default_factory=Words)
    #: None if all followers share one θ. Else `parameters` are the population's.
    population: Population | None = None
    #: The `[log]` table: how to read logs where no flag says otherwise.
    reading: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def individual(self) -> "Spec":
        """The game of one follower, whose type and tastes are given."""
        if self.population is None:
            return self
        return replace(
            self,
            parameters=self.population.parameters,
            parameter_degree=1 if self.population.linear else np.inf,
            program=replace(self.program, parameter_constraints=()),
            parameter_constraint_texts=(),
            population=None,
        )

    @property
    def setting_names(self) -> tuple[str, ...]:
        return self.actions.names + self.context.names

    @property
    def width(self) -> int:
        """How many rows a setting has, as formulas take it."""
        return len(self.setting_names) + len(self.derived)

    def columns(self, *kinds: str) -> dict[int, Derived]:
        """Return the derived columns of these kinds, by their rows in a setting."""
        numbered = enumerate(self.derived, start=len(self.setting_names))
        return {row: column for row, column in numbered if column.kind in kinds}

    @property
    def remembered(self) -> tuple[int, ...]:
        """The action elements under a plain `last(...)`, in the order of their columns."""
        nodes = (self.program.graph[x.node] for x in self.derived if (x.kind, x.lag) == ("last", 1))
        return tuple(x.detail.start for x in nodes if x.op == "input" and x.detail.kind == "action")

    @property
    def hidden(self) -> NDArray[np.bool_]:
        """For each parameter that is not fixed: whether it is that of something unseen."""
        return np.array([self.parameters.names[x].startswith(HIDDEN) for x in self.free], bool)

    @property
    def follower_roots(self) -> list[int]:
        """The nodes that say how followers answer."""
        arguments = (node for law in self.distributions for node in law.arguments.values())
        return [self.program.follower_cost, *arguments]

    @property
    def reaches(self) -> bool:
        """Whether an action moves the answers of later rounds."""
        return bool(self.columns(HORIZON))

    @property
    def categories(self) -> list[int]:
        """The rows of a setting that hold the context's labels."""
        kinds = enumerate(self.context.kinds, start=len(self.actions.names))
        return [row for row, kind in kinds if kind == "category"]

    def rows_read(self, roots: Iterable[int]) -> NDArray[np.bool_]:
        """Return which rows of a setting `roots` read in this round, also through other rows."""
        read, graph = np.zeros(self.width, bool), self.program.graph
        sources = self.columns(*ACROSS, "expected")
        for row in (None, *reversed(sources)):
            if row is None or read[row]:
                for x in graph.inputs(roots if row is None else [sources[row].node]):
                    read[x.start : x.stop] |= x.vector == "setting"
        return read

    @property
    def kinds(self) -> tuple[str, ...]:
        """For each of `setting_names`: "number", "category" or "date"."""
        return self.actions.kinds + self.context.kinds

    @cached_property
    def _owners(self) -> tuple[str, ...]:
        return self.actions.owners + self.context.owners

    def variable_of(self, element: int | str) -> str:
        """The variable that an element of the setting belongs to, given its position or name."""
        index = self.setting_names.index(element) if isinstance(element, str) else element
        return self._owners[index]

    def settings(self, actions: Floats, context: Floats) -> Floats:
        """Actions (elements, points), each with the same context below it."""
        return self.padded(
            np.vstack([actions, np.repeat(context[:, None], actions.shape[1], axis=1)])
        )

    def padded(self, settings: Floats) -> Floats:
        """Settings that may lack the derived rows, as a log's do, with "no such rows"."""
        lacking = self.width - len(settings)
        if lacking <= 0:
            return settings
        values = [0.0 if column.kind == UNSEEN else np.nan for column in self.derived[-lacking:]]
        return np.concatenate([settings, np.multiply.outer(values, np.ones(settings.shape[1:]))])

    def all_parameters(self, free: Floats) -> Floats:
        """The values of the parameters that are not fixed, with the fixed ones in their places."""
        theta = self.parameters.start.copy()
        theta[self.parameters.low < self.parameters.high] = free
        if self.population and self.population.types:
            theta[self.population.shares[-1]] = max(1 - theta[self.population.shares[:-1]].sum(), 0)
        return theta

    @property
    def formulas(self) -> Formulas:
        return Formulas(self.program)

    @property
    def free(self) -> NDArray[np.intp]:
        """The positions of the parameters that are not fixed."""
        return np.flatnonzero(self.parameters.low < self.parameters.high)

    def readers(self, element: int) -> NDArray[np.bool_]:
        """For each option: does its cost to the follower read this element of the setting?"""
        root = self.program.follower_cost
        marked = {"setting": np.arange(self.width) == element}
        return degrees(self.program.graph, [root], marked)[0][root] > 0

    def __repr__(self) -> str:
        return f"<Spec of {self.name or self.source}>"
