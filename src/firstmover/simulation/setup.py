"""What all paths and policies of a simulation share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.game.values import Codebook
from firstmover.inference.estimation import Estimates
from firstmover.inference.prior import Prior
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.decision import Cap
from firstmover.simulation.parameters import InPlay
from firstmover.simulation.path_logs import layout
from firstmover.simulation.world import World

_MOST_PATHS = 500
#: For paths that are fitted one by one, which gain nothing from a large block.
_FEW_PATHS = 4
_BUFFER_ELEMENTS = 2**21
_WORK_ELEMENTS = 2**14


class Schedule(NamedTuple):
    """The contexts, used in a cycle. A round has a row for each level of `--each`, else one."""

    #: (elements, cycle, rows)
    contexts: Floats
    #: (elements, cycle): the context of the true game, for what the leader's game does not have.
    hidden: Floats
    #: (cycle, rows): a number for each combination of categories, which has its own last action.
    groups: Indices
    #: (remembered elements, groups): the last actions before the first round, or NaN.
    last: Floats
    book: Codebook
    #: The action that `--last` gives, with NaN for what it does not.
    told: Floats

    @property
    def same_labels(self) -> bool:
        """Whether every round has the same rows."""
        return bool((self.groups == self.groups[0]).all())

    @property
    def cycle(self) -> int:
        return self.contexts.shape[1]

    @property
    def rows(self) -> int:
        return self.contexts.shape[2]


class FirstFit(NamedTuple):
    """Of the log that every path plays on from, for paths that are fitted together."""

    prior: Prior
    estimates: Estimates
    #: How far the log's last round moved the estimate.
    change: float
    #: The log's robust or clustered excess, which stays in every later fit.
    excess: Floats


@dataclass(frozen=True)
class Setup:
    spec: Spec
    world: World
    rounds: int
    followers: int
    seed: int
    schedule: Schedule
    #: The parameters of the leader's game, and those of the true one.
    estimated: InPlay
    true: InPlay
    log: Log
    #: None if each path is fitted on its own.
    first_fit: FirstFit | None
    robust: bool
    trust_model: bool
    cap: Cap | None
    #: Whether the truth changes from round to round.
    changing: bool
    #: Whether so few best actions are needed that each gets the search of `solve`.
    thorough: bool
    #: Whether each round's settings are derived from its path's log.
    derives: bool

    @property
    def comparable(self) -> bool:
        """Whether the estimates and the truth are parameters of the same game."""
        return type(self.world) is World

    @property
    def block(self) -> int:
        """Paths in a block. It must not depend on how the work is spread."""
        spec, (slots, rows) = self.spec, layout(self.spec, self.log, self.followers)
        capacity = self.log.rows + self.rounds * self.schedule.rows * rows
        width = len(spec.uses) + slots * (1 + self.log.responses.shape[1])
        work = follower_of(spec).footprint * (len(spec.free) + len(spec.uses))
        fitting = min(_BUFFER_ELEMENTS // (capacity * width), _WORK_ELEMENTS // work)
        return int(np.clip(fitting, 1, _MOST_PATHS if self.first_fit else _FEW_PATHS))
