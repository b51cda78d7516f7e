"""What a whole plan costs, and how far it keeps each rule."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from firstmover.actions.whole.choices import Choices, blocks_of
from firstmover.actions.whole.rules import comparisons_of
from firstmover.game.derived import ACROSS
from firstmover.lazy import cached_property
from firstmover.logs.derived import groups_across, stages, with_rows_across
from firstmover.numerics.points import Floats, Indices

#: From settings (elements, some rows, points) and those rows' numbers to (some rows, points).
RowCosts = Callable[[Floats, Indices], Floats]


class Expectations(Protocol):
    def __call__(
        self, nodes: Sequence[int], settings: Floats, rows: Indices, rough: bool = False
    ) -> Floats:
        """Return the mean of each node in the coming round: (nodes, some rows, points).

        If `rough`, it need only be good for how the points differ.
        """


class Outcome(NamedTuple):
    """One plan. Arrays end in an axis of rows."""

    values: Floats
    settings: Floats
    costs: Floats
    #: (comparisons, rows): left minus right; the size of the two; and how far each is broken.
    excess: Floats
    size: Floats
    breach: Floats


class PlanSpace:
    """The plans that one round's rows may play."""

    @np.errstate(all="ignore")
    def __init__(self, choices: Choices, last: Floats, expectations: Expectations) -> None:
        self.choices, self.spec, self._expectations = choices, choices.spec, expectations
        spec, size = self.spec, len(last)
        self.rules, self.rows = comparisons_of(spec), np.arange(last.shape[1])
        settings = choices.settings(choices.start[:, None])
        self.groups = groups_across(spec, settings[..., 0])
        believed = [*spec.columns("expected")]
        #: The columns across rows that a plan can move, each after those that it reads.
        self.moving = {
            row: column
            for stage in stages(spec)
            for row, column in stage.items()
            if column.kind in ACROSS
            and spec.rows_read([column.node])[[*range(size), *believed]].any()
        }
        #: Which rows of a setting the cost reads, in this round or a later one.
        lasts = (column.node for column in spec.columns("last").values())
        self.felt = spec.rows_read([*spec.follower_roots, spec.program.leader_cost, *lasts])
        #: The comparisons that must hold in each row. One that cannot choose breaks only others'.
        free = ~(choices.held | choices.stuck)[choices.of_row].all(axis=0)
        self.counted = ~self.rules.simple[:, None] & (free | self.rules.across[:, None])
        if kept := spec.columns("kept"):
            settings[:size, :, 0] = np.where(np.isnan(last), settings[:size, :, 0], last)
            means = expectations([x.node for x in kept.values()], self.across(settings), self.rows)
            choices.contexts = choices.contexts.copy()
            choices.contexts[np.array([*kept]) - size] = means[..., 0]

    @cached_property
    def blocks(self) -> tuple[Indices, Indices]:
        """For each row, and each choice: a number for the rows whose costs move together."""
        return blocks_of(
            self.choices, [self.groups[x.per] for row, x in self.moving.items() if self.felt[row]]
        )

    def across(self, settings: Floats) -> Floats:
        return with_rows_across(self.spec, settings, self.groups)

    def believed(self, settings: Floats, rows: Indices, rough: bool = False) -> Floats:
        """Fill in, in place, what the belief expects of some rows."""
        if columns := self.spec.columns("expected"):
            settings[[*columns]] = self._expectations(
                [x.node for x in columns.values()], settings, rows, rough
            )
        return settings

    @np.errstate(all="ignore")
    def outcome(self, values: Floats, costs: RowCosts) -> Outcome:
        settings = self.across(self.choices.settings(values[:, None]))
        if self.spec.columns("expected"):
            settings = self.across(self.believed(settings, self.rows))
        excess, size = self.rules.measure(settings[..., 0])
        breach = self.rules.breach(excess, size) * self.counted
        return Outcome(
            values, settings[..., 0], costs(settings, self.rows)[:, 0], excess, size, breach
        )
